-- A client's own SELECTs.  A statement that really runs says "ran"; a hit says nothing.
\i test/sql/harness.psql
CREATE FUNCTION says() RETURNS boolean LANGUAGE plpgsql STABLE
AS $$ BEGIN RAISE NOTICE 'ran'; RETURN true; END $$;
CREATE FUNCTION planned() RETURNS boolean LANGUAGE plpgsql IMMUTABLE
AS $$ BEGIN RAISE NOTICE 'planned'; RETURN true; END $$;
CREATE TABLE item (k int PRIMARY KEY, name text, price numeric);
INSERT INTO item VALUES (1, 'a', 1.0), (2, 'b', 2), (3, NULL, 3);
SELECT memo_watch('item', '{k,name,price}'), memo_reset_statements();
\set shapes 'SELECT query, state, reason, calls, hits, misses FROM memo_statements ORDER BY query COLLATE "C" /* memo off */; SELECT memo_reset_statements() /* memo off */;'

-- By default only a comment has a statement cached.  Its layout and its comments are no part of the key.
SELECT name FROM item WHERE k = 1 AND says();
SELECT name FROM item WHERE k = 1 AND says();
/* memo */ SELECT name FROM item WHERE k = 1 AND says();
select NAME from item /* why not */ where k=1 and says() /* trace=7 */ /*memo*/;
/* memo */ SELECT name FROM item WHERE k = 2 AND says();
UPDATE item SET name = 'A' WHERE k = 1;
/* memo */ SELECT name FROM item WHERE k = 1 AND says();
/* memo */ SELECT name FROM item WHERE k = 2 AND says();
SELECT name FROM item WHERE k = 2 AND says() \; /* memo */ SELECT name FROM item WHERE k = 2 AND says() \; SELECT name FROM item WHERE k = 2 AND says();
SELECT name FROM item /* memo */ WHERE k = 2 AND says();
SELECT says(), '/* memo */', E'\'/* memo */', $a$ $$ /* memo */ $a$ AS "/* memo */" /* /* memo */ */ /* memory */;
:shapes

-- A mistake in a comment
\set VERBOSITY terse
SELECT 1 /* memo tll='1 s' */;
SELECT 1 /* memo ttl */;
SELECT 1 /* memo ttl=5 */;
SELECT 1 /* memo ttl='soon' */;
SELECT 1 /* memo ttl='1 s */;
SELECT 1 /* memo max_staleness='-1 s' */;
SELECT 1 /* memo ttl='1 s' ttl='2 s' */;
\set VERBOSITY default
SELECT 1 /* memo off ttl='1 s' */;
:shapes

-- The modes, and the switches
SET ashmemo.statements = 'all';
\set q 'SELECT name FROM item WHERE k = 2 AND says()'
:q;
:q /* memo off */;
SET ashmemo.statements = 'off';
:q /* memo */;
SET ashmemo.statements = 'all';
SET ashmemo.enabled = off;
:q;
RESET ashmemo.enabled;
SET ashmemo.verify = on;
:q;
RESET ashmemo.verify;
BEGIN ISOLATION LEVEL SERIALIZABLE; :q; COMMIT;
BEGIN ISOLATION LEVEL REPEATABLE READ; :q; UPDATE item SET name = 'mine' WHERE k = 2; :q; ROLLBACK;
:shapes

-- Whatever tells two statements apart is in the key
SELECT 1.0, NULL::int, says();
SELECT 1.00, NULL::int, says();
SELECT 1.00, 0, says();
SELECT 1.0, NULL::int, says();
SELECT k FROM item WHERE says() AND name IS NOT NULL ORDER BY name COLLATE "C" LIMIT 1 OFFSET 1;
SELECT k FROM item WHERE says() AND name IS NOT NULL ORDER BY name COLLATE "C" LIMIT 1 OFFSET 0;
SELECT count(name) FILTER (WHERE k IN (1, 2)), count(*) FROM item WHERE says();
SELECT count(name) FILTER (WHERE k IN (1, 3, -4)), count(*) FROM item WHERE says();
SELECT 'abc'::varchar(2) || 'x', ARRAY[1, 2]::int2[], date '2020-02-03', says();
SELECT 'abc'::varchar(1) || 'x', ARRAY[1, 2]::int2[], date '2020-02-03', says();
SET DateStyle = 'German';
SELECT 'abc'::varchar(1) || 'x', ARRAY[1, 2]::int2[], date '2020-02-03', says();
SET DateStyle = 'ISO, MDY';
SET app.a = 'one'; SET app.b = 'two';
SELECT current_setting('app.a'), says();
SELECT current_setting('app.a'), says();
SELECT current_setting('app.b'), says();
SET app.b = 'three';
SELECT current_setting('app.b'), says();
:shapes

-- Any query
\set q 'WITH RECURSIVE r (n) AS (SELECT 1 WHERE says() UNION SELECT n + 1 FROM r JOIN item ON k = n) SELECT n, rank() OVER (ORDER BY -n), item FROM r LEFT JOIN item ON k = n EXCEPT SELECT 1, 4, item FROM item ORDER BY 1'
:q;
:q;
DELETE FROM item WHERE k = 3;
:q;
SELECT FROM item WHERE says();
SELECT FROM item WHERE says();
\echo :ROW_COUNT
SELECT memo_reset_statements();

-- A hit is not planned, and a prepared statement is planned as often as without the cache
SELECT name FROM item WHERE k = 1 AND planned() AND says();
SELECT name FROM item WHERE k = 1 AND planned() AND says();
SET harness.keep_caches = on;
PREPARE fixed AS SELECT name FROM item WHERE k = 2 AND planned() AND says();
EXECUTE fixed; EXECUTE fixed;
UPDATE item SET name = 'B' WHERE k = 2;
EXECUTE fixed; EXECUTE fixed;
EXECUTE fixed /* memo off */;
RESET harness.keep_caches;
CREATE TABLE skewed AS SELECT greatest(g, 9990) AS k FROM generate_series(1, 10000) AS g;
CREATE INDEX ON skewed (k);
ANALYZE skewed;
SELECT memo_watch('skewed', '{k}');
PREPARE by_key(int) AS SELECT name FROM item WHERE k = $1 AND says();
PREPARE rare(int) AS SELECT count(*) FROM skewed WHERE k = $1 AND says();
PREPARE plain_by_key(int) AS /* memo off */ SELECT name FROM item WHERE k = $1;
PREPARE plain_rare(int) AS /* memo off */ SELECT count(*) FROM skewed WHERE k = $1;
\set ECHO errors
SELECT 'EXECUTE by_key(1); EXECUTE plain_by_key(1); EXECUTE rare(9999); EXECUTE plain_rare(9999)' FROM generate_series(1, 7) \gexec
\set ECHO all
SELECT name, generic_plans, custom_plans FROM pg_prepared_statements WHERE name <> 'fixed' ORDER BY right(name, 3), name;
EXECUTE by_key(2); EXECUTE by_key(NULL);

-- The plan cache counts "rare" as generic by now, but its misses are planned for their values
\o | grep -E 'Cache:|Cond:|Filter:' | sed 's/^ *//'
EXPLAIN (ANALYZE, COSTS off, TIMING off) EXECUTE rare(9998);
EXPLAIN (ANALYZE, COSTS off, TIMING off) EXECUTE rare(9998);
EXPLAIN (COSTS off) EXECUTE rare(9997);
SET plan_cache_mode = force_generic_plan;
EXPLAIN (ANALYZE, COSTS off, TIMING off) EXECUTE rare(9997);
RESET plan_cache_mode;
EXPLAIN (ANALYZE, COSTS off, TIMING off) EXECUTE rare(9996);
\o

-- When it is no longer cached, the plan cache chooses again
SET ashmemo.statements = 'off';
EXECUTE rare(9999);
SELECT custom_plans AS before FROM pg_prepared_statements WHERE name = 'rare' \gset
EXECUTE rare(9999);
SELECT custom_plans - :before FROM pg_prepared_statements WHERE name = 'rare';
SET ashmemo.statements = 'all';

-- ... and so it does for one that cannot hit, or once the cache is disabled
PREPARE rare_clock(int) AS SELECT count(*) FROM skewed WHERE k = $1 AND now() IS NOT NULL;
PREPARE rare_disabled(int) AS SELECT count(*) FROM skewed WHERE k = $1;
PREPARE rare_later(int) AS SELECT count(*) FROM skewed WHERE k = $1;
\o /dev/null
SET harness.keep_caches = on;
SELECT 'EXECUTE rare_clock(9999); EXECUTE rare_later(9999)' FROM generate_series(1, 7) \gexec
SET ashmemo.enabled = off;
SELECT 'EXECUTE rare_disabled(9999); EXECUTE rare_later(9999)' FROM generate_series(1, 7) \gexec
RESET ashmemo.enabled;
RESET harness.keep_caches;
\o
SELECT name, generic_plans, custom_plans FROM pg_prepared_statements WHERE name ~ '^rare_' ORDER BY name;

-- Cheap plans of another statement of its shape do not have one planned for ever
PREPARE cheap(int) AS SELECT price FROM item WHERE k = $1 AND planned();
PREPARE usual(int) AS SELECT price FROM item WHERE k = $1 AND planned();
\o /dev/null
SET harness.keep_caches = on;
SET seq_page_cost = 0; SET cpu_operator_cost = 0;
EXECUTE cheap(1);
RESET seq_page_cost; RESET cpu_operator_cost;
SELECT 'EXECUTE usual(1)' FROM generate_series(1, 6) \gexec
SELECT format('EXECUTE usual(%s)', g) FROM generate_series(2, 9) AS g \gexec
RESET harness.keep_caches;
\o
EXECUTE usual(2);

-- One that was prepared under a lower mode follows the mode
SET ashmemo.statements = 'marked';
PREPARE early AS SELECT 7, says();
EXECUTE early; EXECUTE early;
SET ashmemo.statements = 'all';
EXECUTE early; EXECUTE early;
SET ashmemo.statements = 'marked';
EXECUTE early;
SET ashmemo.statements = 'all';

-- What a kept plan has built in does not reach the cache
CREATE FUNCTION inner_value() RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN 1; END';
CREATE FUNCTION outer_value() RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN inner_value(); END';
PREPARE folded AS SELECT outer_value(), says();
EXECUTE folded; EXECUTE folded;
CREATE OR REPLACE FUNCTION inner_value() RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN 2; END';
EXECUTE folded;
SELECT outer_value(), says();
CREATE FUNCTION mislabelled() RETURNS text LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN (SELECT name FROM item WHERE k = 1); END';
PREPARE reads AS SELECT mislabelled(), says();
EXECUTE reads; EXECUTE reads;
UPDATE item SET name = 'a' WHERE k = 1;
EXECUTE reads;
SELECT mislabelled(), says();
SELECT memo_reset_statements();

-- What is not the client's own SELECT is left alone
\set q 'SELECT name FROM item WHERE k = 1 AND says()'
:q; :q;
BEGIN;
DECLARE c SCROLL CURSOR WITH HOLD FOR :q;
FETCH LAST c;
COMMIT;
FETCH FIRST c; CLOSE c;
COPY (:q) TO stdout;
SELECT name INTO copied FROM item WHERE k = 1 AND says();
CREATE TABLE executed AS EXECUTE by_key(1);
DO $$ BEGIN PERFORM name FROM item WHERE k = 1 AND says(); EXECUTE 'EXECUTE by_key(1)'; END $$;
CREATE TABLE part (item int REFERENCES item);
CREATE RULE tell AS ON INSERT TO part DO ALSO :q;
INSERT INTO part VALUES (1);
INSERT INTO part VALUES (1);
:shapes

-- What cannot be exact is left alone, and the view says why
CREATE FUNCTION lately() RETURNS boolean LANGUAGE sql STABLE AS $$ SELECT now() > '2000-01-01' $$;
CREATE FUNCTION hidden(f text) RETURNS boolean LANGUAGE plpgsql STABLE
AS $$ DECLARE b boolean; BEGIN EXECUTE format('SELECT %s() > 0', f) INTO b; RETURN b; END $$;
CREATE TEMP TABLE scratch (k int);
CREATE SEQUENCE numbers;
\set ECHO errors
SELECT query, query FROM unnest(ARRAY[
    'SELECT lately()', 'SELECT random() < 2', 'SELECT hidden(''pg_backend'' || ''_pid'')',
    'SELECT nextval(''numbers'')', 'SELECT pg_try_advisory_xact_lock(1)', 'SELECT count(*) FROM scratch',
    'SELECT k FROM item WHERE k = 1 FOR SHARE', 'SELECT count(xmax) FROM item',
    'SELECT count(*) >= 0 FROM item TABLESAMPLE SYSTEM (50)', 'SELECT count(*) > 0 FROM pg_class',
    'WITH w AS (INSERT INTO scratch VALUES (1) RETURNING k) TABLE w', 'SELECT ROW(1, 2)']) AS query /* memo off */ \gexec
\set ECHO all
:shapes

-- A TTL permits the clock, and only for who gives one
SELECT lately(), says() /* memo ttl='1 h' */;
SELECT lately(), says() /* memo ttl='1 h' */;
SELECT lately(), says();
SET ashmemo.clock_offset = '61 min';
SELECT lately(), says() /* memo ttl='1 h' */;
RESET ashmemo.clock_offset;
SELECT hidden('pg_backend' || '_pid'), says() /* memo ttl='1 h' */;
SELECT hidden('pg_backend' || '_pid'), says() /* memo ttl='1 h' */;
SELECT hidden('pg_backend' || '_pid'), says();
SELECT lately(), pg_try_advisory_xact_lock(1), says() /* memo ttl='1 h' */;
SELECT lately(), pg_try_advisory_xact_lock(1), says() /* memo ttl='1 h' */;
SELECT current_date > '2000-01-01', says();
SELECT current_date > '2000-01-01', says();

-- Sizes
SET ashmemo.max_value_size = '1kB';
\set q 'SELECT repeat(name, 600) FROM item WHERE says()'
SELECT memo_reset_statements();
:q \g /dev/null
:q \g /dev/null
\echo :ROW_COUNT
RESET ashmemo.max_value_size;
SELECT format('SELECT says() /* %s */', repeat('x', 140000)) AS long /* memo off */ \gset
\set ECHO errors
:long; :long;
\set ECHO all
:shapes

-- Rights, row security, and whose statements a role sees
CREATE ROLE regress_ashmemo_reader;
GRANT SELECT (k, name) ON item TO regress_ashmemo_reader;
\set q 'SELECT count(name) FROM item WHERE says()'
:q;
SET ROLE regress_ashmemo_reader;
:q; :q;
SELECT price FROM item;
WITH unused AS (SELECT price FROM item) SELECT 1;
SELECT query, role = current_user::regrole FROM memo_statements ORDER BY query COLLATE "C" /* memo off */;
SELECT memo_reset_statements();
SELECT memo_enable();
RESET ROLE;
ALTER TABLE item ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON item USING (k = current_setting('app.k')::int);
SET ROLE regress_ashmemo_reader;
SET app.k = 1; :q; :q;
SET app.k = 9; :q;
RESET ROLE;
REVOKE ALL ON item FROM regress_ashmemo_reader;
SET ROLE regress_ashmemo_reader;
:q;
RESET ROLE;
DROP ROLE regress_ashmemo_reader;

-- A prepared statement is checked for the present role, as its rights are now
CREATE TABLE guarded AS SELECT 1 AS k;
CREATE ROLE regress_ashmemo_reader;
CREATE ROLE regress_ashmemo_group ROLE regress_ashmemo_reader;
GRANT SELECT (k) ON guarded TO regress_ashmemo_group;
SELECT memo_watch('guarded', '{k}');
PREPARE guarded AS SELECT k FROM guarded WHERE says();
SET ROLE regress_ashmemo_reader;
EXECUTE guarded; EXECUTE guarded;
RESET ROLE;
BEGIN;
REVOKE regress_ashmemo_group FROM regress_ashmemo_reader;
EXECUTE guarded; EXECUTE guarded;
SET ROLE regress_ashmemo_reader;
EXECUTE guarded;
ROLLBACK;
SET ROLE regress_ashmemo_reader;
EXECUTE guarded;
RESET ROLE;
REVOKE SELECT (k) ON guarded FROM regress_ashmemo_group;
SET ROLE regress_ashmemo_reader;
EXECUTE guarded;
RESET ROLE;
DROP ROLE regress_ashmemo_reader, regress_ashmemo_group;

-- A hit holds the plain statement's lock
:q;
BEGIN;
:q;
SELECT mode FROM pg_locks WHERE relation = 'item'::regclass AND pid = pg_backend_pid();
COMMIT;

-- EXPLAIN
\set q 'SELECT count(*) FROM skewed'
EXPLAIN (COSTS off) :q;
\o | sed -E 's/ [(](actual|never).*//' | grep -Ev 'Buffers|^Planning:'
EXPLAIN (ANALYZE, COSTS off, TIMING off, SUMMARY off) :q;
EXPLAIN (ANALYZE, COSTS off, TIMING off, SUMMARY off) :q;
EXPLAIN (ANALYZE, COSTS off, TIMING off, SUMMARY off) :q WHERE random() < 2;
EXPLAIN (ANALYZE, COSTS off, TIMING off, SUMMARY off) EXECUTE early;
\o
EXPLAIN (COSTS off) EXECUTE early;
