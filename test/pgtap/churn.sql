-- A key that writes end before anyone hits it is not stored, until they let up.
\ir setup.psql
SELECT plan(6);

CREATE TABLE counter (n integer) WITH (autovacuum_enabled = off);
INSERT INTO counter VALUES (0);
SELECT memo_watch('counter');
CREATE FUNCTION lonely() RETURNS integer LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN (SELECT n FROM counter); END';
CREATE FUNCTION popular() RETURNS integer LANGUAGE plpgsql STABLE
AS 'BEGIN RETURN (SELECT n FROM counter); END';
CREATE FUNCTION around() RETURNS integer LANGUAGE plpgsql STABLE AS 'BEGIN RETURN memo_call(lonely()); END';

-- The clock runs backwards, so that no pause between two statements can count as a lull.
SELECT format('SET ashmemo.clock_offset = %L', -i || ' s'),
       'UPDATE counter SET n = n + 1',
       format('DO $$ BEGIN ASSERT memo_call(lonely()) = %1$s AND memo_call(popular()) + memo_call(popular()) = 2 * %1$s; END $$',
              i / 30)
FROM generate_series(30, 1200, 30) AS i \gexec

SELECT cmp_ok(bypasses, '>=', 15::bigint, 'a key that never hits comes to be bypassed')
FROM memo_stats WHERE calculation_name = 'lonely';
SELECT results_eq($$SELECT hits, misses, bypasses FROM memo_stats WHERE calculation_name = 'popular'$$,
                  'VALUES (40::bigint, 40::bigint, 0::bigint)', 'one that hits between writes does not');

SET ashmemo.clock_offset = '-1190 s';
SELECT outcome('memo_call(lonely())') AS first \gset
SET ashmemo.clock_offset = '-1180 s';
SELECT outcome('memo_call(lonely())') AS second \gset
SELECT is(:'first'::text, '40 in 1 runs', 'after the last write it computes');
SELECT gives('memo_call(lonely())', 40, 0, 'and soon hits again');

-- The computation around a call needs the call's keys.
SELECT format('SET ashmemo.clock_offset = %L', -i || ' s'), 'UPDATE counter SET n = n + 1',
       'DO $$ BEGIN PERFORM memo_call(lonely()); END $$'
FROM generate_series(1230, 2100, 30) AS i \gexec
UPDATE counter SET n = 100;
SELECT gives('memo_call(around())', 100, 1, 'within another call it is recorded all the same');
SELECT memo_invalidate('lonely');
SELECT gives('memo_call(around())', 100, 1, 'so that its invalidation reaches that call');

SELECT * FROM finish();
