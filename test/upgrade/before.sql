-- On the old server: one of everything that an upgrade has to carry, and valid entries that it must not.
CREATE EXTENSION ashmemo;

-- Only the new server has pgTAP.
SET check_function_bodies = off;
\ir ../pgtap/setup.psql

CREATE ROLE keeper;
CREATE ROLE other;
GRANT CREATE ON SCHEMA public TO keeper;
CREATE FUNCTION reversed(text) RETURNS text LANGUAGE internal IMMUTABLE STRICT AS 'text_reverse';
CREATE TABLE gone (key text, reason text);
CREATE FUNCTION note(key text, reason text) RETURNS void LANGUAGE sql AS 'INSERT INTO gone VALUES ($1, $2)';
CREATE FUNCTION rank_by_key(key text) RETURNS int LANGUAGE sql AS 'SELECT -ascii(key)';
SELECT memo_wrap('reversed'), memo_configure(ttl => '3 hours', max_entries => 5000),
       memo_configure('common', eviction => 'lru', timeout => '1 min', shared => true),
       memo_configure('small', max_entries => 2, eviction => 'rank_by_key', on_evict => 'note'),
       memo_set('a', 1, cache => 'small'), memo_set('z', 1, cache => 'small');

SET ROLE keeper;
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE TYPE pair AS (n int, m mood);
CREATE TABLE item (id int PRIMARY KEY, customer int, amount int);
INSERT INTO item VALUES (1, 1, 10), (2, 2, 40);
CREATE TABLE pinned (k int);
SELECT memo_watch('pinned', '{k}');

CREATE FUNCTION total() RETURNS int LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN (SELECT sum(amount) FROM item WHERE customer = 1); END';
CREATE FUNCTION in_plpgsql() RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN total(); END';
CREATE FUNCTION in_sql() RETURNS int LANGUAGE sql STABLE AS 'SELECT total()';
CREATE FUNCTION atomic() RETURNS int STABLE BEGIN ATOMIC SELECT total(); END;
CREATE FUNCTION set_of() RETURNS SETOF pair LANGUAGE sql STABLE AS $$SELECT total(), 'glad'::mood$$;
CREATE FUNCTION step(state int, event item) RETURNS int LANGUAGE sql STABLE
AS 'SELECT state + event.amount WHERE tick()';
CREATE VIEW wrapped AS SELECT total();
CREATE VIEW calling AS SELECT memo_call(total(), tags => '{calling}');
SELECT memo_wrap(name) FROM unnest('{in_sql,atomic,set_of,wrapped}'::text[]) AS name;
SELECT memo_wrap('in_plpgsql', ttl => '90 min', tags => '{a,b}', cache => 'common', vary => '{work_mem}'),
       memo_view('made', 'SELECT total()'), memo_fold('folded', 'item', 'customer', 'id', 'step', '0');

-- Each gives the amount of customer 1's one item, in one tick.
CREATE TABLE calls AS SELECT unnest(ARRAY[
    'in_plpgsql()', 'in_sql()', 'atomic()', 'SELECT n FROM set_of()', 'TABLE wrapped', 'TABLE made',
    'TABLE calling', 'SELECT state FROM folded(1)', 'memo_call(total())', $$memo_get_or_set('computed', total())$$,
    $$SELECT item -> 'n' FROM memo_page('SELECT total() AS n OFFSET 0', '{n}')$$]) AS call;
CREATE FUNCTION all_give(value int, runs int, description text) RETURNS SETOF text LANGUAGE sql
AS $$SELECT gives(call, value, runs, description || ': ' || call) FROM calls$$;

CREATE TABLE literals AS SELECT unnest(ARRAY[
    $$'välue'::text$$, '1.50', '0.1::float8 + 0.2', 'NULL::int', $$'{"a": [1]}'::jsonb$$, $$'\x00ff'::bytea$$,
    $$timestamptz '2024-01-02 03:04+05'$$, $$interval '1 mon -2 days'$$, $$'{[1,3)}'::int4multirange$$,
    $$(7, 'sad')::pair$$, $$'{sad,glad}'::mood[]$$, $$repeat('0123456789', 20000)$$]) AS literal;
SELECT format('SELECT memo_set(%L, %s)', literal, literal) FROM literals \gexec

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
SELECT c::text AS line FROM memo_calculations AS c
UNION ALL SELECT c::text FROM memo_caches AS c
UNION ALL SELECT (role, cache, resource_primary_key, tags, inserted_at, expires_at)::text
          FROM memo_entries WHERE calculation_name = 'memo_set';
CREATE TABLE state_before AS TABLE state;
