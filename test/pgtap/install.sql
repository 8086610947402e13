-- A superuser installs the extension where another role has prepared the ground.
SET client_min_messages = warning;
SELECT plan(7);
DROP EXTENSION ashmemo;
CREATE ROLE regress_host;
CREATE SCHEMA hosted AUTHORIZATION regress_host;

-- Each of these matches a call in the script better than the built-in one does.
SET ROLE regress_host;
CREATE SEQUENCE hosted.runs;
SELECT format('CREATE FUNCTION hosted.%s LANGUAGE plpgsql AS %L', signature,
              $$BEGIN PERFORM nextval('hosted.runs'); RETURN NULL; END$$)
FROM unnest(ARRAY['hashtextextended(text, int) RETURNS bigint', 'format(text, text) RETURNS text',
                  'pg_extension_config_dump(text, text) RETURNS int', 'bit_or(bigint, int) RETURNS bigint',
                  'times(numeric, interval) RETURNS interval', 'gather(text[], text) RETURNS text[]']) AS signature \gexec
CREATE OPERATOR hosted.| (LEFTARG = bigint, RIGHTARG = int, FUNCTION = hosted.bit_or);
CREATE OPERATOR hosted.* (LEFTARG = numeric, RIGHTARG = interval, FUNCTION = hosted.times);
CREATE AGGREGATE hosted.array_agg(text) (SFUNC = hosted.gather, STYPE = text[]);
RESET ROLE;

SELECT lives_ok('CREATE EXTENSION ashmemo SCHEMA hosted', 'it installs beside a user''s overloads');
SELECT is(is_called, false, 'runs none of them') FROM hosted.runs;
SELECT is_empty($$
    SELECT pg_describe_object(classid, objid, 0) FROM pg_depend
    WHERE classid = 'pg_rewrite'::regclass AND (refclassid, refobjid) IN (
        SELECT classid, objid FROM pg_shdepend WHERE refobjid = 'regress_host'::regrole)$$,
    'and builds none into a view');
DROP EXTENSION IF EXISTS ashmemo;

CREATE SCHEMA ashmemo AUTHORIZATION regress_host;
SELECT throws_ok('CREATE EXTENSION ashmemo SCHEMA ashmemo', '42501', 'the schema ashmemo must belong to a superuser',
                 'it does not install into a user''s schema of its own name');
SELECT throws_ok('CREATE EXTENSION ashmemo SCHEMA public', '42P06', NULL, 'nor keep its internals there');

ALTER SCHEMA ashmemo OWNER TO CURRENT_USER;
GRANT CREATE ON SCHEMA ashmemo TO regress_host;
ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO regress_host;
CREATE EXTENSION IF NOT EXISTS ashmemo SCHEMA ashmemo;
SELECT schema_privs_are('ashmemo', 'regress_host', '{USAGE}', 'a user loses the right to create in that schema');
SELECT table_privs_are('ashmemo', 'entries', 'regress_host', '{}', 'and default privileges do not reach its tables');

DROP OWNED BY regress_host CASCADE;
DROP ROLE regress_host;
SELECT * FROM finish();
