-- On the new server, after the update, or (with the variable "restored") in a restored dump:
-- what before.sql left.
SET client_min_messages = warning;
SET track_functions = pl;
CREATE EXTENSION IF NOT EXISTS pgtap;
SELECT no_plan();

SELECT bag_eq('TABLE state', 'TABLE state_before', 'options and the listed values are kept');
SELECT is_empty($$SELECT * FROM memo_entries WHERE calculation_name <> 'memo_set'$$, 'no computed entry is valid');

-- Calculations.  The first write comes before anything has asked for a watch.
SET ROLE keeper;
SELECT gives($$memo_call(twice(1), freshness => 'ttl')$$, 2, 1, 'not even one that reads no table');
UPDATE item SET amount = 11 WHERE id = 1;
SELECT all_give(11, 1, 'computes at first');
SELECT count(outcome(call)) FROM calls, generate_series(1, 2);
SELECT all_give(11, 0, 'then hits');
UPDATE item SET amount = 41 WHERE id = 2;
SELECT all_give(11, 0, 'outlives a write to other rows');
UPDATE item SET amount = 12 WHERE id = 1;
SELECT all_give(12, 1, 'follows a write to its own');
INSERT INTO item VALUES (3, 1, 100);
SELECT gives('SELECT state FROM folded(1)', 112, 1, 'a fold applies just the new event');
SELECT count(outcome('SELECT sum FROM sums WHERE customer = 2')) FROM generate_series(1, 3);
SELECT memo_reset_stats();
UPDATE sale SET amount = 42 WHERE customer = 2;
SELECT is((SELECT sum FROM sums WHERE customer = 2), 42::bigint, 'a view''s totals follow a write');
SELECT is(sum(refreshes), 1.0, 'without being computed again') FROM memo_stats;
SELECT is(reversed(t) || sound(t), 'cbaA120', 'compiled functions work') FROM (VALUES ('abc'), ('abc')) AS v (t);
SELECT results_eq($$SELECT misses, hits FROM memo_stats WHERE calculation_name IN ('reversed', 'sound')$$,
                  'VALUES (1::bigint, 1::bigint), (1, 1)', 'and are cached');
SELECT lives_ok('INSERT INTO indexed VALUES (1) ON CONFLICT (next_to(n)) DO NOTHING', 'an index of an inlined function works');
SELECT lives_ok('TABLE counters', 'and a view of memo_stats');
SELECT is(page_after(cursor), '3 4', 'a cursor goes on') FROM cursors;
SELECT alike(pg_get_function_sqlbody('atomic'::regproc), '%total()%', 'a function''s body is in its own row');

-- A view that the release wrapped can do what one of today can
SELECT is(replace(pg_get_viewdef('simple'), 'stock.', ''), replace(pg_get_viewdef('simple_twin'), 'stock.', ''),
          'a view has its plain definition, though from PostgreSQL 16 on with qualified columns');
SELECT lives_ok($$INSERT INTO simple VALUES (4, 0); UPDATE simple SET n = id * 2; DELETE FROM simple WHERE id = 1$$,
                'it takes writes');
SELECT gives('SELECT counted FROM simple WHERE id = 4', 8, 1, 'and computes only the row that is asked for');
SELECT count(outcome('SELECT counted FROM simple WHERE id = 4')) FROM generate_series(1, 2);
UPDATE stock SET n = 0 WHERE id = 2;
SELECT gives('SELECT counted FROM simple WHERE id = 4', 8, 0, 'which outlives a write to another');
SELECT FROM simple WHERE id = 3 FOR UPDATE;
SELECT is(array_agg(id), '{3}', 'FOR UPDATE locks its row') FROM stock WHERE xmax <> 0;
SET ROLE other;
SELECT refuses('SELECT id FROM simple LIMIT 1 FOR UPDATE', '42501: %');
SET ROLE keeper;

-- Grants
SELECT lives_ok($$SELECT memo_wrap('in_sql'), memo_invalidate('twice', '1')$$, 'a grant on our functions is kept');
SET ROLE other;
SELECT refuses(call, '42501: %')
FROM unnest(ARRAY[$$memo_wrap('in_sql')$$, $$memo_invalidate('twice', '1')$$, 'memo_reset_stats()', 'SELECT count(*) FROM memo_stats']) AS call;
SET ROLE keeper;

-- Watches
SELECT is((SELECT columns FROM memo_watched WHERE relation = 'item'::regclass), '{customer}',
          'a table that calls read is watched again');
\if :{?restored}
-- A dump has neither watches nor observers.
SELECT memo_watch('pinned', '{k}');
\else
SELECT is(memo_observe(tag => 'observed'), channel, 'an observer keeps its channel') FROM channels;
\endif
DO $$
BEGIN
    FOR attempt IN 1..1200 LOOP
        EXIT WHEN EXISTS (SELECT FROM memo_watched WHERE relation = 'pinned'::regclass AND columns <> '{}' AND whole_table);
        PERFORM pg_sleep(0.05);
    END LOOP;
END $$;
SELECT is((SELECT (columns, pinned, whole_table)::text FROM memo_watched WHERE relation = 'pinned'::regclass), '({k},t,t)',
          'a worker brings back the watch of memo_watch');
CREATE FUNCTION count_pinned() RETURNS bigint LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN (SELECT count(*) FROM pinned WHERE k = 1); END';
SELECT gives('memo_call(count_pinned())', 0, runs, 'and its watch serves') FROM unnest('{1,0}'::int[]) AS runs;
INSERT INTO pinned VALUES (1);
SELECT gives('memo_call(count_pinned())', 1, 1, 'and reports a write');

-- Values
SELECT every_value_is_kept() \gexec
SELECT is(memo_has(key), false, key || ' does not come back')
FROM unnest('{untagged before,deleted before,expired}'::text[]) AS key;
SELECT is(keys_of('default', 'before'), 'tagged again', 'a value set after its tag''s invalidation stays');
SELECT is(memo_delete('deleted'), true, 'memo_delete finds a value');
SELECT is(memo_has('deleted'), false, 'and removes it');
SELECT memo_set('replaced', 2);
SELECT is(memo_get('replaced'), '2', 'memo_set replaces one');
SELECT is(keys_of('default', 'ü') || ', ' || keys_of('common', 'ü'), 'tagged, tagged', 'values have their tags');
SELECT memo_invalidate_tag('ü');
SELECT is(memo_has('tagged', cache), false, 'memo_invalidate_tag ends the value in the cache ' || cache)
FROM unnest('{default,common}'::text[]) AS cache;
SET ROLE other;
SELECT is(memo_get('tagged'), '2', 'but not another role''s');
RESET ROLE;

-- Upkeep
SELECT memo_set('m', 1, cache => 'small');
SELECT memo_sweep();
SELECT becomes($$keys_of('small')$$, 'a m', 'a cache keeps its limit and its ranking');
SELECT becomes('SELECT string_agg(gone::text, '' '') FROM gone', '(z,size)', 'and its on_evict');
SELECT is(memo_get('cleared', cache => 'common'), '1', 'a sweep spares the values that hold');
SELECT memo_clear('common'), memo_invalidate_tag('ü');
SELECT is(memo_has('cleared', 'common'), false, 'memo_clear does not');
SET ROLE other;
SELECT is(memo_has('tagged'), false, 'and a superuser''s memo_invalidate_tag reaches every role');
RESET ROLE;

DROP VIEW state, calling, by_position, paging, counters;
SELECT memo_unwrap('folded');
DROP EXTENSION ashmemo;
SELECT gives(call, 112, 1, 'works without the extension: ' || call) FROM calls WHERE call !~ 'memo_|calling|by_position|paging|folded';

SELECT * FROM finish();
