-- What the mode "auto" takes and lets go.  The costly statement takes milliseconds on any machine.
\i test/sql/harness.psql
CREATE TABLE item (k int PRIMARY KEY, v int);
INSERT INTO item SELECT g, 0 FROM generate_series(1, 10) AS g;
CREATE FUNCTION slow(n int) RETURNS bigint LANGUAGE plpgsql STABLE
AS 'BEGIN RETURN (SELECT count(*) FROM generate_series(1, n)); END';
SELECT memo_watch('item', '{k,v}'), memo_reset_statements();
CREATE VIEW shapes AS SELECT query, state, reason, hits > 0 AS has_hit FROM memo_statements WHERE query ~ 'slow|random';
\set shapes 'SELECT * FROM shapes ORDER BY query COLLATE "C" /* memo off */'
\set costly 'SELECT v, slow(20000) FROM item WHERE k = '
SET ashmemo.statements = 'auto';

-- What is costly and repeats is taken, and stays right
:costly 1; :costly 1;
:shapes;
\set ECHO errors
\o /dev/null
SELECT :'costly' || 1 FROM generate_series(1, 20) \gexec
\o
\set ECHO all
:shapes;
UPDATE item SET v = 1 WHERE k = 1;
:costly 1;

-- Its values are stored only when they come again
\set entries 'SELECT memo_flush(); SELECT count(*) FROM memo_entries JOIN memo_statements ON resource = shape WHERE query ~ ''slow'';'
:costly 2; :costly 3;
:entries
:costly 2;
:entries

-- What never repeats is declined, and so is what cannot be exact
\set ECHO errors
\o /dev/null
SELECT format('SELECT slow(1000), %s', g) FROM generate_series(1, 1010) AS g \gexec
SELECT 'SELECT random()' FROM generate_series(1, 3) \gexec
\o
\set ECHO all
:shapes;

-- What stops paying is let go, and its entries with it
SET ashmemo.clock_offset = '5 s';
PREPARE costly AS :costly 1;
\set ECHO errors
\o /dev/null
SELECT 'UPDATE item SET v = v + 1 WHERE k = 1', :'costly' || 1 FROM generate_series(1, 110) \gexec
\o
\set ECHO all
:shapes;
DO $$ BEGIN
    WHILE EXISTS (SELECT FROM memo_entries WHERE calculation_name = 'statement') LOOP
        PERFORM pg_sleep(0.02);
    END LOOP;
END $$;

-- It is tried again later, also where it was prepared meanwhile
EXECUTE costly;
SET ashmemo.clock_offset = '10 min';
\set ECHO errors
\o /dev/null
SELECT 'EXECUTE costly' FROM generate_series(1, 20) \gexec
\o
\set ECHO all
SELECT state, reason FROM shapes WHERE query ~ 'item' /* memo off */;

-- A shape that hits is let go if writers pay more, and the watches that only it needed end
RESET ashmemo.clock_offset;
CREATE TABLE busy (k int, v int) WITH (autovacuum_enabled = off);
CREATE TABLE both_read (k int, v int);
CREATE FUNCTION keys() RETURNS bigint LANGUAGE sql STABLE AS 'SELECT count(k) FROM both_read';
SELECT memo_reset_statements(), memo_call(keys());
CREATE VIEW watched AS SELECT relation, logged_columns FROM memo_watched
WHERE relation IN ('busy'::regclass, 'both_read'::regclass);
\set watched 'SELECT * FROM watched ORDER BY relation::text COLLATE "C" /* memo off */'
\set costly 'SELECT slow(20000), (SELECT sum(v) FROM busy WHERE k < 0), (SELECT sum(v) FROM both_read)'
\set ECHO errors
\o /dev/null
SELECT :'costly' FROM generate_series(1, 20) \gexec
DO $$ BEGIN
    WHILE (SELECT count(*) FROM watched WHERE logged_columns @> '{v}') < 2 LOOP
        PERFORM pg_sleep(0.02);
    END LOOP;
END $$;
SELECT :'costly' FROM generate_series(1, 5) \gexec
\o
\set ECHO all
SELECT memo_sweep() >= 0;
SELECT state, reason, has_hit FROM shapes /* memo off */;
:watched;
\set ECHO errors
\o /dev/null
SELECT 'INSERT INTO busy SELECT g, g FROM generate_series(1, 16000) AS g', 'SELECT memo_sweep()'
FROM generate_series(1, 10) \gexec
\o
\set ECHO all
SELECT state, reason, has_hit FROM shapes /* memo off */;
DO $$ BEGIN
    FOR attempt IN 1..200 LOOP
        EXIT WHEN NOT EXISTS (SELECT FROM watched WHERE logged_columns @> '{v}');
        PERFORM memo_sweep(), pg_sleep(0.02);
    END LOOP;
END $$;
:watched;

-- One miss of a statement that takes a second does not use up its credit
CREATE FUNCTION nap(seconds float8) RETURNS void LANGUAGE internal IMMUTABLE AS 'pg_sleep';
\set ECHO errors
\o /dev/null
SELECT 'SELECT nap(0.9)::text' FROM generate_series(1, 7) \gexec
\o
\set ECHO all
SELECT state, reason, hits > 0 FROM memo_statements WHERE query ~ 'nap' /* memo off */;
