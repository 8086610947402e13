-- memo_stats and memo_entries.
\ir setup.psql
SELECT plan(17);

CREATE FUNCTION counters(name text) RETURNS text LANGUAGE sql AS $$
    SELECT format('%s hits, %s misses, %s bypasses', coalesce(sum(hits), 0), coalesce(sum(misses), 0),
                  coalesce(sum(bypasses), 0))
    FROM memo_stats WHERE cache = name
$$;
SELECT memo_configure(name) FROM unnest('{calls,keys,pages,slow,leaving,stale}'::text[]) AS name;

SELECT memo_call(twice(n), cache => 'calls') FROM unnest('{1,2,1,1,2}'::integer[]) AS n;
SELECT is(counters('calls'), '3 hits, 2 misses, 0 bypasses', 'hits and misses are counted');
SET ashmemo.enabled = off;
SELECT gives($$memo_call(twice(1), cache => 'calls')$$, 2, 1, 'a disabled cache computes');
RESET ashmemo.enabled;
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT memo_call(twice(1), cache => 'calls');
COMMIT;
SELECT is(counters('calls'), '3 hits, 2 misses, 2 bypasses', 'that and a SERIALIZABLE call are bypasses');
SELECT memo_explain(twice(1), cache => 'calls') IS NULL;
SELECT is(counters('calls'), '3 hits, 2 misses, 2 bypasses', 'memo_explain counts as nothing');
SELECT memo_flush();
SELECT results_eq($$SELECT resource, calculation_name, resource_primary_key, access_count, accessed_at > inserted_at
                    FROM memo_entries WHERE cache = 'calls' ORDER BY inserted_at$$,
                  $$VALUES ('public', 'twice', '1', 2::bigint, true), ('public', 'twice', '2', 1, true)$$,
                  'each entry shows its own hits');

SELECT memo_set('k', 1, cache => 'keys');
SELECT memo_get(k, cache => 'keys') FROM unnest('{k,k,other}'::text[]) AS k;
SELECT is(counters('keys'), '2 hits, 1 misses, 0 bypasses', 'memo_get is counted');
SELECT count(*) FROM generate_series(1, 3) AS size, memo_page('SELECT 1 AS n', '{n}', size, cache => 'pages');
SELECT is(counters('pages'), '2 hits, 1 misses, 0 bypasses', 'and so are pages');

CREATE FUNCTION slow() RETURNS bigint LANGUAGE sql
AS $$ SELECT pg_sleep(0.05); SELECT pending FROM memo_stats WHERE cache = 'slow' $$;
SELECT is(memo_call(slow(), cache => 'slow', freshness => 'ttl'), 1::bigint, 'a computation is pending while it runs');
SELECT is((pending, time_saved)::text, '(0,00:00:00)', 'not afterwards, and a miss saves no time')
FROM memo_stats WHERE cache = 'slow';
SELECT memo_call(slow(), cache => 'slow', freshness => 'ttl') FROM generate_series(1, 4);
SELECT memo_flush();
SELECT is(time_saved, 4 * cost_us * interval '1 microsecond', 'each hit saves what the computation took')
FROM memo_stats JOIN ashmemo.entries USING (calculation_name) WHERE calculation_name = 'slow' AND cost_us >= 50000;

CREATE FUNCTION departures(name text) RETURNS text LANGUAGE sql AS $$
    SELECT format('%s evicted, %s expired, %s invalidated', evictions, expirations, invalidations)
    FROM memo_stats WHERE cache = name
$$;
SELECT memo_call(twice(n), n * interval '10 min', cache => 'leaving') FROM generate_series(1, 8) AS n;
SELECT memo_configure('leaving', max_entries => 5);
SELECT memo_invalidate('twice', 8);
SET ashmemo.clock_offset = '55 min';
SELECT memo_sweep();
RESET ashmemo.clock_offset;
SELECT is(departures('leaving'), '3 evicted, 2 expired, 1 invalidated', 'departures are counted by cause');

SELECT memo_call(twice(9), cache => 'stale');
SELECT memo_flush();
SELECT memo_invalidate('twice', 9);
SELECT memo_call(twice(9), cache => 'stale');
SELECT memo_sweep();
SELECT is(departures('stale'), '0 evicted, 0 expired, 1 invalidated', 'an invalidation that a call finds counts once');

SELECT memo_reset_stats('keys');
SELECT is(counters('keys'), '0 hits, 0 misses, 0 bypasses', 'one cache can be reset');
SELECT is(counters('pages'), '2 hits, 1 misses, 0 bypasses', 'without the others');
SELECT memo_reset_stats();
SELECT is_empty($$SELECT FROM memo_stats WHERE time_saved > '0'
                  OR hits + misses + bypasses + evictions + expirations + invalidations <> 0$$, 'or all of them');
SELECT gives($$memo_call(twice(9), cache => 'stale')$$, 18, 0, 'entries outlive a reset');
SELECT is(counters('stale'), '1 hits, 0 misses, 0 bypasses', 'and counting goes on');

SELECT * FROM finish();
