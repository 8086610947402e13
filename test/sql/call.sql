-- memo_call over all kinds of functions, arguments, results and contexts.
\i test/sql/harness.psql

-- Every language and volatility, constant arguments included
CREATE FUNCTION sql_immutable(n int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT n WHERE ran()';
CREATE FUNCTION sql_inlinable(n int) RETURNS int LANGUAGE sql STABLE AS 'SELECT n + ran()::int';
CREATE FUNCTION sql_atomic(n int) RETURNS int BEGIN ATOMIC SELECT ran(); SELECT n; END;
CREATE FUNCTION pl_immutable(n int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN PERFORM ran(); RETURN n; END';
CREATE FUNCTION pl_volatile(n int) RETURNS int LANGUAGE plpgsql AS 'BEGIN PERFORM ran(); RETURN n; END';
CREATE FUNCTION pl_strict(n int) RETURNS int LANGUAGE plpgsql STRICT AS 'BEGIN PERFORM ran(); RETURN 0; END';
CREATE FUNCTION calls(VARIADIC calls text[]) RETURNS SETOF text LANGUAGE sql
AS $$SELECT call || '  ->  ' || outcome(format('memo_call(%s)', call), call) FROM unnest(calls) AS call$$;
SELECT calls('sql_immutable(1)', 'sql_inlinable(1)', 'sql_atomic(1)', 'pl_immutable(1)', 'pl_volatile(1)',
             'pl_volatile(2)', 'pl_volatile(1)', 'pl_volatile(NULL)', 'pl_volatile(0)', 'pl_strict(1)');
SELECT * FROM evaluate('memo_call(pl_strict(NULL))');
SELECT memo_call(gen_random_uuid()) = memo_call(gen_random_uuid()), gen_random_uuid() = gen_random_uuid();
SELECT memo_call(upper('a')), memo_call(format('%s %s', 1, 'b')), memo_call(concat(VARIADIC ARRAY[1, 2])), memo_call(concat(ARRAY[1, 2]));

-- Defaults, named and variadic arguments: one call has one entry, however it is spelled
CREATE FUNCTION spell(a int, b text DEFAULT 'b', c int DEFAULT 3) RETURNS text LANGUAGE sql STABLE
AS 'SELECT concat(a, b, c) WHERE ran()';
CREATE FUNCTION total(VARIADIC n int[]) RETURNS bigint LANGUAGE sql STABLE AS 'SELECT sum(i) FROM unnest(n) AS i WHERE ran()';
SELECT calls('spell(1)', 'spell(1, c => 3)', 'spell(c => 3, a => 1)', 'spell(c => 1, a => 3)', 'test.spell(1::smallint)',
             'total(1, 2)', $$total(VARIADIC '{1,2}')$$, 'total(1, 2, 3)');

-- Arguments that are equal, or have the same bytes, but are not the same
CREATE FUNCTION show(a anyelement) RETURNS text LANGUAGE plpgsql STABLE
AS $$BEGIN PERFORM ran(); RETURN concat(pg_typeof(a), ' ', a); END$$;
CREATE FUNCTION two(a text, b text) RETURNS text LANGUAGE sql STABLE AS $$SELECT format('%L %L', a, b) WHERE ran()$$;
CREATE FUNCTION before(a text, b text) RETURNS boolean LANGUAGE sql STABLE AS 'SELECT a < b WHERE ran()';
CREATE FUNCTION as_json(a anyelement) RETURNS json LANGUAGE plpgsql STABLE AS 'BEGIN PERFORM ran(); RETURN to_json(a); END';
CREATE DOMAIN positive AS int CHECK (VALUE > 0);
SELECT calls('show(1.0)', 'show(1.00)', 'show(1)', 'show(1::oid)', 'show(1::positive)', $$show(date '2000-01-02')$$,
             'show(0::float8)', $$show('-0'::float8)$$, $$show(interval '1 day')$$, $$show(interval '24 hours')$$,
             $$show('{1,2}'::int[])$$, $$show('[0:1]={1,2}'::int[])$$, $$show('{{1},{2}}'::int[])$$,
             'show(NULL::int)', 'show(NULL::text)', $$show(''::text)$$,
             $$two('ab', 'c')$$, $$two('a', 'bc')$$, $$two('a', NULL)$$, $$two(NULL, 'a')$$,
             $$before('a' COLLATE "C", 'B')$$, $$before('a' COLLATE "und-x-icu", 'B')$$);
SELECT outcome('SELECT memo_call(as_json(r)) FROM (SELECT 1 AS a) AS r'),
       outcome('SELECT memo_call(as_json(r)) FROM (SELECT 1 AS b) AS r');
SELECT outcome('SELECT memo_call(as_json(r)) FROM (SELECT s FROM (SELECT 1 AS a) AS s) AS r'),
       outcome('SELECT memo_call(as_json(r)) FROM (SELECT s FROM (SELECT 1 AS b) AS s) AS r');

-- An argument's type is altered
CREATE TYPE mood AS ENUM ('sad');
CREATE TYPE pair AS (mood mood, n int);
SELECT calls('as_json((enum_first(NULL::mood), 1)::pair)');
ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'; SELECT calls('as_json((enum_first(NULL::mood), 1)::pair)');
SELECT memo_call(as_json(ROW(enum_first(NULL::mood))));
ALTER TYPE mood RENAME VALUE 'blue' TO 'sad'; SELECT memo_call(as_json(ROW(enum_first(NULL::mood))));
ALTER TYPE pair RENAME ATTRIBUTE n TO m; SELECT calls('as_json((enum_first(NULL::mood), 1)::pair)');

-- Results keep their type
CREATE FUNCTION same(a anyelement) RETURNS anyelement LANGUAGE plpgsql STABLE AS 'BEGIN PERFORM ran(); RETURN a; END';
CREATE FUNCTION split(n int, OUT half int, OUT rest text) LANGUAGE sql STABLE AS 'SELECT n / 2, (n % 2)::text WHERE ran()';
CREATE FUNCTION anonymous(n int) RETURNS record LANGUAGE plpgsql STABLE
AS $$BEGIN PERFORM ran(); RETURN (n, 'x'::text, ARRAY[2]); END$$;
CREATE FUNCTION expanded(n int) RETURNS int[] LANGUAGE plpgsql STABLE
AS $$DECLARE a int[] := '{}'; BEGIN PERFORM ran(); FOR i IN 1..n LOOP a[i] := i; END LOOP; RETURN a; END$$;
CREATE FUNCTION series(n int) RETURNS SETOF int LANGUAGE sql STABLE AS 'SELECT generate_series(1, n) WHERE ran()';
SELECT calls('same(true)', 'same(1::smallint)', 'same(-1::bigint)', 'same(1.50)', $$same('a'::name)$$, $$same('a'::char(3))$$,
             $$same(md5('')::uuid)$$, $$same(point(1, 2))$$, $$same('{"a": [1.0]}'::jsonb)$$, $$same('{"a":  1}'::json)$$,
             $$same('{a,NULL}'::text[])$$, $$same('{}'::int[])$$, $$same(numrange(1, 2))$$, 'same(5::positive)',
             $$same('(sad,)'::pair)$$, $$same('{"(sad,1)",NULL}'::pair[])$$, 'same(NULL::pair)', $$same('(,)'::pair)$$,
             'split(7)', 'anonymous(1)', 'expanded(3)');
SELECT pg_typeof(memo_call(same(5::positive))), (memo_call(same('(sad,1)'::pair))).m, (memo_call(expanded(3)))[2];
SELECT * FROM memo_call(same('(sad,1)'::pair));
SELECT * FROM memo_call(split(7)) AS (half int, rest text);
SELECT outcome('ARRAY(SELECT memo_call(series(3)))'), outcome('ARRAY(SELECT memo_call(series(0)))');

-- An array that PL/pgSQL changes in place is not the cached one
DO $$
DECLARE
    a int[] := memo_call(expanded(3));
BEGIN
    a[1] := 0;
    RAISE NOTICE '% % %', a, memo_call(expanded(3)), memo_call(total(VARIADIC a));
    a[2] := 0;
    RAISE NOTICE '%', memo_call(total(VARIADIC a));
END $$;

-- TOAST: an argument counts by its content, in full, and a result holds no pointer
CREATE TABLE blob (id int, body text);
INSERT INTO blob SELECT 1, string_agg(md5(i::text), '') FROM generate_series(1, 10000) AS i;
INSERT INTO blob VALUES (2, repeat('x', 100000));
CREATE FUNCTION tail(body text) RETURNS text LANGUAGE sql STABLE AS 'SELECT right(body, 3) WHERE ran()';
CREATE FUNCTION blob_row(int) RETURNS blob LANGUAGE sql STABLE AS 'SELECT * FROM blob WHERE id = $1 AND ran()';
CREATE FUNCTION blob_body(int) RETURNS text LANGUAGE sql STABLE AS 'SELECT body FROM blob WHERE id = $1 AND ran()';
SELECT calls('tail((SELECT body FROM blob WHERE id = 1))', $$tail((SELECT body || '' FROM blob WHERE id = 1))$$,
             'tail((SELECT body FROM blob WHERE id = 2))', $$tail(repeat('x', 100000))$$, $$tail(repeat('x', 99999) || 'y')$$);
\set blobs 'SELECT md5((memo_call(blob_row(1), freshness => ''ttl'')).body), md5(memo_call(blob_body(1), freshness => ''ttl''));'
SELECT md5(body) FROM blob WHERE id = 1;
:blobs
DELETE FROM blob;
VACUUM blob;
:blobs

-- Records' typmods mean nothing in another backend
CREATE FUNCTION nested() RETURNS record LANGUAGE plpgsql AS $$BEGIN RETURN (ROW('x'::text, 2), ARRAY[ROW(3)]); END$$;
SELECT memo_call(nested());
\connect
LOAD 'ashmemo';
SET search_path = test, public; SET track_functions = 'pl';
SET DateStyle = 'ISO, MDY'; SET IntervalStyle = 'postgres'; SET TimeZone = 'UTC';
SELECT to_json(r) FROM (SELECT 'another'::text AS shape, 1.5 AS first) AS r;
SELECT outcome('to_json(memo_call(split(7)))'), outcome('to_json(memo_call(anonymous(1)))');
SELECT outcome('SELECT memo_call(as_json(r)) FROM (SELECT 1 AS c) AS r');
SELECT (evaluate('to_json(memo_call(nested()))')).answer;

-- A NULL result is cached; an error is not
CREATE FUNCTION invert(n int) RETURNS int LANGUAGE plpgsql STABLE PARALLEL SAFE
AS $$BEGIN RAISE NOTICE 'invert(%)', n; RETURN 1 / n; END$$;
SELECT memo_call(invert(NULL)) IS NULL FROM generate_series(1, 2);
SELECT (evaluate('memo_call(invert(0))')).answer FROM generate_series(1, 2);

-- An argument is evaluated once a call, hit or miss
CREATE SEQUENCE counter;
SELECT sum(memo_call(invert((nextval('counter') * 0 + 1)::int))), currval('counter') FROM generate_series(1, 3);

-- Contexts.  sql_inlinable(1) has its entry, so nothing here may run it.
CREATE VIEW in_view AS SELECT memo_call(sql_inlinable(1)) AS n;
CREATE FUNCTION in_sql() RETURNS int LANGUAGE sql STABLE AS 'SELECT memo_call(sql_inlinable(1))';
CREATE FUNCTION in_atomic() RETURNS int STABLE RETURN memo_call(sql_inlinable(1));
CREATE FUNCTION in_set() RETURNS SETOF int LANGUAGE sql STABLE AS 'SELECT memo_call(sql_inlinable(1))';
CREATE FUNCTION in_plpgsql() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN memo_call(sql_inlinable(1)); END';
SELECT context, answer, runs FROM (VALUES
    ('view', 'TABLE in_view'),
    ('SQL function', 'in_sql()'),
    ('BEGIN ATOMIC', 'in_atomic()'),
    ('inlined set', 'SELECT * FROM in_set()'),
    ('PL/pgSQL', 'in_plpgsql()'),
    ('FROM', 'SELECT * FROM memo_call(sql_inlinable(1))'),
    ('WHERE', 'SELECT g FROM generate_series(1, 3) AS g WHERE g = memo_call(sql_inlinable(1))'),
    ('CTE', 'WITH c AS (SELECT memo_call(sql_inlinable(1))) TABLE c'),
    ('GROUP BY', 'SELECT memo_call(sql_inlinable(n)) FROM unnest(ARRAY[1, 1]) AS n GROUP BY 1 ORDER BY 1'),
    ('aggregate', 'SELECT memo_call(sql_inlinable(count(*)::int))'),
    ('window', 'SELECT sum(memo_call(sql_inlinable(1))) OVER ()'),
    ('LIMIT', 'ARRAY(SELECT generate_series(1, 5) LIMIT memo_call(sql_inlinable(1)))'),
    ('argument', 'memo_call(sql_inlinable(memo_call(sql_inlinable(1)) - 1))'),
    ('named', 'MEMO_CALL(ttl => NULL, call => sql_inlinable(1))'),
    ('CASE', 'CASE WHEN random() < 2 THEN 0 ELSE memo_call(invert(0)) END')) AS v (context, expression),
    evaluate(expression);

-- Prepared statements, past the switch to a generic plan, with an option as a parameter
PREPARE ask (int, interval) AS SELECT memo_call(invert($1), ttl => $2);
SELECT format($$EXECUTE ask(%s, '1 hour')$$, n) FROM unnest('{1,2,1,2,1,2,1,3,3}'::int[]) AS n \gexec

-- Writing statements and column defaults
CREATE TABLE kept (n int, d int DEFAULT memo_call(invert(1)));
INSERT INTO kept VALUES (memo_call(invert(2))) RETURNING *;
UPDATE kept SET n = memo_call(invert(d)) RETURNING *;
COPY kept (n) FROM stdin;
5
\.
CREATE TABLE copied AS SELECT memo_call(invert(d)) FROM kept;
TABLE copied;

-- A plan that is otherwise parallel stays so
CREATE TABLE many WITH (parallel_workers = 2, autovacuum_enabled = off) AS SELECT i % 3 + 1 AS n FROM generate_series(1, 300) AS i;
SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
EXPLAIN (COSTS OFF) SELECT sum(memo_call(invert(n))) FROM many WHERE n < 2;
SELECT sum(memo_call(invert(n))) FROM many WHERE n < 2;
