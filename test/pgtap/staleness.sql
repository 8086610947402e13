-- max_staleness forgives others' writes for a while, and nothing else.
\ir setup.psql
SELECT no_plan();

CREATE TABLE item (n integer) WITH (autovacuum_enabled = off);
INSERT INTO item VALUES (1);
SELECT memo_watch('item');
CREATE FUNCTION total() RETURNS integer LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN (SELECT sum(n) FROM item); END';
\set stale 'memo_call(total(), max_staleness => ''10 min'', ttl => ''1 day'', tags => ''{t}'')'
\set exact 'memo_call(total(), ttl => ''1 day'', tags => ''{t}'')'

SELECT gives(:'stale', 1, 1, 'the first call computes');
SELECT gives(:'exact', 1, 0, 'an entry that serves exact callers too');
SET ashmemo.clock_offset = '1 hour';
SELECT gives(:'stale', 1, 0, 'untouched, it is served at any age');

UPDATE item SET n = 2;
SELECT gives(:'stale', 1, 0, 'after a write it is still served');
SELECT alike(memo_explain(total(), max_staleness => '10 min', ttl => '1 day', tags => '{t}'), 'hit: stale%',
             'as memo_explain says');
SELECT memo_flush();
SELECT gives(:'stale', 1, 0, 'also after a flush');
SET ashmemo.clock_offset = '66 min';
UPDATE item SET n = 3;
SELECT gives(:'stale', 1, 0, 'and after another write');
SET ashmemo.clock_offset = '70 min';
SELECT gives(:'stale', 3, 1, 'the bound runs from the first of them');

UPDATE item SET n = 4;
SET ashmemo.clock_offset = '72 min';
SELECT gives(:'stale', 3, 0, 'one caller accepts what');
SELECT gives($$memo_call(total(), max_staleness => '1 min', ttl => '1 day', tags => '{t}')$$, 4, 1,
             'another, with a shorter bound, does not');
UPDATE item SET n = 5;
SELECT gives(:'exact', 5, 1, 'nor an exact one');
UPDATE item SET n = 6;
SELECT gives(:'stale', 5, 0, 'whose entry serves the first as its own did');
SET ashmemo.verify = on;
SELECT gives(:'stale', 5, 0, 'ashmemo.verify takes no offence');
RESET ashmemo.verify;

-- Each of these takes effect at once, on an entry that is being served stale.
CREATE PROCEDURE serve_stale(call text) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM memo_clear();
    UPDATE item SET n = 1;
    COMMIT;
    ASSERT outcome(call) = '1 in 1 runs';
    UPDATE item SET n = 2;
    COMMIT;
    ASSERT outcome(call) = '1 in 0 runs';
END $$;

CALL serve_stale(:'stale');
SELECT memo_invalidate('total');
SELECT gives(:'stale', 2, 1, 'memo_invalidate');
CALL serve_stale(:'stale');
SELECT memo_invalidate_tag('t');
SELECT gives(:'stale', 2, 1, 'memo_invalidate_tag');
CALL serve_stale(:'stale');
SELECT memo_clear();
SELECT gives(:'stale', 2, 1, 'memo_clear');
CALL serve_stale(:'stale');
CREATE OR REPLACE FUNCTION total() RETURNS integer LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN (SELECT max(n) FROM item); END';
SELECT gives(:'stale', 2, 1, 'a new definition');
CALL serve_stale(:'stale');
BEGIN;
UPDATE item SET n = 7;
SELECT gives(:'stale', 7, 1, 'the transaction''s own write');
COMMIT;
CALL serve_stale($$memo_call(total(), max_staleness => '10 min', ttl => '1 min')$$);
SET ashmemo.clock_offset = '74 min';
SELECT gives($$memo_call(total(), max_staleness => '10 min', ttl => '1 min')$$, 2, 1, 'the TTL');

CREATE ROLE regress_reader;
GRANT SELECT ON item TO regress_reader;
CREATE FUNCTION as_reader() RETURNS integer LANGUAGE sql SET role = regress_reader
AS $$ SELECT memo_call(total(), max_staleness => '10 min') $$;
CALL serve_stale('as_reader()');
REVOKE SELECT ON item FROM regress_reader;
SELECT refuses('as_reader()', '42501: permission denied for table item');
DROP ROLE regress_reader;

-- A cached call around it is exact.
CREATE FUNCTION around() RETURNS integer LANGUAGE plpgsql STABLE
AS $$ BEGIN RETURN memo_call(total(), max_staleness => '10 min'); END $$;
CALL serve_stale('around()');
SELECT gives('memo_call(around())', 2, 1, 'a stale value does not get into another call''s entry');
SELECT gives('memo_call(around())', 2, 0, 'which is stored');

-- The other front ends
CREATE FUNCTION expires(call text) RETURNS text LANGUAGE sql SET ashmemo.clock_offset = '84 min'
RETURN gives(call, 2, 1, call || ' is stale until the bound');

CREATE FUNCTION wrapped() RETURNS integer LANGUAGE plpgsql STABLE AS 'BEGIN RETURN total(); END';
SELECT memo_wrap('wrapped', max_staleness => '10 min');
CALL serve_stale('wrapped()');
SELECT expires('wrapped()');
CALL serve_stale('wrapped()');
SELECT gives($$memo_call(wrapped(), max_staleness => '0')$$, 2, 1, 'a caller may ask for better than the default');

SELECT memo_view('totals', 'SELECT total() AS n', max_staleness => '10 min');
CALL serve_stale('SELECT n FROM totals');
SELECT expires('SELECT n FROM totals');
SELECT results_eq('SELECT DISTINCT max_staleness FROM memo_calculations', $$VALUES (interval '10 min')$$,
                  'memo_calculations shows the option');

\set page 'SELECT item -> ''n'' FROM memo_page(''SELECT total() AS n'', ''{n}'', max_staleness => ''10 min'')'
CALL serve_stale(:'page');
SELECT expires(:'page');

CALL serve_stale('wrapped()');
SELECT gives($$memo_warm('wrapped')$$, 1, 1, 'memo_warm accepts nothing stale');
SELECT gives('wrapped()', 2, 0, 'so that callers get its result');

SELECT refuses(call, '22023: max_staleness must not be negative')
FROM unnest(ARRAY[$$memo_call(total(), max_staleness => '-1 s')$$, $$memo_wrap('total', max_staleness => '-1 s')$$,
                  $$SELECT item FROM memo_page('SELECT 1 AS n', '{n}', max_staleness => '-1 s')$$]) AS call;

SELECT * FROM finish();
