-- Bad input gets an error that names the cause and the way out, and changes nothing.
\i test/sql/harness.psql
CREATE TABLE item (n int);
CREATE UNLOGGED TABLE unlogged (n int);
CREATE MATERIALIZED VIEW stored AS SELECT 1 AS n;
CREATE VIEW plain AS SELECT 1 AS n;
CREATE FUNCTION f(int) RETURNS int RETURN 1;
CREATE FUNCTION twin(int) RETURNS int RETURN 1;
CREATE FUNCTION twin(text) RETURNS int RETURN 1;
CREATE FUNCTION namesake() RETURNS int RETURN 1;
CREATE VIEW namesake AS SELECT 1 AS n;
CREATE FUNCTION nothing() RETURNS void LANGUAGE sql AS '';
CREATE FUNCTION on_row() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN END';
CREATE FUNCTION on_event() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN END';
CREATE PROCEDURE act() LANGUAGE sql AS '';
CREATE AGGREGATE add_up (int) (SFUNC = int4pl, STYPE = int);
CREATE VIEW state AS
SELECT ARRAY(SELECT c::text FROM memo_caches AS c ORDER BY 1) AS caches, ARRAY(SELECT c::text FROM memo_calculations AS c) AS calculations,
       (SELECT count(*) FROM pg_class WHERE relnamespace = 'test'::regnamespace AND relkind = 'v') AS views,
       (SELECT count(*) FROM pg_trigger WHERE tgrelid = 'item'::regclass) AS triggers;
CREATE TABLE earlier AS TABLE state;
CREATE FUNCTION refusals(VARIADIC calls text[]) RETURNS SETOF text LANGUAGE sql
AS $$SELECT call || E'\n' || refusal('SELECT ' || call) FROM unnest(calls) AS call$$;

-- Names
SELECT refusals($$memo_wrap('missing')$$, $$memo_wrap('f(text)')$$, $$memo_wrap('nowhere.f')$$, $$memo_wrap('twin')$$,
                $$memo_wrap('namesake')$$, $$memo_wrap('')$$, $$memo_wrap('f(')$$, 'memo_wrap(NULL)',
                $$memo_unwrap('f')$$, $$memo_unwrap('plain')$$, $$memo_unwrap('missing')$$, $$memo_explain_view('plain')$$);

-- What cannot be cached
SELECT refusals($$memo_wrap('nothing')$$, $$memo_wrap('on_row')$$, $$memo_wrap('on_event')$$, $$memo_wrap('act')$$,
                $$memo_wrap('add_up')$$, $$memo_wrap('row_number')$$, $$memo_wrap('item')$$, $$memo_wrap('stored')$$,
                $$memo_wrap('md5(text)')$$, $$memo_wrap('pg_roles')$$, $$memo_wrap('memo_has')$$,
                'memo_call(nothing())', 'memo_call(add_up(1))', 'memo_call(rank() OVER ())');

-- No call
SELECT refusals('memo_call(1)', 'memo_call(f(1) + 1)', 'memo_call(f(1)::bigint)', 'memo_call((SELECT f(1)))',
                'memo_call(n) FROM item', 'memo_explain(1)', 'memo_call(memo_call(f(1)))');

-- Options
SELECT refusals($$memo_call(f(1), freshness => 'soon')$$, $$memo_call(f(1), cache => 'missing')$$,
                $$memo_call(f(1), tags => ARRAY[repeat('x', 2000)])$$,
                $$memo_call(f(1), tags => ARRAY(SELECT generate_series(1, 2000)::text))$$,
                $$memo_call(f(1), vary => '{no_such_setting}')$$,
                $$memo_wrap('f', freshness => '')$$, $$memo_wrap('plain', cache => 'missing')$$,
                $$memo_view('v', 'SELECT 1', freshness => 'soon')$$);

-- Queries
SELECT refusals($$memo_view('v', 'DELETE FROM item RETURNING n')$$, $$memo_view('v', 'SELECT 1; DROP TABLE item')$$,
                $$memo_view('v', '')$$, $$memo_view('v', NULL)$$, $$memo_view(NULL, 'SELECT 1')$$,
                $$memo_view('v', 'SELECT 1 INTO made')$$, $$memo_view('v', 'TABLE missing')$$, $$memo_view('v', 'SELEC')$$,
                $$memo_view('v', 'WITH w AS (DELETE FROM item RETURNING n) TABLE w')$$, $$memo_view('item', 'SELECT 1')$$);

-- Limits and watches
SELECT refusals('memo_configure(max_entries => 0)', $$memo_configure('new', max_entries => -1)$$, 'memo_configure(max_bytes => -1)',
                'memo_configure(max_bytes => 100000, min_bytes => 200000)', $$memo_configure(eviction => 'newest')$$,
                $$memo_configure('')$$, $$memo_watch('item', '{missing}')$$, $$memo_watch('item', '{n,ctid}')$$,
                $$memo_watch('unlogged')$$, $$memo_watch('plain')$$, $$memo_watch('pg_class')$$, 'memo_watch(NULL)', 'memo_watch(1)',
                $$set_config('ashmemo.clock_offset', 'soon', false)$$);

-- Nothing is changed from a read-only transaction
BEGIN READ ONLY;
SELECT refusals($$memo_wrap('f')$$, $$memo_view('v', 'SELECT 1')$$, $$memo_watch('item')$$, $$memo_configure('new')$$);
COMMIT;

SELECT state::text = earlier::text AS unchanged FROM state, earlier;
