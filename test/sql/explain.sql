-- memo_explain, ashmemo.verify and memo_stats: seeing what the cache does.
\i test/sql/harness.psql
CREATE TABLE item (k int, price money, n int);
INSERT INTO item VALUES (1, 1::money, 1);
SELECT memo_watch('item', '{k}');
CREATE FUNCTION total(k int) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
    RAISE NOTICE 'total runs';
    RETURN (SELECT sum(n) FROM item WHERE item.k = total.k AND current_setting('app.off', true) IS NULL);
END $$;
\set call 'SELECT memo_call(total(1), tags => ''{t}'');'
\set verdict 'SELECT split_part(memo_explain(total(1), tags => ''{t}''), E''\\n'', 1);'

-- It does not run the function
SELECT memo_explain(total(1), tags => '{t}');
:call
SELECT steady(memo_explain(total(1), tags => '{t}'));
SELECT memo_explain(total(1), tags => '{t}') ~ '\nage: [0-9:.]+\nsize: \d+ bytes, in memory\nexpires in: 0[01]:';
SELECT memo_explain(total(2), freshness => 'ttl');

-- Each cause of a miss
BEGIN; SELECT memo_invalidate('total', 1); :verdict ROLLBACK;
BEGIN; SELECT memo_invalidate_tag('t'); :verdict ROLLBACK;
BEGIN; SELECT memo_clear(); :verdict ROLLBACK;
BEGIN; ALTER FUNCTION total COST 5; :verdict ROLLBACK;
BEGIN; SET LOCAL ashmemo.clock_offset = '2 hours'; :verdict ROLLBACK;
BEGIN; DELETE FROM item; :verdict ROLLBACK;
:verdict
SELECT memo_flush();
UPDATE item SET n = 2; :verdict
:call :call
SELECT hits, misses, bypasses, pending, time_saved > '0' FROM memo_stats WHERE calculation_name = 'total';
SET ashmemo.enabled = off; :call RESET ashmemo.enabled;
SELECT hits, misses, bypasses FROM memo_stats WHERE calculation_name = 'total';
CALL cache('SELECT n FROM item WHERE price = 1::money'); SELECT why();

-- verify computes each exact hit too, and is silent when they agree
SET ashmemo.verify = on;
:call
:look
CREATE FUNCTION shapes(OUT a int[], OUT b jsonb) RETURNS SETOF record LANGUAGE sql STABLE
AS $$SELECT ARRAY[n, NULL], to_jsonb(item) - 'price' FROM item$$;
SELECT memo_wrap('shapes');
SELECT shapes() FROM generate_series(1, 3);

-- It reports a difference, and gives the computed value.  No table records an advisory lock.
CREATE FUNCTION outside() RETURNS boolean LANGUAGE plpgsql SET client_min_messages = error
AS 'BEGIN RETURN pg_advisory_unlock(1); END';
SELECT memo_view('outside_view', 'SELECT outside()');
SELECT memo_call(outside()), memo_call(outside(), freshness => 'ttl'), outside FROM outside_view;
SELECT pg_advisory_lock(1); SELECT memo_call(outside());
SELECT pg_advisory_lock(1); TABLE outside_view;
SELECT pg_advisory_lock(1); SELECT memo_call(outside(), freshness => 'ttl'), outside();
SELECT calculation_name, mismatches FROM memo_stats WHERE mismatches > 0 ORDER BY 1;
