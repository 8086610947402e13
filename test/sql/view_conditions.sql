-- A reader's conditions and columns go into a cached view.
\i test/sql/harness.psql
CREATE TABLE item (k int PRIMARY KEY, g int, n int, day date, name text);
INSERT INTO item SELECT k, k % 10, k, date '2020-01-01' + k % 100, 'n' || k FROM generate_series(0, 4999) AS k;
CREATE INDEX ON item (g);
CREATE TABLE few (k int);
INSERT INTO few VALUES (7), (8);
ANALYZE item, few;
CREATE FUNCTION costly(n int) RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN PERFORM ran(); RETURN n; END';
SELECT memo_view('simple', 'SELECT k, g, costly(n) AS n, 1000 / k AS share, day, name FROM item'),
       memo_view('grouped', 'SELECT g, sum(n), count(*) FROM item WHERE ran() GROUP BY g ORDER BY g DESC'),
       memo_view('ranked', 'SELECT k, g, rank() OVER (PARTITION BY g ORDER BY k) FROM item WHERE ran()'),
       memo_view('top', 'SELECT k FROM item WHERE ran() ORDER BY k DESC LIMIT 3'),
       memo_view('twice', 'SELECT k FROM item WHERE ran() UNION ALL SELECT k FROM few'),
       memo_watch('item'), memo_watch('few');
CREATE FUNCTION rows_of(query text) RETURNS text LANGUAGE sql
RETURN outcome(format('SELECT string_agg(r::text, '' '') FROM (%s) AS r', query));
CREATE FUNCTION plan(query text, run boolean DEFAULT false) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    line text;
BEGIN
    FOR line IN EXECUTE format('EXPLAIN (COSTS off, SUMMARY off, TIMING off, BUFFERS off, ANALYZE %s) %s', run::text, query) LOOP
        CONTINUE WHEN line ~ CASE WHEN run THEN '^(?! *(Cache|Reason|Hits|Misses|Refreshes))' ELSE '^(?!.*(Cached View|Cond:|Filter:|Scan on))' END;
        RETURN NEXT regexp_replace(line, '^[ >-]*|item\.', '', 'g');
    END LOOP;
END $$;

-- One row is computed, and no column that is not read: the first row's share divides by zero
SELECT * FROM evaluate('SELECT n FROM simple WHERE k = 7');
SELECT * FROM evaluate('SELECT name FROM simple WHERE k = 0');

-- Look-ups by a unique key come to share a plan, and still depend on their own rows alone
SELECT sum(answer::int), sum(runs) FROM generate_series(101, 110) AS k, evaluate('SELECT n FROM simple WHERE k = ' || k);
UPDATE item SET n = n + 1000 WHERE k = 110;
SELECT sum(answer::int), sum(runs) FROM generate_series(101, 110) AS k, evaluate('SELECT n FROM simple WHERE k = ' || k);
UPDATE item SET n = k WHERE k = 110;
SELECT plan('SELECT n FROM simple WHERE k = 7');

-- Each value has an entry, which a write to another row leaves alone
\set both 'SELECT rows_of($$SELECT n FROM simple WHERE k = 7$$), rows_of($$SELECT n FROM simple WHERE k = 8$$);'
:both
:both
UPDATE item SET n = -8 WHERE k = 8; :both
SELECT memo_invalidate('simple'); :both

-- It is the same entry for a constant, a parameter and an expression
PREPARE one (int) AS SELECT n FROM simple WHERE k = $1;
SET plan_cache_mode = force_generic_plan;
SELECT plan('EXECUTE one(7)', true);
SELECT plan('EXECUTE one(9)', true);
EXECUTE one(9); EXECUTE one(10); EXECUTE one(NULL);
RESET plan_cache_mode;
SELECT plan(query, true) FROM unnest(ARRAY[
    'SELECT   n FROM simple AS s WHERE s.k = 9', 'SELECT n FROM simple WHERE k = costly(9)',
    'SELECT n FROM simple WHERE k = (SELECT min(k) FROM few)']) AS query;

-- Other conditions, and one that follows from a join
SELECT * FROM evaluate('SELECT n FROM simple JOIN few USING (k) WHERE few.k = 7');
SELECT rows_of(format('SELECT k, n FROM simple WHERE %s ORDER BY k', condition)) FROM unnest(ARRAY[
    'k IN (1, 2)', 'k IN (1, 3)', 'k IN (1, 2, 3, 4, 5, 6, 7, 8, 9, 10) AND k > 8', 'k = 1 OR k = 4', 'k BETWEEN 5 AND 6',
    $$name LIKE 'n499_' AND g = 1$$, $$k < 200 AND day = timestamptz '2020-01-03'$$,
    'k < 3 AND CASE k WHEN 0 THEN false ELSE 4 / k = 2 END', '(k, g) > (4998, 8)', 'k = 3 AND g IS NOT NULL']) AS condition;
SELECT rows_of('SELECT k FROM twice WHERE twice = ROW(7)'), rows_of('SELECT k FROM twice WHERE k = 7 AND twice IS NOT NULL');

-- What a branch that no row reaches has from outside raises no error
SELECT rows_of(query) FROM unnest(ARRAY[
    'SELECT (SELECT count(n) FROM simple WHERE k = 3 AND CASE WHEN g = 4 THEN k > 100 / (few.k - 7) ELSE true END) FROM few',
    'SELECT n FROM simple WHERE k = 3 AND (g = 3 OR k = (SELECT k FROM few))']) AS query;

-- A condition goes as far as the planner would take it, and the rows keep their order
SELECT (SELECT string_agg(line, '; ') FROM plan(query) AS line WHERE line !~ 'Bitmap|Recheck|One-Time') FROM unnest(ARRAY[
    'SELECT * FROM grouped WHERE g = 1 AND sum > 0', 'SELECT * FROM ranked WHERE g = 1 AND k = 11',
    'SELECT * FROM top WHERE k = 4998', 'SELECT * FROM twice WHERE k = 7',
    'SELECT * FROM grouped WHERE costly(g) = 1 AND g < random() + 5']) AS query;
SELECT rows_of(query) FROM unnest(ARRAY[
    'SELECT * FROM grouped WHERE g < 3', 'SELECT * FROM ranked WHERE g = 1 AND k = 11', 'SELECT * FROM ranked WHERE g = 1 AND k = 21',
    'SELECT * FROM top WHERE k = 4998', 'SELECT * FROM top WHERE k = 1', 'SELECT * FROM twice WHERE k = 7']) AS query;

-- A join or a LIMIT that needs few rows of a plain view gets the plain view
SELECT * FROM unnest(ARRAY[
    'SELECT sum(n) FROM few JOIN simple USING (k)', 'SELECT n FROM simple ORDER BY k DESC LIMIT 1',
    'SELECT sum(n) FROM simple WHERE k IN (TABLE few)', 'SELECT sum(n) FROM simple WHERE k = 1 OR k = cardinality(current_schemas(false))']) AS query, evaluate(query);
SELECT count(*) FROM plan('SELECT (SELECT name FROM simple WHERE k = item.n) FROM item') WHERE plan LIKE 'Cached%';

-- One that needs all rows, or a costly result for each, gets the cache
SELECT rows_of(query) FROM unnest(ARRAY[
    'SELECT sum(s.n) FROM simple AS s JOIN item USING (k)', 'SELECT k, count FROM few LEFT JOIN grouped ON g = k ORDER BY k',
    'SELECT (SELECT sum FROM grouped WHERE g = k) FROM few',
    'SELECT x FROM few LEFT JOIN LATERAL (SELECT coalesce(few.k + count, 0) AS x FROM grouped WHERE g = 1) AS l ON x > 507',
    'SELECT grouped FROM grouped WHERE g = 2 UNION ALL SELECT grouped FROM grouped WHERE g = 3']) AS query;
SELECT plan('SELECT (SELECT sum FROM grouped WHERE g = k) FROM few', true);

-- So does a function, inlined or cached
CREATE FUNCTION inlined(above int, below int DEFAULT 9) RETURNS SETOF grouped LANGUAGE sql STABLE AS 'SELECT * FROM grouped WHERE g > above AND g < below';
CREATE FUNCTION wrapped(int) RETURNS bigint LANGUAGE sql STABLE AS 'SELECT sum FROM grouped WHERE g = $1';
SELECT memo_wrap('wrapped');
\set both 'SELECT rows_of($$SELECT * FROM inlined(above => 5) WHERE g <> 7$$), outcome($$wrapped(6)$$);'
:both
UPDATE item SET n = n + 1 WHERE k = 6; :both
PREPARE inlined AS SELECT g FROM inlined(7);
EXECUTE inlined;
CREATE OR REPLACE FUNCTION inlined(above int, below int DEFAULT 9) RETURNS SETOF grouped LANGUAGE sql STABLE AS 'SELECT * FROM grouped WHERE g = above';
EXECUTE inlined;

-- So does a cached statement, whose entry ends with the view's
\set marked '/* memo */ SELECT sum FROM grouped WHERE g = 4 AND says();'
CREATE FUNCTION says() RETURNS boolean LANGUAGE plpgsql STABLE AS $$BEGIN RAISE NOTICE 'ran'; RETURN true; END$$;
:marked :marked
UPDATE item SET n = n + 1 WHERE k = 4; :marked
SELECT memo_invalidate('grouped'); :marked

-- So does a cached view, however deep, each time that it computes
SELECT memo_view('middle', 'SELECT * FROM grouped WHERE g > 1'), memo_view('outermost', 'SELECT sum FROM middle WHERE g = 4');
SELECT outcome('TABLE outermost');
UPDATE item SET n = n + 1 WHERE k = 4; SELECT outcome('TABLE outermost');

-- A condition that stays outside once its function is inlined leaves the view plain, and keeps its index
CREATE DOMAIN label AS text CHECK (VALUE <> '');
CREATE FUNCTION normal(text) RETURNS label LANGUAGE sql IMMUTABLE AS 'SELECT lower($1)::test.label';
CREATE INDEX ON item (normal(name));
SELECT plan($$SELECT k FROM simple WHERE normal(name) = 'n7'$$);
DROP DOMAIN label CASCADE;

-- Planning a view over partitions makes no temporary schema, and so takes no transaction id
CREATE TABLE parted (k int) PARTITION BY LIST (k);
CREATE TABLE parted_rest PARTITION OF parted DEFAULT;
SELECT memo_view('parts', 'SELECT count(*) FROM parted');
BEGIN;
SET LOCAL search_path = pg_temp, test;
TABLE parts;
SELECT pg_my_temp_schema(), pg_current_xact_id_if_assigned();
COMMIT;

-- A kept plan follows the catalog
SET plan_cache_mode = force_generic_plan;
ALTER TABLE item DROP CONSTRAINT item_pkey;
EXECUTE one(11);
CREATE OR REPLACE FUNCTION costly(n int) RETURNS int LANGUAGE sql IMMUTABLE RETURN -n;
EXECUTE one(11); EXECUTE one(12);
RESET plan_cache_mode;

-- What memo_warm computes serves any columns, and EXPLAIN says why it does not
SELECT memo_warm('top'), split_part(memo_explain_view('top'), E'\n', 1), outcome('SELECT count(*) FROM top');
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT plan('TABLE top', true);
COMMIT;

-- A barrier and a policy keep hidden rows from a reader's functions
CREATE ROLE regress_alice; CREATE ROLE regress_bob;
CREATE TABLE note (owner name, line text);
INSERT INTO note VALUES ('regress_alice', 'a'), ('regress_bob', 'b'), (NULL, 'c');
CREATE VIEW signed WITH (security_barrier) AS SELECT line FROM note WHERE ascii(owner) > 0 AND ran();
CREATE VIEW mine WITH (security_invoker) AS SELECT line FROM note WHERE ran();
ALTER TABLE note ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON note USING (owner::text = lower(current_user));
GRANT SELECT ON note, signed, mine TO PUBLIC;
SELECT memo_wrap('signed', shared => true), memo_wrap('mine'), memo_watch('note');
CREATE FUNCTION peek(line text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE COST 0.0001
AS $$BEGIN RAISE NOTICE 'sees %', line; RETURN true; END$$;
SET ROLE regress_alice;
SELECT * FROM signed WHERE peek(line);
SELECT * FROM mine WHERE peek(line);
SELECT rows_of($$SELECT * FROM mine WHERE line < 'z'$$), rows_of($$SELECT * FROM signed WHERE line < 'b'$$);
SET ROLE regress_bob;
SELECT rows_of($$SELECT * FROM mine WHERE line < 'z'$$), rows_of($$SELECT * FROM signed WHERE line < 'b'$$);

-- In a shared view, a condition that depends on the reader gives each their own rows
RESET ROLE;
SELECT memo_view('everyone', 'SELECT owner, line FROM note WHERE ran()', shared => true);
GRANT SELECT ON everyone TO PUBLIC;
CREATE FUNCTION is_me(name) RETURNS boolean LANGUAGE plpgsql STABLE AS 'BEGIN RETURN $1 = current_user; END';
CREATE FUNCTION is_always_me(name) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN $1 = current_user; END';
CREATE VIEW own_lines AS SELECT condition, rows_of('SELECT line FROM everyone WHERE ' || condition)
FROM unnest(ARRAY['owner = current_user', 'is_me(owner)', 'is_always_me(owner)', $$pg_has_role(owner, 'USAGE')$$]) AS condition;
GRANT SELECT ON own_lines TO PUBLIC;
SET ROLE regress_alice; TABLE own_lines;
SET ROLE regress_bob; TABLE own_lines;

-- The right to a function in a condition is checked
RESET ROLE; REVOKE EXECUTE ON FUNCTION is_always_me FROM PUBLIC;
SET ROLE regress_bob; SELECT answer FROM evaluate('SELECT line FROM everyone WHERE is_always_me(owner)');
RESET ROLE;

SET client_min_messages = warning;
DROP SCHEMA test CASCADE;
DROP ROLE regress_alice, regress_bob;
