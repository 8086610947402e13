-- Each limit: what is just within it works, and what is past it is computed or refused.
\ir setup.psql
SELECT plan(50);

SELECT memo_set(repeat('k', 65536), 1);
SELECT is(memo_get(repeat('k', 65536), 0), 1, 'a key may have 64 kB');
SELECT is(memo_has(repeat('k', 65535) || 'x'), false, 'and its last byte counts');
SELECT is((SELECT length(k) FROM memo_keys() AS k), 65536, 'it is listed whole');
SELECT refuses(format(call, $$repeat('k', 65537)$$), '54000: key is too long')
FROM unnest(ARRAY['memo_set(%s, 1)', 'memo_get(%s)', 'memo_has(%s)', 'memo_delete(%s)',
                  'memo_get_or_set(%s, twice(1))']) AS call;

CREATE FUNCTION size_of(value text) RETURNS integer LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN length(value); END';
SELECT gives(format($$memo_call(size_of(repeat('x', %s)))$$, size), size, runs, what)
FROM (VALUES (16000000, 1, 'arguments of nearly 16 MB are computed'), (16000000, 0, 'and hit'),
             (17000000, 1, 'larger ones are computed'), (17000000, 1, 'each time')) AS v (size, runs, what);

-- Values
CREATE FUNCTION filler(size integer) RETURNS text LANGUAGE plpgsql STABLE
AS $$ BEGIN PERFORM tick(); RETURN repeat('x', size); END $$;
SELECT gives('length(memo_call(filler(40000000)))', 40000000, runs, 'a value larger than ashmemo.memory is cached')
FROM unnest('{1,0}'::integer[]) AS runs;

CREATE FUNCTION lines(count integer) RETURNS SETOF text LANGUAGE sql STABLE
AS 'SELECT md5(n::text) FROM generate_series(1, count) AS n WHERE (SELECT tick())';
SELECT memo_wrap('lines'),
       memo_view('many', 'SELECT md5(n::text) FROM generate_series(1, 20000) AS n WHERE (SELECT tick())');
SET ashmemo.max_value_size = '64kB';
SET work_mem = '64kB';
SELECT gives(expression, value, runs, format('%s, call %s', expression, attempt))
FROM (VALUES
    ('length(memo_call(filler(60000)))', 60000, 0),
    ('length(memo_call(filler(70000)))', 70000, 1),
    ($$length(memo_get_or_set('large', filler(70000)))$$, 70000, 1),
    ('SELECT count(DISTINCT line) FROM lines(20000) AS line', 20000, 1),
    ('SELECT count(DISTINCT md5) FROM many', 20000, 1),
    ($$SELECT count(*) FROM memo_page('SELECT md5(n::text) FROM generate_series(1, 20000) AS n WHERE (SELECT tick())', '{md5}')$$,
     50, 1)) AS v (expression, value, again),
    LATERAL (VALUES (1, 1), (2, again)) AS a (attempt, runs);
SELECT alike(memo_explain(filler(70000)), '%larger than ashmemo.max_value_size%', 'memo_explain names the limit');
SELECT gives($$memo_set('k', repeat('x', 65536))$$, '', 0, 'memo_set takes a value at the limit');
SELECT refuses($$memo_set('k', repeat('x', 65537))$$, '54000: value is larger than ashmemo.max_value_size');
RESET ashmemo.max_value_size;
RESET work_mem;

-- Tags
CREATE FUNCTION tags(count integer) RETURNS text[] LANGUAGE sql STABLE
RETURN ARRAY(SELECT lpad(n::text, 1024, 't') FROM generate_series(1, count) AS n);
SELECT memo_set('tagged', 1, tags => tags(1000)), memo_call(twice(1), tags => tags(1000));
SELECT gives($$memo_call(twice(1), tags => tags(1000)) + memo_get('tagged', 0)$$, 3, 0, 'an entry may have 1,000 tags of 1 kB');
SELECT memo_invalidate_tag((tags(1000))[1000]);
SELECT gives($$memo_call(twice(1), tags => tags(1000)) + memo_get('tagged', 0)$$, 2, 1, 'and the last of them works');

-- Pages
SELECT is(count(*), 1::bigint, 'a page may have a million rows, and an order 32 items')
FROM memo_page('SELECT 1 AS n', array_fill('n'::text, '{32}'), 1000000);

SELECT refuses(expression, error) FROM (VALUES
    ($$memo_set('k', 1, tags => tags(1001))$$, '54000: too many tags'),
    ($$memo_call(twice(1), tags => tags(1001))$$, '54000: too many tags'),
    ($$memo_wrap('twice', tags => ARRAY[repeat('t', 1025)])$$, '54000: tag is too long'),
    ($$memo_invalidate_tag(repeat('t', 1025))$$, '54000: tag is too long'),
    ($$memo_call(twice(1), vary => tags(1001))$$, '54000: too many settings in vary'),
    ($$memo_page('SELECT 1 AS n', '{n}', 1000001)$$, '22023: page_size is out of range'),
    ($$memo_page('SELECT 1 AS n', '{n}', 0)$$, '22023: page_size is out of range'),
    ($$memo_page('SELECT 1 AS n', array_fill('n'::text, '{33}'))$$, '22023: order_by must have 1 to 32 items'))
    AS v (expression, error);

-- Nesting is bounded by the stack alone.
CREATE FUNCTION depth(n integer) RETURNS integer LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); IF n = 0 THEN RETURN 0; END IF; RETURN 1 + depth(n - 1); END';
SELECT memo_wrap('depth');
SELECT gives('depth(100)', 100, 101, 'cached calls nest 100 deep');
SELECT gives('depth(50) + depth(101)', 151, 1, 'and each level is cached');
SELECT memo_invalidate('depth', 60);
SELECT gives('depth(59)', 59, 0, 'invalidating one level spares those below it');
SELECT gives('depth(101)', 101, 42, 'and ends all above it, which are too deep to list their calls');
SELECT memo_invalidate('twice', 1), memo_set('unrelated', 1);
SELECT gives('depth(101)', 101, 0, 'those do not depend on other functions or keys');
SELECT memo_flush();
SELECT cmp_ok(max(bytes) FILTER (WHERE resource_primary_key ~ '101'), '<=',
              max(bytes) FILTER (WHERE resource_primary_key ~ '10\M'), 'a deep entry is no larger than a shallow one')
FROM memo_entries WHERE calculation_name = 'depth';
SELECT refuses('depth(-1)', '54001: stack depth limit exceeded');
SELECT is(sum(pending), 0::numeric, 'endless recursion leaves nothing pending') FROM memo_stats;
SELECT is_empty($$SELECT FROM pg_locks WHERE locktype = 'userlock' AND pid = pg_backend_pid()$$, 'and no lock');
SELECT gives('depth(102)', 102, 1, 'and the cache goes on');

SELECT * FROM finish();
