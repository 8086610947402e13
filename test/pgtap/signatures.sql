-- Functions that have gained max_staleness still answer to their old parameter lists.
\ir setup.psql
SELECT plan(8);
CREATE ROLE regress_granted;

-- A later event trigger writes over the memory that ours ran in.
CREATE EVENT TRIGGER zz_again ON ddl_command_start WHEN TAG IN ('GRANT', 'REVOKE') EXECUTE FUNCTION ashmemo.on_grant();

REVOKE ALL ON FUNCTION public.memo_wrap(name text, ttl interval, tags text[], cache text, freshness text,
                                        vary text[], shared boolean) FROM PUBLIC;
SELECT ok(NOT has_function_privilege('regress_granted', 'memo_wrap'::regproc, 'EXECUTE'),
          'a REVOKE from a dump of 0.1 takes effect');
GRANT EXECUTE ON ROUTINE twice(integer), memo_wrap(text, interval, text[], text, text, text[], boolean)
TO regress_granted;
SELECT ok(has_function_privilege('regress_granted', 'memo_wrap'::regproc, 'EXECUTE'), 'and so does a GRANT');
SELECT lives_ok('REVOKE ALL ON FUNCTION memo_wrap FROM regress_granted', 'its name alone is not ambiguous');

CREATE FUNCTION memo_mine(integer, interval) RETURNS integer RETURN 1;
SELECT throws_ok('GRANT ALL ON FUNCTION memo_mine(integer) TO regress_granted', '42883', NULL,
                 'a user''s function must be named in full');

CREATE VIEW every_option AS SELECT memo_call(twice(1), '1 min', '{t}', 'default', 'exact', '{}') AS n;
SELECT gives('SELECT n FROM every_option', 2, 1, 'a call with the options of 0.1 by position');
SELECT gives($$memo_call(twice(1), tags => '{t}', ttl => '1 min')$$, 2, 0, 'means what it did');
SELECT memo_wrap('twice', NULL, NULL, NULL, NULL, NULL, true);
SELECT results_eq('SELECT shared, max_staleness FROM memo_calculations', 'VALUES (true, NULL::interval)',
                  'as does memo_wrap''s "shared"');
SELECT is_empty($$SELECT FROM pg_proc WHERE proname LIKE 'model\_of\_%'$$, 'the models are gone');

DROP OWNED BY regress_granted;
DROP ROLE regress_granted;
SELECT * FROM finish();
