-- memo_wrap and memo_unwrap on functions.
\i test/sql/harness.psql
CREATE TABLE item (k int, n int);
INSERT INTO item VALUES (1, 1), (1, 2), (2, 4);

CREATE FUNCTION in_sql(k int DEFAULT 1) RETURNS bigint LANGUAGE sql STABLE STRICT COST 7 PARALLEL SAFE
AS 'SELECT sum(n) FROM item WHERE item.k = in_sql.k AND ran()';
CREATE FUNCTION in_plpgsql(k int) RETURNS bigint LANGUAGE plpgsql SECURITY DEFINER SET work_mem = '1MB'
AS 'BEGIN PERFORM ran(); RETURN (SELECT sum(n) FROM item WHERE item.k = in_plpgsql.k); END';
CREATE FUNCTION in_atomic(k int) RETURNS bigint STABLE
BEGIN ATOMIC SELECT ran(); SELECT sum(n) FROM item WHERE item.k = in_atomic.k; END;
CREATE FUNCTION in_return(k int) RETURNS bigint STABLE RETURN (SELECT sum(n) FROM item WHERE item.k = in_return.k AND ran());
CREATE FUNCTION with_out(INOUT k int, OUT total bigint) LANGUAGE sql STABLE
AS 'SELECT $1, sum(n) FROM item WHERE k = $1 AND ran()';
CREATE FUNCTION polymorphic(VARIADIC a anyarray) RETURNS anyelement LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM ran(); RETURN a[(SELECT min(n) FROM item)]; END';
CREATE FUNCTION scalars(int) RETURNS SETOF int LANGUAGE sql STABLE ROWS 3
AS 'SELECT nullif(n, 2) FROM item WHERE k = $1 AND ran() ORDER BY n DESC';
CREATE FUNCTION items(int) RETURNS SETOF item LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM ran(); RETURN QUERY SELECT * FROM item WHERE k = $1 ORDER BY n; END';
CREATE FUNCTION tabular(wanted int) RETURNS TABLE (a int, b text) STABLE
BEGIN ATOMIC SELECT n, n::text FROM item WHERE k = $1 AND ran() ORDER BY 1; END;
CREATE FUNCTION records() RETURNS SETOF record LANGUAGE sql STABLE AS 'SELECT min(n), max(n) FROM item WHERE ran()';
CREATE FUNCTION internal_uuid() RETURNS uuid LANGUAGE internal AS 'gen_random_uuid';
CREATE FUNCTION internal_series(int, int) RETURNS SETOF int LANGUAGE internal STRICT AS 'generate_series_int4';
CREATE FUNCTION in_c(text) RETURNS text LANGUAGE c STRICT AS '$libdir/fuzzystrmatch', 'soundex';
COMMENT ON FUNCTION in_sql IS 'a comment';
REVOKE EXECUTE ON FUNCTION in_atomic FROM PUBLIC;
GRANT EXECUTE ON FUNCTION in_atomic TO pg_monitor;
CREATE VIEW dependent AS SELECT in_sql(), in_atomic(1);

CREATE VIEW definition AS
SELECT oid, proname, pg_get_functiondef(oid) AS text, proacl::text, proowner, obj_description(oid) AS comment,
       ARRAY(SELECT DISTINCT (refclassid, refobjid, refobjsubid, deptype)::text FROM pg_depend WHERE objid = p.oid ORDER BY 1) AS needs
FROM pg_proc AS p WHERE pronamespace = 'test'::regnamespace AND oid >= 'in_sql'::regproc;
CREATE TABLE original AS TABLE definition;
CREATE VIEW leftovers AS
SELECT (SELECT count(*) FROM memo_calculations) AS calculations,
       (SELECT count(*) FROM pg_proc JOIN pg_language AS l ON l.oid = prolang WHERE lanname LIKE 'ashmemo%') AS wrapped;
CREATE VIEW calls AS SELECT call || '  ->  ' || outcome(call) FROM unnest(ARRAY[
    'in_sql()', 'in_plpgsql(1)', 'in_atomic(k => 1)', 'in_return(1)', 'with_out(1)', 'SELECT total FROM with_out(2)',
    'polymorphic(7, 8)', $$polymorphic('a'::text, 'b')$$, 'ARRAY(SELECT scalars(1))', 'ARRAY(SELECT * FROM scalars(9))',
    'SELECT json_agg(i.n) FROM items(1) AS i', 'ARRAY(SELECT tabular(1))', 'SELECT hi FROM records() AS (lo int, hi int)']) AS call;

-- Only what is marked is cached
SELECT outcome('in_sql()');
SELECT count(memo_wrap(oid::regprocedure::text)) FROM original;
TABLE calls;
UPDATE item SET n = 3 WHERE n = 1;
TABLE calls;
SELECT internal_uuid() = internal_uuid(), ARRAY(SELECT internal_series(1, 3)), ARRAY(SELECT internal_series(1, 3)), in_c('Anne'), in_c('Anne');
SELECT calculation_name, hits, misses FROM memo_stats WHERE calculation_name ~ '^(internal|in_c)' ORDER BY 1;
SELECT outcome('SELECT d FROM dependent AS d'), in_sql(NULL) IS NULL;
SELECT outcome('memo_call(in_sql(2))'), outcome('in_sql(2)');

-- A set that is read in part is not kept in part; another column list is checked again
SELECT outcome('SELECT scalars(1) LIMIT 1'), outcome('SELECT count(*) FROM generate_series(1, 2) AS k, items(k)');
UPDATE item SET n = -n; UPDATE item SET n = -n;
SELECT scalars(1) LIMIT 1;
SELECT outcome('ARRAY(SELECT scalars(1))');
SELECT outcome('SELECT hi FROM records() AS (lo int, hi int)'), outcome('SELECT hi FROM records() AS (lo int, hi date)');
CREATE FUNCTION fields(json) RETURNS SETOF record LANGUAGE internal AS 'json_to_recordset';
SELECT memo_wrap('fields');
SELECT * FROM fields('[{"a": 1, "b": 2}]') AS f (a int), fields('[{"a": 1, "b": 2}]') AS g (b int);
DROP FUNCTION fields;

-- The OID, grants, owner and comment stay; unwrapping restores all the rest
SELECT count(*) FROM definition JOIN original USING (oid, proowner)
WHERE (definition.proacl, definition.comment) IS NOT DISTINCT FROM (original.proacl, original.comment);
SELECT count(memo_unwrap(oid::regprocedure::text)) FROM original;
(TABLE definition EXCEPT TABLE original) UNION ALL (TABLE original EXCEPT TABLE definition);
TABLE leftovers;
SELECT outcome('SELECT d FROM dependent AS d');
DROP VIEW dependent, calls;

-- Wrapping is transactional, and wrapping again replaces the options
BEGIN; SELECT memo_wrap('in_atomic'); ROLLBACK;
TABLE leftovers;
SELECT memo_wrap('in_atomic', ttl => '5 min', tags => '{" a ",a,"",b}', freshness => 'ttl', vary => '{app.x}', shared => true);
TABLE memo_calculations;
SELECT memo_wrap('test.in_atomic(integer)');
TABLE memo_calculations;
TABLE leftovers;

-- A plan made before the wrapping follows it
PREPARE early AS SELECT in_return(1);
EXECUTE early;
SELECT memo_wrap('in_return'), memo_reset_stats();
EXECUTE early; EXECUTE early;
SELECT hits + misses AS calls FROM memo_stats WHERE calculation_name = 'in_return';
SELECT memo_unwrap('in_return');

-- CREATE OR REPLACE takes the new body, in any language, and stays cached
SELECT outcome('in_atomic(1)');
CREATE OR REPLACE FUNCTION in_atomic(k int) RETURNS bigint STABLE RETURN k + ran()::int;
SELECT outcome('in_atomic(1)'), * FROM leftovers;
CREATE OR REPLACE FUNCTION in_atomic(k int) RETURNS bigint LANGUAGE plpgsql AS 'BEGIN PERFORM ran(); RETURN 3; END';
SELECT outcome('in_atomic(1)'), * FROM leftovers;
CREATE OR REPLACE FUNCTION in_atomic(k int) RETURNS bigint LANGUAGE sql AS 'SELECT 4 WHERE ran()';
SELECT outcome('in_atomic(1)');
SELECT replace(pg_get_functiondef('in_atomic'::regproc), '4', '5') AS edited \gset
:edited;
SELECT outcome('in_atomic(1)');
SELECT left(refusal(replace(:'edited', '5', 'no_such_column')), 5);
SELECT memo_unwrap('in_atomic'), pg_get_functiondef('in_atomic'::regproc);

-- An editor gets a BEGIN ATOMIC or RETURN body, or a library's name, and can put it back
SELECT memo_wrap('tabular'), memo_wrap('in_return'), memo_wrap('in_c');
SELECT refusal(pg_get_functiondef(name::regproc)) LIKE 'ACCEPTED%' FROM unnest('{tabular,in_return,in_c}'::text[]) AS name;
SELECT outcome('ARRAY(SELECT tabular(1))'), outcome('in_return(1)'), in_c('Anne'), * FROM leftovers;
SELECT memo_unwrap('tabular'), memo_unwrap('in_return'), memo_unwrap('in_c');
SELECT proname FROM (TABLE definition EXCEPT TABLE original) AS changed ORDER BY 1;

-- ALTER reaches the body; RENAME, SET SCHEMA and DROP leave nothing behind
SELECT memo_wrap('in_return'), memo_wrap('tabular'), memo_wrap('scalars');
CREATE FUNCTION or_zero(n int) RETURNS text STABLE RETURN CASE WHEN ran() THEN coalesce(n, 0) || current_setting('app.unit', true) END;
SELECT memo_wrap('or_zero');
ALTER FUNCTION or_zero SET app.unit = 'kg'; SELECT outcome('or_zero(NULL)');
ALTER FUNCTION or_zero STRICT; SELECT or_zero(NULL) IS NULL;
ALTER FUNCTION or_zero CALLED ON NULL INPUT SET app.unit = 'lb'; SELECT outcome('or_zero(NULL)');
CREATE SCHEMA "Other Schema";
ALTER FUNCTION in_return RENAME TO "New Name";
ALTER FUNCTION "New Name" SET SCHEMA "Other Schema";
SELECT outcome('"Other Schema"."New Name"(1)');
SELECT name FROM memo_calculations ORDER BY name COLLATE "C";
SELECT left(refusal('ALTER TABLE item DROP n'), 5);
DROP FUNCTION scalars, or_zero; TABLE leftovers;
SET client_min_messages = warning;
DROP SCHEMA "Other Schema" CASCADE; TABLE leftovers;
DROP TABLE item CASCADE; TABLE leftovers;
SELECT to_regproc('tabular') IS NULL;
CREATE FUNCTION scalars(int) RETURNS boolean LANGUAGE sql AS 'SELECT ran()';
SELECT outcome('scalars(1)');

-- Recursive calls go through the cache
CREATE FUNCTION fib(n int) RETURNS bigint LANGUAGE plpgsql IMMUTABLE
AS 'BEGIN PERFORM ran(); RETURN CASE WHEN n < 2 THEN n ELSE fib(n - 1) + fib(n - 2) END; END';
CREATE FUNCTION fib_sql(n int) RETURNS bigint LANGUAGE sql STABLE
AS 'SELECT CASE WHEN n < 2 THEN n ELSE fib_sql(n - 1) + fib_sql(n - 2) END WHERE ran()';
CREATE FUNCTION fib_call(n int) RETURNS bigint LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM ran(); RETURN CASE WHEN n < 2 THEN n ELSE memo_call(fib_call(n - 1)) + memo_call(fib_call(n - 2)) END; END';
CREATE FUNCTION endless(n int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN endless(n); END';
SELECT memo_wrap('fib'), memo_wrap('fib_sql'), memo_wrap('endless');
SELECT e.* FROM unnest('{fib(90),fib(90),fib(91),fib_sql(90),memo_call(fib_call(90)),endless(1)}'::text[]) AS call, evaluate(call) AS e;

-- A wrapped function behind an operator, an aggregate, an index and a constraint
CREATE FUNCTION plus(int, int) RETURNS int LANGUAGE sql IMMUTABLE STRICT AS 'SELECT $1 + $2 WHERE test.ran()';
CREATE OPERATOR ### (FUNCTION = plus, LEFTARG = int, RIGHTARG = int);
CREATE AGGREGATE add_up (int) (SFUNC = plus, STYPE = int);
CREATE TABLE checked (n int CHECK (plus(n, n) < 10), g int GENERATED ALWAYS AS (plus(n, 1)) STORED);
CREATE UNIQUE INDEX ON checked (plus(n, 2));
SELECT memo_wrap('plus');
SELECT outcome('1 ### 1'), outcome('SELECT add_up(n) FROM generate_series(1, 4) AS n');
INSERT INTO checked VALUES (1), (2) RETURNING *;
SELECT left(refusal('INSERT INTO checked VALUES (5)'), 5), left(refusal('INSERT INTO checked VALUES (2)'), 5);
REINDEX TABLE checked;
VACUUM (FULL, ANALYZE) checked;
DROP OPERATOR ### (int, int);
