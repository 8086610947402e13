-- A cache's on_evict function.
\ir setup.psql
SELECT plan(25);

CREATE TABLE gone (facts jsonb, role name DEFAULT current_user);
CREATE FUNCTION note(facts jsonb) RETURNS void LANGUAGE sql AS 'INSERT INTO gone VALUES (facts)';
CREATE FUNCTION heard(cache text) RETURNS text LANGUAGE sql AS $$
    SELECT string_agg(format('%s:%s', facts ->> 'key', facts ->> 'reason'), ' ' ORDER BY facts ->> 'key')
    FROM gone WHERE facts ->> 'cache' = cache
$$;
CREATE TABLE stock WITH (autovacuum_enabled = off) AS SELECT 1 AS n;
CREATE FUNCTION in_stock() RETURNS integer LANGUAGE sql STABLE AS 'SELECT n FROM stock';
SELECT memo_watch('stock');

-- Each reason has a cache of its name, with a stored and a computed key.
SELECT format($$SELECT memo_configure(%L, on_evict => 'note')$$, reason),
       format($$SELECT memo_get_or_set('computed', in_stock(), '5 min', '{t}', %L)$$, reason),
       'SELECT memo_flush()',
       format($$SELECT memo_set('stored', 1, '5 min', '{t}', %L)$$, reason),
       format($$SELECT memo_set('survivor', 1, cache => %L)$$, reason),
       format($$SELECT is(heard(%L), NULL, 'nothing has left yet')$$, reason),
       action, 'SELECT memo_sweep()', 'RESET ashmemo.clock_offset',
       format('SELECT becomes(%L, %L, %L)', format('heard(%L)', reason), expected, reason),
       format($$SELECT memo_configure(%L, on_evict => '')$$, reason)
FROM (VALUES
    ('expired', $$SET ashmemo.clock_offset = '6 min'$$, 'computed:expired stored:expired'),
    ('size', $$SELECT memo_configure('size', max_entries => 1)$$, 'computed:size stored:size'),
    ('manual', $$SELECT memo_delete('stored', 'manual'), memo_invalidate('in_stock')$$, 'computed:manual stored:manual'),
    ('cleared', $$SELECT memo_clear('cleared')$$, 'computed:cleared stored:cleared survivor:cleared'),
    ('tag', $$SELECT memo_invalidate_tag('t')$$, 'computed:tag stored:tag'),
    ('changed', 'UPDATE stock SET n = 2', 'computed:changed')) AS v (reason, action, expected) \gexec

SELECT memo_configure('unasked', on_evict => 'note');
SELECT memo_call(twice(4), cache => 'unasked'), memo_call(twice(5), '1 s', cache => 'unasked');
SELECT memo_invalidate('twice', 4);
SELECT becomes($$heard('unasked')$$, '4:manual 5:expired', 'the worker tells of departures without a sweep');

SELECT memo_set('k', 1, cache => 'unasked');
BEGIN;
SELECT memo_delete('k', 'unasked');
ROLLBACK;
SELECT memo_configure('unasked', on_evict => '');
SELECT is(memo_delete('k', 'unasked'), true, 'a deletion can be rolled back');
SELECT is(heard('unasked'), '4:manual 5:expired', 'neither that is told, nor one after the function is removed');

-- What the function is told
CREATE TABLE told (facts text);
CREATE FUNCTION by_name(tags text[], access_count bigint, accessed_at timestamptz, expires_at timestamptz,
                        inserted_at timestamptz, reason text, key text)
RETURNS void LANGUAGE sql
AS 'INSERT INTO told VALUES ((key, reason, inserted_at, expires_at, accessed_at, access_count, tags)::text)';
CREATE FUNCTION by_type(text, text, timestamptz, timestamptz, timestamptz, bigint, text[])
RETURNS void LANGUAGE sql AS 'INSERT INTO told VALUES (($1, $2, $3, $4, $5, $6, $7)::text)';
CREATE TABLE wanted (facts text);
SELECT format($$SELECT memo_configure('facts', on_evict => %L)$$, callback),
       'TRUNCATE told, wanted',
       $$SELECT memo_set('k', 1, '7 min', '{a,b}', 'facts')$$,
       $$SELECT memo_get('k', cache => 'facts') FROM generate_series(1, 3)$$,
       'SELECT memo_flush()',
       $$INSERT INTO wanted SELECT ('k', 'manual', inserted_at, inserted_at + '7 min', accessed_at, 3, '{a,b}')::text
         FROM memo_entries WHERE cache = 'facts' AND accessed_at > inserted_at$$,
       $$SELECT memo_delete('k', 'facts')$$,
       format('SELECT is((TABLE told), coalesce((TABLE wanted), ''?''), %L)', 'facts are passed ' || callback)
FROM unnest('{by_name,by_type}'::text[]) AS callback \gexec

-- Whose rights it has
CREATE ROLE pgtap_on_evict;
GRANT EXECUTE ON FUNCTION memo_configure TO pgtap_on_evict;
GRANT INSERT ON gone TO pgtap_on_evict;
SET ROLE pgtap_on_evict;
SELECT memo_configure('rights', on_evict => 'note');
RESET ROLE;
SELECT memo_set(k, 1, cache => 'rights') FROM unnest('{a,b,c}'::text[]) AS k;
SELECT memo_delete('a', 'rights');
SELECT is((SELECT role FROM gone WHERE facts ->> 'cache' = 'rights'), 'pgtap_on_evict',
          'it runs as the role that set it');
SET client_min_messages = error;
DROP OWNED BY pgtap_on_evict;
SELECT is(memo_delete('b', 'rights'), true, 'a caller goes on when that role has lost a right');
DROP ROLE pgtap_on_evict;
SELECT is(memo_delete('c', 'rights'), true, 'or is gone');
SELECT is(heard('rights'), 'a:manual', 'and the function does not borrow the caller''s rights');

-- Failures
CREATE FUNCTION fussy(facts jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM note(facts);
    IF facts ->> 'key' = 'b' THEN RAISE 'not this one'; END IF;
END
$$;
SELECT memo_configure('fussy', on_evict => 'fussy');
SELECT memo_set(k, 1, '1 min', cache => 'fussy') FROM unnest('{a,b,c}'::text[]) AS k;
SET ashmemo.clock_offset = '2 min';
SELECT memo_sweep();
RESET ashmemo.clock_offset;
SELECT is(keys_of('fussy'), '', 'a failure does not stop the sweep');
SELECT is(heard('fussy'), 'a:expired c:expired', 'and undoes only the call that failed');
SELECT memo_set('d', 1, cache => 'fussy');
DROP FUNCTION fussy;
SELECT is(memo_delete('d', 'fussy'), true, 'a dropped function stops no caller');

CREATE FUNCTION refill(key text) RETURNS void LANGUAGE sql AS $$ SELECT memo_set(key, 'again', cache => 'refill') $$;
SELECT memo_configure('refill', on_evict => 'refill');
SELECT memo_set('k', 'first', cache => 'refill');
SELECT memo_delete('k', 'refill');
SELECT is(memo_get('k', cache => 'refill'), 'again', 'the function may use the cache');

SELECT * FROM finish();
