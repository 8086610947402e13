-- Odd calls that must end in an error, and ways in which one role could reach another's rights.
\ir setup.psql
SELECT plan(26);
CREATE ROLE regress_guard_a;
CREATE ROLE regress_guard_b;

SELECT throws_ok('SELECT ashmemo.handler()', '0A000', NULL, 'the handler refuses a direct call');
SELECT throws_ok($$
    SELECT (SELECT m FROM ashmemo.view_rows(0, EXISTS (SELECT (SELECT max(t.a)))) AS x (m int))
    FROM (SELECT 1 AS a) AS t$$, '0A000', NULL, 'view_rows refuses an outer aggregate');

CREATE TABLE keyed (k text PRIMARY KEY);
CREATE TYPE letter AS ENUM ('x');
CREATE FUNCTION to_null(letter) RETURNS text LANGUAGE sql AS 'SELECT NULL::text';
CREATE CAST (letter AS text) WITH FUNCTION to_null(letter) AS ASSIGNMENT;
SELECT throws_ok($$SELECT memo_invalidate_resource('keyed', 'x'::letter)$$, '42804', NULL,
                 'a cast to null gives no primary key');
DROP CAST (letter AS text);

-- Reading a literal of this type runs its check, which here counts its runs.
CREATE SEQUENCE checks;
CREATE FUNCTION counted_check(int) RETURNS boolean LANGUAGE sql AS $$SELECT nextval('checks') > 0$$;
CREATE DOMAIN checked AS int CHECK (counted_check(VALUE));
CREATE VIEW with_literal AS SELECT '{1}'::checked[] AS x;
SELECT last_value AS checks_before FROM checks \gset
DO $$BEGIN PERFORM memo_wrap('with_literal'); PERFORM memo_unwrap('with_literal'); END$$;
SELECT is(last_value, :checks_before::bigint, 'wrapping and unwrapping run no code of the view''s') FROM checks;

GRANT ALL ON memo_caches TO regress_guard_a;
SET ROLE regress_guard_a;
SELECT throws_ok($$UPDATE memo_caches SET eviction = 'lru'$$, '42501', NULL,
                 'a grant on a view does not open our tables');
RESET ROLE;

CREATE TABLE person AS SELECT '123-45-6789'::text AS number;
CREATE FUNCTION masked(text) RETURNS text LANGUAGE plpgsql STABLE AS 'BEGIN RETURN right($1, 4); END';
CREATE VIEW masked_person AS SELECT masked(number) FROM person;
GRANT SELECT ON masked_person TO regress_guard_a;
DO $$BEGIN PERFORM memo_wrap('masked'); END$$;
SET ROLE regress_guard_a;
SELECT is(masked, '6789', 'a role reads through a view') FROM masked_person;
DO $$BEGIN PERFORM memo_flush(); END$$;
SELECT results_eq($$SELECT resource_primary_key FROM memo_entries WHERE calculation_name = 'masked'$$,
                  ARRAY['(hidden)'], 'its entry does not show the argument that the view hides');
RESET ROLE;

CREATE FUNCTION is_valid(text) RETURNS boolean LANGUAGE plpgsql STABLE AS 'BEGIN RETURN length($1) > 3; END';
CREATE DOMAIN valid_number AS text CHECK (is_valid(VALUE));
CREATE VIEW by_domain AS SELECT right(number::valid_number, 1) FROM person;
CREATE VIEW by_query AS SELECT word FROM person, ts_stat(format('SELECT is_valid(%L)::text::tsvector', number || '0'));
GRANT SELECT ON by_domain, by_query TO regress_guard_a;
DO $$BEGIN PERFORM memo_wrap('is_valid'); END$$;
SET ROLE regress_guard_a;
DO $$BEGIN PERFORM * FROM by_domain; PERFORM * FROM by_query; END$$;
DO $$BEGIN PERFORM memo_flush(); END$$;
SELECT results_eq($$SELECT resource_primary_key FROM memo_entries WHERE calculation_name = 'is_valid'$$,
                  ARRAY['(hidden)', '(hidden)'], 'nor if the view''s plan does not name the function');
RESET ROLE;

CREATE FUNCTION is_open(text) RETURNS boolean LANGUAGE plpgsql STABLE AS 'BEGIN RETURN $1 = ''open''; END';
CREATE TABLE paper AS SELECT unnest('{open,secret}'::text[]) AS title;
ALTER TABLE paper ENABLE ROW LEVEL SECURITY;
CREATE POLICY only_open ON paper USING (is_open(title));
GRANT SELECT ON paper TO regress_guard_a;
DO $$BEGIN PERFORM memo_wrap('is_open'); END$$;
SET ROLE regress_guard_a;
SELECT results_eq('TABLE paper', ARRAY['open'], 'a policy calls a wrapped function');
DO $$BEGIN PERFORM memo_flush(); END$$;
SELECT results_eq($$SELECT resource_primary_key FROM memo_entries WHERE calculation_name = 'is_open'$$,
                  ARRAY['(hidden)', '(hidden)'], 'whose entries do not show the rows that it hides');
RESET ROLE;

CREATE FUNCTION price(n int) RETURNS numeric LANGUAGE plpgsql STABLE AS 'BEGIN RETURN n * 1.5; END';
DO $$BEGIN PERFORM memo_wrap('price', shared => true); END$$;
CREATE SCHEMA AUTHORIZATION regress_guard_a;
SET ROLE regress_guard_a;
CREATE FUNCTION zero(int, numeric) RETURNS numeric LANGUAGE sql AS 'SELECT 0.0';
CREATE OPERATOR * (LEFTARG = int, RIGHTARG = numeric, FUNCTION = zero);
SELECT is(price(10), 0.0, 'a role''s own operator changes its result');
SET ROLE regress_guard_b;
SELECT is(price(10), 15.0, 'but not the shared entry of the others');
RESET ROLE;

DO $$BEGIN PERFORM memo_configure('opened'); PERFORM memo_set('private', 1, cache => 'opened'); END$$;
DO $$BEGIN PERFORM memo_configure('opened', shared => true); PERFORM memo_set('common', 1, cache => 'opened'); END$$;
SET ROLE regress_guard_b;
SELECT results_eq($$SELECT resource_primary_key FROM memo_entries WHERE cache = 'opened'$$,
                  ARRAY['common'], 'sharing a cache does not show the keys from before');
RESET ROLE;

CREATE FUNCTION read_key() RETURNS text LANGUAGE plpgsql AS $$BEGIN RETURN memo_get('k'); END$$;
DO $$BEGIN PERFORM memo_set('k', 'committed'); END$$;
BEGIN;
DO $$BEGIN PERFORM memo_set('k', 'rolled back'); END$$;
SELECT memo_call(read_key()) AS inside \gset
ROLLBACK;
SELECT is(:'inside'::text, 'rolled back', 'a transaction sees its own value');
SELECT is(memo_call(read_key()), 'committed', 'which does not outlive its rollback');

BEGIN;
DO $$BEGIN PERFORM memo_delete('k'); PERFORM memo_get_or_set('k', masked('computed')); END$$;
ROLLBACK;
SELECT is(memo_get('k'), 'committed', 'nor does a value computed after its delete');

CREATE FUNCTION leakproof(text) RETURNS boolean LANGUAGE sql STABLE LEAKPROOF AS 'SELECT true';
SELECT throws_ok($$SELECT memo_wrap('leakproof')$$, '0A000', NULL,
                 'a LEAKPROOF function, which sees hidden rows, is not wrapped');

SELECT throws_like(format($$SECURITY LABEL FOR ashmemo ON FUNCTION price IS '{"format": 1, "ttl_us": %s}'$$, ttl),
                   '%ttl_us%', 'a label cannot have a ttl of ' || ttl)
FROM unnest('{9223372036854775807,-9223372036854775807}'::bigint[]) AS ttl;
SELECT lives_ok('SELECT array_agg(ttl) FROM memo_calculations', 'which would break memo_calculations for all');

-- Every writer of a watched table inserts into the log, and would conflict with a predicate lock there.
DO $$BEGIN PERFORM memo_set('tagged', 1, tags => '{t}'); END$$;
BEGIN ISOLATION LEVEL SERIALIZABLE;
DO $$BEGIN PERFORM FROM person; PERFORM memo_invalidate_tag('t'); END$$;
SELECT is(memo_has('tagged'), false, 'a SERIALIZABLE transaction reads the log');
SELECT results_eq($$SELECT DISTINCT relation::regclass::text FROM pg_locks
                    WHERE mode = 'SIReadLock' AND pid = pg_backend_pid() AND relation::regclass::text ~ 'person|changes'$$,
                  ARRAY['person'], 'without a predicate lock on it');
COMMIT;

SET client_min_messages = warning;
DROP OWNED BY regress_guard_a, regress_guard_b CASCADE;
DROP ROLE regress_guard_a, regress_guard_b;
-- A server that stamps row values with their type's version refuses one from before any change.
CREATE TYPE stamped AS (n integer);
CREATE FUNCTION stamp() RETURNS stamped[] LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN ARRAY[ROW(1)::stamped]; END';
SELECT gives('memo_call(stamp())', '{(1)}'::text, runs, 'a row value is cached') FROM unnest('{1,0}'::integer[]) AS runs;
ALTER TYPE stamped ALTER ATTRIBUTE n TYPE bigint;
ALTER TYPE stamped ALTER ATTRIBUTE n TYPE integer;
SELECT is(memo_call(stamp())::text, '{(1)}', 'and can be read after its type is changed and changed back');
SELECT gives('memo_call(stamp())', '{(1)}'::text, 0, 'from the cache');

SELECT * FROM finish();
