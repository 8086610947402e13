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
