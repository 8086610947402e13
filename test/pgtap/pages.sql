-- memo_page.
\ir setup.psql
SELECT plan(69);

CREATE TABLE goods WITH (autovacuum_enabled = off) AS
SELECT id, nullif(id % 5, 0) AS grade, (ARRAY['a', 'B', 'é', '', 'x,"y', NULL])[1 + id % 6] AS name,
       (ARRAY[0.1::float8 + 0.2, 0.3, 'NaN', '-Infinity'])[1 + id % 4] AS weight,
       timestamptz '2024-03-02' + id % 7 * interval '1 microsecond' AS seen, (id % 3)::numeric(5, 2) AS price
FROM generate_series(1, 60) AS id;
SELECT memo_watch('goods');
\set query 'SELECT * FROM goods WHERE (SELECT tick())'

-- All items, page by page.  A statement may be run between pages.
CREATE FUNCTION walk(query text, order_by text[], size integer, between_pages text DEFAULT 'SELECT',
                     ttl interval DEFAULT NULL)
RETURNS jsonb[] LANGUAGE plpgsql AS $$
DECLARE
    items jsonb[];
    page jsonb[];
    after text;
BEGIN
    LOOP
        SELECT array_agg(item), (array_agg(cursor))[count(*)] INTO page, after
        FROM memo_page(query, order_by, size, after, ttl => ttl);
        items := items || page;
        EXIT WHEN page IS NULL OR cardinality(items) > 100000;
        EXECUTE between_pages;
    END LOOP;
    RETURN items;
END
$$;
CREATE FUNCTION sorted(query text, order_by text[]) RETURNS jsonb[] LANGUAGE plpgsql AS $$
DECLARE
    items jsonb[];
BEGIN
    EXECUTE format('SELECT array_agg(to_jsonb(q) ORDER BY %s) FROM (%s) AS q', array_to_string(order_by, ', '), query)
    INTO items;
    RETURN items;
END
$$;
CREATE FUNCTION bag(items jsonb[]) RETURNS jsonb[] LANGUAGE sql
RETURN ARRAY(SELECT item FROM unnest(items) AS item ORDER BY item);

SELECT gives(format($$cardinality(walk(%L, '{id}', 7))$$, :'query'), 60, 1, 'all pages cost one run');
SELECT gives($$(SELECT item FROM memo_page('SELECT twice(4) AS n', '{n}'))$$, '{"n": 8}'::text, 1,
             'a sort column is computed once');
SELECT gives(format($$cardinality(walk(%L, '{id}', 11))$$, :'query'), 60, 0, 'and another page size none');
SELECT is(count(*), 50::bigint, 'a page has 50 rows by default') FROM memo_page(:'query', '{id}');
SELECT is_empty($$SELECT FROM memo_page('SELECT * FROM goods WHERE false', '{id}')$$, 'no rows give an empty page');

SELECT is(walk(:'query', order_by, 7, between_pages, ttl), sorted(:'query', order_by), format('%s, %s', order_by, how))
FROM (VALUES
    (ARRAY['id DESC']),
    (ARRAY['grade', 'id']),
    (ARRAY['grade DESC', 'name', 'id DESC']),
    (ARRAY['grade NULLS FIRST', 'name DESC NULLS LAST', 'id']),
    (ARRAY['name COLLATE "C" DESC', '"id"']),
    (ARRAY['weight', 'seen desc', 'PRICE asc', 'id'])) AS o (order_by), (VALUES
    ('cached', 'SELECT', NULL::interval),
    ('recomputed for each page', 'SELECT memo_clear()', NULL),
    ('never stored', 'SELECT', '0')) AS h (how, between_pages, ttl);

SELECT coalesce((SELECT quote_ident(collname) FROM pg_collation WHERE collname = 'und-x-icu'), '"POSIX"') AS collation \gset
SELECT is(walk(query, order_by, 4), sorted(query, order_by), 'a collation ' || place) FROM (VALUES
    ('in order_by', 'TABLE goods', ARRAY['name COLLATE ' || :'collation', 'id']),
    ('of a column', format('SELECT id, name COLLATE %s FROM goods', :'collation'), '{name,id}')) AS v (place, query, order_by);

SELECT is(bag(walk(query, '{grade}', size, between_pages)), bag(sorted(query, '{grade}')),
          format('ties lose no row: %s by %s, %s', query, size, between_pages))
FROM unnest(ARRAY['SELECT id, grade FROM goods ORDER BY random()', 'SELECT grade FROM goods']) AS query,
     unnest('{1,7}'::integer[]) AS size, unnest(ARRAY['SELECT', 'SELECT memo_clear()']) AS between_pages;

SELECT is(walk(query, '{n DESC}', 999), sorted(query, '{n DESC}'), 'a result of many blocks')
FROM (VALUES ('SELECT n, md5(n::text) FROM generate_series(1, 12000) AS n')) AS v (query);

-- Between two pages
CREATE FUNCTION ids(after text, ttl interval DEFAULT NULL) RETURNS text LANGUAGE sql AS $$
    SELECT string_agg(item ->> 'id', ' ')
    FROM memo_page('SELECT * FROM goods WHERE (SELECT tick())', '{weight,seen,id}', 3, after, ttl => ttl)
$$;
SELECT cursor AS after FROM memo_page(:'query', '{weight,seen,id}', 3) OFFSET 2 \gset
\set next 'format(''ids(%L)'', :''after'')'
SELECT gives(:next, '43 23 51', 0, 'the second page hits');
SET timezone = 'Asia/Kolkata';
SET datestyle = 'SQL, DMY';
SET extra_float_digits = -3;
SELECT is(ids(:'after'), '43 23 51', 'a cursor means the same under other settings');
RESET timezone;
RESET datestyle;
RESET extra_float_digits;
DELETE FROM goods WHERE id = 7;
SELECT gives(:next, '43 23 51', 1, 'a row deleted before the cursor skips none');
INSERT INTO goods (id, weight, seen) SELECT -n, '-Infinity', '2000-01-01' FROM generate_series(1, 5) AS n;
SELECT gives(:next, '43 23 51', 1, 'rows inserted before it repeat none');
DELETE FROM goods WHERE id IN (15, 23);
SELECT gives(:next, '43 51 3', 1, 'its own row may go');
SELECT is(ids(:'after'), '43 51 3', 'and the new entry gives the same page');

SELECT memo_configure('brief');
SELECT count(*) FROM memo_page(:'query', '{id}', ttl => '500 ms', cache => 'brief');
SELECT memo_flush();
SELECT is((SELECT expires_at - inserted_at FROM ashmemo.entries WHERE cache = 'brief'), '500 ms', 'a TTL may be 500 ms');
SET ashmemo.clock_offset = '500 ms';
SELECT gives(format($$ids(%L, '500 ms')$$, :'after'), '43 51 3', 1, 'a cursor outlives such an entry');
RESET ashmemo.clock_offset;

-- Parameters and options
CREATE FUNCTION graded(params text[]) RETURNS bigint LANGUAGE sql AS $$
    SELECT count(*) FROM memo_page('SELECT n FROM generate_series(1, 9) AS n WHERE n > coalesce($1, 8) AND (SELECT tick())',
                                   '{n}', params => params, tags => '{t}')
$$;
SELECT gives(format('graded(%L)', params), rows, runs, format('params %s', params))
FROM (VALUES ('{2}', 7, 1), ('{5}', 4, 1), ('{2}', 7, 0), ('{NULL}', 1, 1)) AS v (params, rows, runs);
SELECT memo_invalidate_tag('t');
SELECT gives($$graded('{2}')$$, 7, 1, 'a tag drops pages');

SELECT matches(:'after'::text, '^[\w-]+$', 'a cursor fits in a URL');
SELECT throws_ok(format('SELECT memo_page(%L, %L, after => %L)', query, order_by, after), '22023', 'invalid cursor', what)
FROM (VALUES
    ('an empty cursor', :'query', '{weight,seen,id}', ''),
    ('a cut cursor', :'query', '{weight,seen,id}', left(:'after', -2)),
    ('a changed cursor', :'query', '{weight,seen,id}', overlay(:'after' PLACING '____' FROM 40)),
    ('a cursor of another query', 'TABLE goods', '{weight,seen,id}', :'after'),
    ('a cursor of another order', :'query', '{weight,seen,id DESC}', :'after')) AS v (what, query, order_by, after);
SELECT refuses(format('SELECT item FROM memo_page(%s)', arguments), error) FROM (VALUES
    ($$'SELECT $1::int AS n', '{n}', 1, (SELECT cursor FROM memo_page('SELECT $1::int AS n', '{n}', params => '{1}')), '{2}'$$,
     '22023: invalid cursor'),
    ($$'TABLE goods', '{}'$$, '22023: order_by must have%'),
    ($$'TABLE goods', NULL$$, '22023: order_by must have%'),
    ($$'TABLE goods', '{NULL}'$$, '22023: invalid item in order_by%'),
    ($$'TABLE goods', '{id + 1}'$$, '22023: invalid item in order_by%'),
    ($$'TABLE goods', '{"id, name"}'$$, '22023: invalid item in order_by%'),
    ($$'TABLE goods', '{id USING <}'$$, '22023: invalid item in order_by%'),
    ($$'TABLE goods', '{id; SELECT 1}'$$, '22023: invalid item in order_by%'),
    ($$'TABLE goods', '{colour}'$$, '42703: %colour%'),
    ($$'SELECT point(1, 2) AS p', '{p}'$$, '42883: %ordering operator%'),
    ($$'DELETE FROM goods RETURNING id', '{id}'$$, '%must be a single SELECT statement'),
    ($$'TABLE goods; TABLE goods', '{id}'$$, '%must be a single SELECT statement'),
    ($$'SELECT $1::int AS n', '{n}'$$, '42P02: the query takes 1 parameters, but params has 0'),
    ($$NULL, '{id}'$$, '22004: %query%')) AS v (arguments, error);
SELECT is(count(*), 1::bigint, 'a query may end in a semicolon and a comment')
FROM memo_page('SELECT 1 AS n; -- one', '{n}');

CREATE ROLE pgtap_pages;
SELECT ids(NULL);
SET ROLE pgtap_pages;
SELECT refuses('ids(NULL)', '42501: permission denied for table goods');
RESET ROLE;
DROP ROLE pgtap_pages;

SELECT * FROM finish();
