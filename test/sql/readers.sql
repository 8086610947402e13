-- Every kind of reader in one session: own writes, cursors, isolation levels and settings.
\i test/sql/harness.psql
CREATE TABLE item (k int, n int);
CREATE TABLE other (n int);
INSERT INTO item VALUES (1, 1), (2, 2);
CREATE FUNCTION total() RETURNS bigint LANGUAGE plpgsql VOLATILE
AS 'BEGIN PERFORM ran(); RETURN (SELECT sum(n) FROM item); END';

-- A read stays a read, from the miss that gets the table watched to the hit
BEGIN READ ONLY;
SELECT outcome('memo_call(total())');
SELECT pg_current_xact_id_if_assigned() IS NULL AS no_xid;
COMMIT;
CALL cache('SELECT sum(n) FROM item');
UPDATE item SET n = 10 WHERE k = 1;
BEGIN READ ONLY; :look
SELECT pg_current_xact_id_if_assigned() IS NULL AS no_xid;
COMMIT;

-- The transaction's own writes are seen, and not stored
BEGIN;
INSERT INTO other VALUES (1); :look
SAVEPOINT s;
UPDATE item SET n = 20 WHERE k = 1; :look
SELECT line FROM why() AS line LIMIT 1;
ROLLBACK TO s; :look
SAVEPOINT s; DELETE FROM item WHERE k = 1; RELEASE s; :look
TRUNCATE item; :look
ROLLBACK; :look
BEGIN; UPDATE item SET n = 30 WHERE k = 1; :look
COMMIT; :look

-- Within the writing statement: RETURNING, a later row, a CTE, and a trigger that fires before ours
SELECT outcome('memo_call(total())');
INSERT INTO item VALUES (3, 100), (3, 100) RETURNING memo_call(total()), total();
SELECT outcome('memo_call(total())');
WITH gone AS (DELETE FROM item WHERE k = 3 RETURNING n) SELECT memo_call(total()), total() FROM gone;
CREATE FUNCTION report() RETURNS trigger LANGUAGE plpgsql
AS $$BEGIN RAISE NOTICE '%: % = %', TG_WHEN, memo_call(total()), total(); RETURN NEW; END$$;
CREATE TRIGGER a_before BEFORE UPDATE ON item FOR EACH ROW EXECUTE FUNCTION report();
CREATE TRIGGER a_after AFTER UPDATE ON item FOR EACH ROW EXECUTE FUNCTION report();
SELECT outcome('memo_call(total())');
UPDATE item SET n = 5;
DROP FUNCTION report CASCADE;

-- A STABLE function does not see its statement's writes, and that view is not stored either
:look
UPDATE item SET n = 6 RETURNING by_wrap(), memo_call(by_call()), by_call(); :look

-- A cursor keeps its snapshot across the transaction's writes, and across the commit
BEGIN;
DECLARE c CURSOR WITH HOLD FOR SELECT by_wrap(), by_call() FROM generate_series(1, 3);
FETCH c;
UPDATE item SET n = 7;
FETCH c; :look
COMMIT;
FETCH c; :look
CLOSE c;

-- A wrapped function in a parallel worker sees the leader's writes
CREATE TABLE spread WITH (parallel_workers = 2) AS SELECT 0 AS zero;
CREATE FUNCTION parallel_total() RETURNS bigint LANGUAGE sql STABLE PARALLEL SAFE AS 'SELECT sum(n) FROM item';
SELECT memo_wrap('parallel_total'), parallel_total();
BEGIN;
SET LOCAL parallel_setup_cost = 0; SET LOCAL parallel_tuple_cost = 0; SET LOCAL parallel_leader_participation = off;
EXPLAIN (COSTS OFF) SELECT zero FROM spread WHERE parallel_total() + zero = 14;
SELECT zero FROM spread WHERE parallel_total() + zero = 14;
UPDATE item SET n = 50;
SELECT zero FROM spread WHERE parallel_total() + zero = 100;
ROLLBACK;
SELECT parallel_total();

-- A procedure that commits between calls
DO $$
BEGIN
    FOR i IN 8..9 LOOP
        UPDATE item SET n = i;
        COMMIT;
        RAISE NOTICE '% = %, %', memo_call(total()), total(), look();
    END LOOP;
END $$;

-- Isolation levels
BEGIN ISOLATION LEVEL REPEATABLE READ; :look
COMMIT;
BEGIN ISOLATION LEVEL SERIALIZABLE; :look
SELECT why();
COMMIT;
SET ashmemo.enabled = off; :look
SELECT why();
RESET ashmemo.enabled; :look

-- Settings that built-in functions read: each value has an entry of its own
CALL cache($$concat_ws(' ', timestamptz '2024-01-02 03:04+00', interval '1 day', float8 '0.1' * 3, bytea 'a',
                       to_tsvector('running'), quote_ident(concat('a')))$$);
SET TimeZone = 'Asia/Tokyo'; :look
SET DateStyle = 'German'; :look
SET IntervalStyle = 'iso_8601'; :look
SET extra_float_digits = 0; :look
SET bytea_output = 'escape'; :look
SET default_text_search_config = 'simple'; :look
SET quote_all_identifiers = on; :look
RESET quote_all_identifiers; :look
CREATE SCHEMA elsewhere CREATE TABLE item (n int);
CALL cache('SELECT count(*) FROM item', view => false);
SET search_path = elsewhere, test, public; :look
SET search_path = test, public; :look
DROP TABLE elsewhere.item;
DROP SCHEMA elsewhere;

-- Settings that the code reads: unset, empty and set differ, and others do not matter
-- Behind EXECUTE, a backend remembers a setting only until its catalog caches are dropped
SET harness.keep_caches = on;
CALL cache($$current_setting('app.colour', true)$$);
SET app.colour = ''; :look
SET app.colour = 'red'; :look
SET app.size = 'small'; :look
SET App.Colour = 'blue'; :look
SET app.colour = 'red'; :look
CREATE TABLE analyzed AS SELECT 1 AS n; :look
ANALYZE analyzed; :look

-- The setting is read in a nested call that hits, or in SQL that comes from a table
CREATE TABLE rule AS SELECT $$current_setting('app.size')$$ AS expression;
CALL cache('SELECT memo_call(by_execute(expression)) FROM rule');
SET app.size = 'large'; :look
CALL cache('SELECT upper(memo_call(by_execute(expression))) FROM rule');
SET app.size = 'small'; :look
SET app.size = 'large'; :look

-- A function's own SET clause
CREATE FUNCTION fixed_size() RETURNS text LANGUAGE sql STABLE SET app.size = 'tiny'
AS $$SELECT current_setting('app.size')$$;
SELECT memo_wrap('fixed_size');
CALL cache($$fixed_size() || ' ' || current_setting('app.size')$$);
SET app.size = 'small'; :look
ALTER FUNCTION fixed_size SET app.size = 'huge'; :look

-- vary adds a setting that ashmemo cannot see being read
\set varied 'SELECT outcome($$memo_call(by_execute(''1''), vary => ''{app.hidden}'')$$);'
:varied
SET app.hidden = 1; :varied
SET app.hidden = 2; :varied
SET app.hidden = 1; :varied
RESET harness.keep_caches;
