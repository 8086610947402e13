-- On the old server, or with the last release: one of everything that an upgrade has to carry, and valid entries that it must not.
CREATE EXTENSION ashmemo;

-- Only the new server has pgTAP.
SET check_function_bodies = off;
\ir ../pgtap/setup.psql

CREATE ROLE keeper;
CREATE ROLE other;
GRANT CREATE ON SCHEMA public TO keeper;
CREATE FUNCTION reversed(text) RETURNS text LANGUAGE internal IMMUTABLE STRICT AS 'text_reverse';
CREATE FUNCTION sound(text) RETURNS text LANGUAGE c IMMUTABLE STRICT AS '$libdir/fuzzystrmatch', 'soundex';
CREATE FUNCTION other_pl() RETURNS language_handler LANGUAGE c AS '$libdir/plpgsql', 'plpgsql_call_handler';
CREATE TRUSTED LANGUAGE other_pl HANDLER other_pl;
\ir grants.sql
CREATE TABLE gone (key text, reason text);
CREATE FUNCTION note(key text, reason text) RETURNS void LANGUAGE sql AS 'INSERT INTO gone VALUES ($1, $2)';
CREATE FUNCTION rank_by_key(key text) RETURNS int LANGUAGE sql AS 'SELECT -ascii(key)';
SELECT memo_wrap('reversed'), memo_wrap('sound'), memo_configure(ttl => '3 hours', max_entries => 5000),
       memo_configure('common', eviction => 'lru', timeout => '1 min', shared => true),
       memo_configure('small', max_entries => 2, eviction => 'rank_by_key', on_evict => 'note'),
       memo_set('a', 1, cache => 'small'), memo_set('z', 1, cache => 'small');

SET ROLE keeper;
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE TYPE pair AS (n int, m mood);
CREATE TABLE item (id int PRIMARY KEY, customer int, amount int);
INSERT INTO item VALUES (1, 1, 10), (2, 2, 40);
CREATE TABLE sale AS SELECT customer, amount FROM item;
CREATE TABLE pinned (k int);
SELECT memo_watch('pinned', '{k}');

CREATE FUNCTION total() RETURNS int LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN (SELECT sum(amount) FROM item WHERE customer = 1); END';
CREATE FUNCTION in_plpgsql() RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN total(); END';
CREATE FUNCTION in_sql() RETURNS int LANGUAGE sql STABLE AS 'SELECT total()';
CREATE FUNCTION atomic() RETURNS int STABLE BEGIN ATOMIC SELECT total(); END;
CREATE FUNCTION returned() RETURNS int STABLE SECURITY DEFINER SET work_mem = '1MB' RETURN total();
CREATE FUNCTION in_other() RETURNS int LANGUAGE other_pl STABLE AS 'BEGIN RETURN total(); END';
CREATE FUNCTION set_of() RETURNS SETOF pair LANGUAGE sql STABLE AS $$SELECT total(), 'glad'::mood$$;
CREATE FUNCTION step(state int, event item) RETURNS int LANGUAGE sql STABLE
AS 'SELECT state + event.amount WHERE tick()';
CREATE VIEW wrapped AS SELECT total();
CREATE VIEW calling AS SELECT memo_call(total(), tags => '{calling}');
CREATE VIEW by_position AS SELECT memo_call(total(), '1 hour', '{x}', 'default', 'exact', '{work_mem}');
CREATE VIEW paging AS
SELECT item -> 'n' AS n
FROM memo_page('SELECT total() + $1::int AS n OFFSET 0', '{n}', 5, NULL, '{0}', '1 hour', '{x}', 'default', 'exact', '{work_mem}');
CREATE TABLE stock AS SELECT id, 0 AS n FROM generate_series(1, 3) AS id;
CREATE FUNCTION counted(n int) RETURNS int LANGUAGE sql STABLE AS 'SELECT n WHERE tick()';
CREATE VIEW simple AS SELECT id, n, counted(n) FROM stock;
CREATE VIEW simple_twin AS SELECT id, n, counted(n) FROM stock;
GRANT SELECT ON simple TO other;
CREATE VIEW counters AS SELECT * FROM memo_stats;

-- Only inlining makes this function fit for an index.
CREATE FUNCTION next_to(n int) RETURNS int LANGUAGE sql AS 'SELECT n + 1';
CREATE TABLE indexed (n int);
CREATE UNIQUE INDEX ON indexed (next_to(n));
INSERT INTO indexed VALUES (1);

SELECT memo_wrap(name) FROM unnest('{in_sql,atomic,returned,in_other,set_of,wrapped,simple,next_to}'::text[]) AS name;
SELECT memo_wrap('in_plpgsql', ttl => '90 min', tags => '{a,b}', cache => 'common', vary => '{work_mem}'),
       memo_view('sums', 'SELECT customer, sum(amount) FROM sale GROUP BY 1'),
       memo_view('made', 'SELECT total()'), memo_fold('folded', 'item', 'customer', 'id', 'step', '0');

-- Each gives the amount of customer 1's one item, in one tick.
CREATE TABLE calls AS SELECT unnest(ARRAY[
    'in_plpgsql()', 'in_sql()', 'atomic()', 'returned()', 'in_other()',
    'TABLE by_position', 'TABLE paging', 'SELECT n FROM set_of()', 'TABLE wrapped', 'TABLE made',
    'TABLE calling', 'SELECT state FROM folded(1)', 'memo_call(total())', $$memo_get_or_set('computed', total())$$,
    $$SELECT item -> 'n' FROM memo_page('SELECT total() AS n OFFSET 0', '{n}')$$]) AS call;
CREATE FUNCTION all_give(value int, runs int, description text) RETURNS SETOF text LANGUAGE sql
AS $$SELECT gives(call, value, runs, description || ': ' || call) FROM calls$$;

CREATE TABLE literals AS SELECT unnest(ARRAY[
    $$'välue'::text$$, '1.50', '0.1::float8 + 0.2', 'NULL::int', $$'{"a": [1]}'::jsonb$$, $$'\x00ff'::bytea$$,
    $$timestamptz '2024-01-02 03:04+05'$$, $$interval '1 mon -2 days'$$, $$'{[1,3)}'::int4multirange$$,
    $$(7, 'sad')::pair$$, $$'{sad,glad}'::mood[]$$, $$repeat('0123456789', 20000)$$]) AS literal;
SELECT format('SELECT memo_set(%L, %s)', literal, literal) FROM literals \gexec
CREATE FUNCTION every_value_is_kept() RETURNS SETOF text LANGUAGE sql AS $$
    SELECT format('SELECT ok(memo_has(%1$L) AND memo_get(%1$L, CASE WHEN false THEN %1$s END)::text '
                  'IS NOT DISTINCT FROM (%1$s)::text, %2$L)', literal, 'keeps ' || literal)
    FROM literals
$$;

CREATE FUNCTION page(after text) RETURNS TABLE (item jsonb, cursor text) LANGUAGE sql
AS $$SELECT * FROM memo_page('SELECT n FROM generate_series(1, 9) AS n', '{n}', 2, after)$$;
CREATE FUNCTION page_after(cursor text) RETURNS text LANGUAGE sql
AS $$SELECT string_agg(item ->> 'n', ' ') FROM page($1)$$;
CREATE TABLE cursors AS SELECT cursor FROM page(NULL) OFFSET 1;
CREATE TABLE channels AS SELECT memo_observe(tag => 'observed') AS channel;

SELECT memo_set('untagged before', 1, tags => '{before}'), memo_set('deleted before', 1),
       memo_set('expired', 1, ttl => '0'), memo_set('tagged', 1, tags => '{ü,x}'), memo_set('deleted', 1),
       memo_set('replaced', 1), memo_set('tagged', 1, tags => '{ü}', cache => 'common'),
       memo_set('cleared', 1, cache => 'common');
SELECT memo_invalidate_tag('before'), memo_delete('deleted before');
SELECT memo_set('tagged again', 1, tags => '{before}');
SET ROLE other;
SELECT memo_set('tagged', 2, tags => '{ü}');
SET ROLE keeper;

SELECT count(outcome(call)) FROM calls, generate_series(1, 3);
SELECT memo_call(twice(1), freshness => 'ttl');
SELECT memo_flush();
DO $$
BEGIN
    ASSERT (SELECT every(outcome(call) = '10 in 0 runs') FROM calls), 'a call does not hit';
    ASSERT (SELECT count(*) FROM memo_entries WHERE calculation_name <> 'memo_set') > (SELECT count(*) FROM calls),
        'an entry is not in the table';
END
$$;
RESET ROLE;

CREATE VIEW state AS
SELECT (calculation_name, kind, name, schema, cache, ttl, tags, freshness, vary, shared)::text AS line
FROM memo_calculations
UNION ALL SELECT (cache, ttl, max_entries, max_bytes, min_bytes, eviction, on_evict, timeout, shared)::text
          FROM memo_caches
UNION ALL SELECT (role, cache, resource_primary_key, tags, inserted_at, expires_at)::text
          FROM memo_entries WHERE calculation_name = 'memo_set';
CREATE TABLE state_before AS TABLE state;
