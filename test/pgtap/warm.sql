-- memo_warm.
\ir setup.psql
SELECT plan(26);

CREATE TABLE person (id integer PRIMARY KEY, age integer) WITH (autovacuum_enabled = off);
INSERT INTO person SELECT n, 10 * n FROM generate_series(1, 5) AS n;
CREATE FUNCTION age_of(who bigint, plus integer DEFAULT 0) RETURNS integer LANGUAGE sql STABLE
AS 'SELECT age + plus FROM person WHERE id = who AND (SELECT tick())';
CREATE FUNCTION doubled(person) RETURNS integer LANGUAGE sql STABLE AS 'SELECT twice($1.age)';
CREATE FUNCTION upto(n integer) RETURNS SETOF integer LANGUAGE sql STABLE
AS 'SELECT generate_series(1, n) WHERE (SELECT tick())';
CREATE FUNCTION constant() RETURNS integer LANGUAGE sql STABLE AS 'SELECT twice(21)';
SELECT memo_configure('warmed'), memo_watch('person', '{id}');
SELECT memo_wrap('age_of', cache => 'warmed'), memo_wrap('doubled'), memo_wrap('upto'),
       memo_view('ages', 'SELECT sum(age) FROM person WHERE (SELECT tick())');

SELECT format('SELECT gives(%L, %s, %s, %L)', format('memo_warm(%s)', arguments), calls, runs, 'warming ' || what),
       format($$SELECT gives(%L, %s, 0, 'makes the call hit')$$, call, value)
FROM (VALUES
    ('for memo_call', $$'twice', 'SELECT generate_series(1, 250)'$$, 250, 250, 'memo_call(twice(250))', 500),
    ('what is partly warm', $$'twice', 'VALUES (1), (251), (251)'$$, 3, 1, 'memo_call(twice(251))', 502),
    ('with a cast and a default', $$'age_of', 'SELECT id FROM person'$$, 5, 5, 'age_of(3)', 30),
    ('with two arguments', $$'age_of', 'SELECT 1, 5'$$, 1, 1, 'age_of(1, 5)', 15),
    ('records', $$'doubled', 'SELECT p FROM person AS p'$$, 5, 5, 'SELECT sum(doubled(p)) FROM person AS p', 300),
    ('a set', $$'upto', 'SELECT 4'$$, 1, 1, 'SELECT sum(n) FROM upto(4) AS n', 10),
    ('without arguments', $$'constant'$$, 1, 1, 'memo_call(constant())', 42),
    ('a view', $$'ages'$$, 1, 1, 'TABLE ages', 150)) AS v (what, arguments, calls, runs, call, value) \gexec

SELECT gives($$memo_warm('twice', 'SELECT 1 WHERE false')$$, 0, 0, 'no rows, no calls');
SELECT memo_flush();
SELECT is(count(*), 6::bigint, 'a wrapped function is warmed in its own cache') FROM memo_entries WHERE cache = 'warmed';
UPDATE person SET age = 1 WHERE id = 2;
SELECT is(age_of(2), 1, 'a warmed entry follows a write');

SELECT refuses(format('memo_warm(%s)', arguments), error) FROM (VALUES
    ($$'nothing', 'SELECT 1'$$, '42883: %nothing%'),
    ($$'twice', 'SELECT 1, 2'$$, '42883: %twice%'),
    ($$'twice'$$, '42883: %twice%'),
    ($$'twice', 'DELETE FROM person RETURNING id'$$, '%must be a single SELECT statement'),
    ($$'pg_sleep', 'SELECT 0'$$, '%cannot cache function%'),
    ($$'twice', 'VALUES (300), (2000000000)'$$, '22003: integer out of range')) AS v (arguments, error);
SELECT gives('memo_call(twice(300))', 600, 0, 'what was warmed before an error stays');

SELECT * FROM finish();
