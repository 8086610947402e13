-- memo_configure: options, limits, eviction orders and the timeout.
\ir setup.psql
SELECT plan(53);

CREATE FUNCTION options_of(name text) RETURNS text LANGUAGE sql AS $$
    SELECT (ttl, max_entries, max_bytes, min_bytes, eviction, timeout, shared)::text FROM memo_caches WHERE cache = name
$$;
SELECT memo_configure('c');
SELECT is(options_of(name), '(01:00:00,1000000,1073741824,805306368,fifo,,f)', name || ' starts with finite limits')
FROM unnest('{default,c}'::text[]) AS name;
SELECT memo_configure('c', ttl => '5 min', max_entries => 7, max_bytes => 4000, timeout => '2 s', shared => true);
SELECT is(options_of('c'), '(00:05:00,7,4000,3000,fifo,00:00:02,t)', 'min_bytes follows max_bytes');
SELECT memo_configure('c', eviction => 'lru', min_bytes => 100, timeout => '0');
SELECT is(options_of('c'), '(00:05:00,7,4000,100,lru,,t)', 'options that are left out stay');

CREATE FUNCTION takes_point(point) RETURNS integer LANGUAGE sql RETURN 1;
CREATE FUNCTION gives_text(key text) RETURNS text LANGUAGE sql RETURN key;
CREATE FUNCTION gives_rows(key text) RETURNS SETOF text LANGUAGE sql AS 'SELECT key';
SELECT refuses(format($$memo_configure(%L, ttl => '1 day', %s)$$, name, option), error)
FROM unnest('{c,new}'::text[]) AS name, (VALUES
    ('max_entries => 0', '22023: max_entries is out of range'),
    ('max_bytes => -1', '22023: max_bytes is out of range'),
    ('min_bytes => -1', '22023: min_bytes is out of range'),
    ('max_bytes => 10, min_bytes => 11', '22023: min_bytes is out of range'),
    ($$timeout => '-1 s'$$, '22023: timeout is out of range'),
    ($$eviction => 'mru'$$, '22023: unknown eviction "mru"'),
    ($$eviction => 'gives_text'$$, '42P13: ranking function gives_text(text) returns text'),
    ($$on_evict => 'nothing'$$, '%"nothing" does not exist'),
    ($$on_evict => 'takes_point'$$, '42P13: cannot supply parameter 1 %'),
    ($$on_evict => 'gives_rows'$$, '42809: %is not a plain function')) AS v (option, error);
SELECT refuses(format('memo_configure(%L)', name), '42602: invalid name for a cache')
FROM unnest(ARRAY['', repeat('x', 64)]) AS name;
BEGIN;
SELECT memo_configure('c', ttl => '1 day'), memo_configure('new');
ROLLBACK;
SELECT is(options_of('c'), '(00:05:00,7,4000,100,lru,,t)', 'errors and rollbacks change nothing');
SELECT refuses($$memo_call(twice(1), cache => 'new')$$, '%cache "new" does not exist');

CREATE ROLE pgtap_configure;
SET ROLE pgtap_configure;
SELECT refuses(expression, '42501: permission denied%')
FROM unnest('{memo_configure(),memo_sweep(),memo_reset_stats(),memo_schedule(),memo_unschedule()}'::text[]) AS expression;
RESET ROLE;
DROP ROLE pgtap_configure;

-- A TTL comes from the call, else from the calculation, else from the cache.
SELECT memo_configure('ttl', ttl => '10 min');
CREATE FUNCTION plain() RETURNS boolean LANGUAGE sql STABLE AS 'SELECT tick()';
CREATE FUNCTION own() RETURNS boolean LANGUAGE sql STABLE AS 'SELECT tick()';
SELECT memo_wrap('plain', cache => 'ttl'), memo_wrap('own', '20 min', cache => 'ttl');
SELECT plain(), own(), memo_call(twice(1), '30 min', cache => 'ttl');
SELECT memo_flush();
SELECT is(string_agg(calculation_name || ' ' || expires_at - inserted_at, ', ' ORDER BY expires_at),
          'plain 00:10:00, own 00:20:00, twice 00:30:00', 'the nearest TTL counts')
FROM memo_entries WHERE cache = 'ttl';

-- Eviction.  Keys a to e are set in order, and then d, d, d, b, b and a are read.
CREATE FUNCTION by_hits(access_count bigint) RETURNS bigint LANGUAGE sql RETURN access_count;
CREATE FUNCTION by_key(facts jsonb) RETURNS integer LANGUAGE sql RETURN -ascii(facts ->> 'key');
CREATE FUNCTION by_expiry(expires_at timestamptz) RETURNS timestamptz LANGUAGE sql RETURN expires_at;
CREATE FUNCTION failing(key text) RETURNS integer LANGUAGE sql RETURN 1 / (ascii(key) - ascii('c'));
SET client_min_messages = error;
SELECT format('SELECT memo_configure(%1$L, eviction => %1$L)', eviction),
       format($$SELECT memo_get_or_set(k, twice(1), ttl, cache => %L)
                FROM unnest('{a,b,c,d,e}'::text[], '{5h,1h,4h,2h,3h}'::interval[]) AS u (k, ttl)$$, eviction),
       format($$SELECT memo_get(k, cache => %L) FROM unnest('{d,d,d,b,b,a}'::text[]) AS k$$, eviction),
       format('SELECT memo_configure(%L, max_entries => 2)', eviction),
       format('SELECT is(keys_of(%L), %L, %L)', eviction, kept, 'a tighter limit evicts at once: ' || eviction)
FROM (VALUES ('fifo', 'd e'), ('lru', 'a b'), ('by_hits', 'b d'), ('by_key', 'a b'), ('by_expiry', 'a c'),
             ('failing', 'd e')) AS v (eviction, kept) \gexec
SELECT gives($$memo_get_or_set('a', twice(1), cache => 'fifo')$$, 2, 1, 'an evicted entry has left memory too');

SELECT memo_configure('tenth');
SELECT count(memo_call(twice(n), cache => 'tenth')) FROM generate_series(1, 100) AS n;
CREATE VIEW tenth AS
SELECT min(resource_primary_key::integer) AS first, count(*), sum(bytes) AS bytes FROM memo_entries WHERE cache = 'tenth';
SELECT memo_configure('tenth', max_entries => 100);
SELECT is((first, count)::text, '(1,100)', 'a cache at its limit loses nothing') FROM tenth;
SELECT memo_configure('tenth', max_entries => 85);
SELECT is((first, count)::text, '(20,81)', 'over it, a tenth goes until it is within') FROM tenth;
SELECT memo_configure('tenth', max_bytes => bytes::bigint - 1, min_bytes => bytes::bigint / 81 * 30) FROM tenth;
SELECT is((first, count)::text, '(71,30)', 'over max_bytes, it is cut to min_bytes') FROM tenth;

SELECT memo_set('k' || n, n, '1 min') FROM generate_series(1, 3) AS n;
SELECT memo_configure('fifo', max_entries => 10), memo_sweep();
SET ashmemo.clock_offset = '2 min';
SELECT is(memo_sweep(), 3::bigint, 'memo_sweep returns how many it removed');
RESET ashmemo.clock_offset;

-- The timeout
CREATE FUNCTION nap(seconds float8) RETURNS float8 LANGUAGE plpgsql
AS 'BEGIN PERFORM tick(), pg_sleep(seconds); RETURN seconds; END';
CREATE FUNCTION nap_inside() RETURNS float8 LANGUAGE sql AS $$ SELECT memo_call(nap(60), cache => 'patient') $$;
SELECT memo_configure('hasty', timeout => '100 ms'), memo_configure('patient', timeout => '1 hour');
SELECT refuses(expression, format('57014: canceling computation of %s due to timeout', name)) FROM (VALUES
    ($$memo_call(nap(60), cache => 'hasty')$$, 'nap'),
    ($$memo_get_or_set('k', nap(60), cache => 'hasty')$$, 'nap'),
    ($$memo_call(nap_inside(), cache => 'hasty')$$, 'nap_inside'),
    ($$SELECT item FROM memo_page('SELECT nap(60)', '{nap}', cache => 'hasty')$$, 'memo_page')) AS v (expression, name);
SELECT is(memo_has('k', 'hasty'), false, 'a cancelled computation stores nothing');
SELECT is(sum(pending), 0::numeric, 'and is no longer pending') FROM memo_stats;
SELECT gives($$memo_call(nap(0.2), cache => 'patient')$$, 0.2, 1, 'another cache has its own timeout');
SELECT memo_configure('hasty', timeout => '0');
SELECT gives($$memo_call(nap(0.2), cache => 'hasty')$$, 0.2, 1, 'zero removes the timeout');

SELECT * FROM finish();
