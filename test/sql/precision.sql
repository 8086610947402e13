-- A write costs only the entries that read its rows.
\i test/sql/harness.psql
CREATE TABLE orders (id int PRIMARY KEY, customer int) WITH (autovacuum_enabled = off);
CREATE TABLE line (order_id int, n int) WITH (autovacuum_enabled = off);
INSERT INTO orders SELECT i, i / 2 FROM generate_series(0, 199) AS i;
INSERT INTO line SELECT i, 1 FROM generate_series(0, 199) AS i;
CREATE INDEX ON orders (customer);
CREATE INDEX ON line (order_id);
VACUUM ANALYZE orders, line;

CREATE FUNCTION nodes() RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT JSON) ' || current_setting('harness.expression') INTO plan;
    RETURN (SELECT string_agg(node #>> '{}', ', ') FROM jsonb_path_query(plan, 'strict $.**."Node Type"') AS node);
END $$;

-- Customer 7 has orders 14 and 15; customer 8 has 16 and 17.
\set theirs 'INSERT INTO line VALUES (16, 1); SELECT look();'
\set ours 'INSERT INTO line VALUES (14, 1); SELECT look();'
\set both :theirs :ours

-- Each kind of scan, with = and with = ANY
SET enable_indexscan = off; SET enable_bitmapscan = off;
CALL cache('SELECT sum(n) FROM line WHERE order_id = 14'); SELECT nodes(); :both
CALL cache('SELECT sum(n) FROM line WHERE order_id IN (13, 14, NULL)'); SELECT nodes(); :both
SET enable_seqscan = off; SET enable_bitmapscan = on;
CALL cache('SELECT sum(n) FROM line WHERE 14 = order_id'); SELECT nodes(); :both
CALL cache('SELECT sum(n) FROM line WHERE order_id = ANY ($${13,14}$$)'); SELECT nodes(); :both
SET enable_bitmapscan = off; SET enable_indexscan = on;
CALL cache('SELECT sum(n) FROM line WHERE order_id = 14::bigint'); SELECT nodes(); :both
CALL cache('SELECT sum(n) FROM line WHERE order_id = ANY ($${{12,13},{14,15}}$$::smallint[])'); SELECT nodes(); :both
CALL cache('SELECT count(*) FROM line WHERE order_id = 14'); SELECT nodes(); :both
CALL cache('SELECT count(*) FROM line WHERE order_id IN (13, 14)'); SELECT nodes(); :both

-- The inner side of a nested loop
SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_material = off; SET enable_memoize = off;
CALL cache('SELECT sum(n) FROM orders JOIN line ON order_id = id WHERE customer = 7'); SELECT nodes(); :both
SELECT why();
UPDATE orders SET customer = 9 WHERE id = 16; :look
UPDATE orders SET customer = 7 WHERE id = 16; :look
:theirs
UPDATE orders SET customer = 8 WHERE id = 16; :look
:theirs
-- An order that has no line yet
INSERT INTO orders VALUES (500, 7); :look
INSERT INTO line VALUES (500, 100); :look
DELETE FROM orders WHERE id = 500;
SET enable_indexscan = off; SET enable_bitmapscan = on;
CALL cache('SELECT sum(n) FROM orders JOIN line ON order_id = id + 1 WHERE customer = 6 OR customer = 7'); :ours
CALL cache('SELECT sum(n) FROM orders JOIN line ON order_id = id WHERE customer = 7'); SELECT nodes(); :both
SET enable_bitmapscan = off; SET enable_indexscan = on;

-- Outer and anti joins, subqueries, LATERAL, CTEs and LIMIT
CALL cache('SELECT count(n) FROM orders LEFT JOIN line ON order_id = id WHERE customer = 7'); :both
CALL cache('SELECT count(*) FROM orders WHERE customer = 7 AND NOT EXISTS (SELECT FROM line WHERE order_id = id AND n = 5)');
INSERT INTO line VALUES (16, 5); :look
INSERT INTO line VALUES (15, 5); :look
CALL cache('SELECT sum((SELECT sum(n) FROM line WHERE order_id = id)) FROM orders WHERE customer = 7'); :both
CALL cache('SELECT sum(n) FROM line WHERE order_id = (SELECT id FROM orders WHERE customer = 7 ORDER BY -id DESC LIMIT 1)'); :both
CALL cache('SELECT sum(n) FROM line WHERE order_id = ANY (ARRAY(SELECT id FROM orders WHERE customer = 7))'); :both
CALL cache('SELECT sum(s) FROM generate_series(13, 15) AS g, LATERAL (SELECT sum(n) AS s FROM line WHERE order_id = g) AS l'); :both
CALL cache('WITH l AS MATERIALIZED (SELECT n FROM line WHERE order_id = 14) SELECT count(*) FROM (TABLE l UNION ALL TABLE l) AS u'); :both
CALL cache('WITH RECURSIVE r (id) AS (SELECT 56 UNION SELECT customer FROM r JOIN orders USING (id)) SELECT sum(id) FROM r');
UPDATE orders SET customer = 0 WHERE id = 57; :look
UPDATE orders SET customer = 0 WHERE id = 28; :look

-- Through views, nested functions with custom and generic plans, cursors and dynamic SQL
CREATE VIEW sale AS SELECT customer, n FROM orders JOIN line ON order_id = id;
CREATE FUNCTION order_total(o int) RETURNS bigint LANGUAGE plpgsql STABLE
AS 'BEGIN RETURN (SELECT sum(n) FROM line WHERE order_id = o); END';
CREATE FUNCTION by_cursor(c int) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    total bigint := 0;
    n int;
BEGIN
    FOR n IN EXECUTE 'SELECT n FROM sa' || 'le WHERE customer = $1' USING c LOOP
        total := total + n;
    END LOOP;
    RETURN total;
END $$;
CALL cache('SELECT sum(n) FROM sale WHERE customer = 7'); :both
CALL cache('by_cursor(7)'); :both
CALL cache('SELECT sum(order_total(id)) FROM orders WHERE customer = 7'); :both
SET plan_cache_mode = force_generic_plan; :ours :both
RESET plan_cache_mode;

-- A nested cached call hands on its rows, whether it hits or computes
CALL cache('memo_call(order_total(14)) + memo_call(order_total(15))'); :both
INSERT INTO line VALUES (15, 1); :look
:ours

-- Of 50 customers' totals, one write costs one
CREATE FUNCTION total(c int) RETURNS bigint LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM ran(); RETURN (SELECT sum(n) FROM sale WHERE customer = c); END';
\set totals 'SELECT * FROM evaluate(''SELECT sum(memo_call(total(c))) FROM generate_series(1, 50) AS c'');'
:totals
:totals
UPDATE line SET n = n + 1 WHERE order_id = 40; :totals
UPDATE line SET order_id = 42 WHERE order_id = 40; :totals

-- Anything else depends on the table, and memo_explain says why
RESET enable_seqscan;
CALL cache('SELECT sum(n) FROM line WHERE order_id BETWEEN 14 AND 15'); SELECT why(); :ours
CALL cache('SELECT sum(n) FROM line WHERE order_id = 13 OR n = 7'); SELECT why();
INSERT INTO line VALUES (16, 7); :look
CALL cache('SELECT count(*) FROM line WHERE order_id <> ALL ($${13}$$)'); :ours
CALL cache('SELECT count(*) FROM line WHERE order_id = ALL ($${}$$)'); :ours
CALL cache('SELECT count(*) FROM line WHERE order_id / 2 = 7'); :ours
CALL cache('SELECT count(*) FROM line WHERE order_id = n'); SELECT why();
INSERT INTO line VALUES (3, 3); :look
CALL cache('SELECT count(*) FROM line WHERE order_id IS NULL');
INSERT INTO line VALUES (NULL, 1); :look
CALL cache('SELECT count(*) FROM line WHERE order_id IS NOT DISTINCT FROM (SELECT NULL::int)');
INSERT INTO line VALUES (NULL, 1); :look
CALL cache('SELECT count(*) FROM line TABLESAMPLE SYSTEM (100) WHERE order_id = 14'); :ours
CALL cache($$SELECT n FROM line WHERE ctid = '(0,1)'$$);
DELETE FROM line WHERE order_id = 0; :look
CALL cache('SELECT count(*) FROM line WHERE order_id = ANY (ARRAY(SELECT generate_series(1000, 4000)))'); SELECT why();
INSERT INTO line VALUES (4000, 1); :look
CREATE FUNCTION block_total(first int) RETURNS bigint LANGUAGE sql STABLE
AS 'SELECT sum(n) FROM line WHERE order_id = ANY (ARRAY(SELECT generate_series(first, first + 499)))';
CALL cache('SELECT sum(memo_call(block_total(o))) FROM generate_series(1000, 10000, 500) AS o'); SELECT why();
INSERT INTO line VALUES (10000, 1); :look
RESET enable_hashjoin; SET enable_nestloop = off;
CALL cache('SELECT sum(n) FROM sale WHERE customer = 7'); SELECT why(); :ours
RESET enable_nestloop;

-- Scans below a Gather run in other processes, and so may the functions there
SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
SET parallel_leader_participation = off; SET enable_indexscan = off;
ALTER TABLE orders SET (parallel_workers = 2);
ALTER TABLE line SET (parallel_workers = 2);
ALTER FUNCTION order_total PARALLEL SAFE;
CALL cache('SELECT sum(n) FROM line WHERE order_id = 14'); SELECT nodes(); :both
CALL cache('SELECT sum(order_total(id)) FROM orders WHERE customer = 7'); SELECT nodes(); :both
CALL cache('SELECT sum(n) FROM line WHERE order_id = (SELECT 14)'); :both
CALL cache('SELECT sum(n) FROM line WHERE order_id < (SELECT max(id) FROM orders WHERE customer = 7) + 1'); :both
UPDATE orders SET customer = 7 WHERE id = 16; :look :theirs
UPDATE orders SET customer = 8 WHERE id = 16;
-- A subquery's values count only if this process has had them all
\set subquery 'CALL cache(''SELECT sum(n) FROM line WHERE n < 0 OR order_id IN (SELECT * FROM generate_series(14, 15))'');'
:subquery SELECT nodes(); :ours
SET parallel_leader_participation = on; SET max_parallel_workers = 0;
:subquery :both
