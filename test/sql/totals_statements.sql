-- A cached statement with totals is brought up to date, as a view is.
\i test/sql/harness.psql
\i test/sql/totals.psql
CREATE TABLE shop (id int PRIMARY KEY, region text) WITH (autovacuum_enabled = off);
CREATE TABLE sale (shop int, n int) WITH (autovacuum_enabled = off);
INSERT INTO shop VALUES (1, 'north'), (2, 'south');
INSERT INTO sale VALUES (1, 1), (1, 2), (2, 5);
DO $$ BEGIN PERFORM memo_watch('sale', ARRAY['shop', 'n']), memo_watch('shop', ARRAY['id', 'region']); END $$;

-- Each statement is followed by the count of hits and refreshes, and by whether it read "sale"
\set before 'BEGIN; SELECT rows_read() AS read \\gset'
\set how 'SELECT hits, refreshes, rows_read() > :read FROM counters(); COMMIT;'
\set regions '/* memo */ SELECT region, sum(n), max(n) FROM sale JOIN shop ON id = shop GROUP BY 1 ORDER BY count(*) DESC, 1'
:before
:regions; :how
INSERT INTO sale VALUES (2, 6), (2, 7);
:before
:regions; :how
:before
:regions; :how

-- Each constant and each parameter has groups of its own
/* memo */ SELECT sum(n + 1) FROM sale WHERE n > 1;
/* memo */ SELECT sum(n + 2) FROM sale WHERE n > 5;
PREPARE above(int, int) AS /* memo */ SELECT shop, sum(n) FROM sale WHERE n > $1 GROUP BY 1 ORDER BY 1 LIMIT $2;
EXECUTE above(0, 2);
EXECUTE above(5, 1);
UPDATE sale SET n = 10 WHERE n = 1;
:before
/* memo */ SELECT sum(n + 1) FROM sale WHERE n > 1;
/* memo */ SELECT sum(n + 2) FROM sale WHERE n > 5;
EXECUTE above(0, 2);
EXECUTE above(5, 1);
:how

-- With ashmemo.verify the rows come once, and agree
SET ashmemo.verify = on;
:before
:regions; :how
RESET ashmemo.verify;

-- A cached view below the groups
CALL define('SELECT * FROM sale WHERE n > 2');
/* memo */ SELECT count(*) FROM v;
INSERT INTO sale VALUES (1, 3);
:before
/* memo */ SELECT count(*) FROM v; :how

-- EXPLAIN says what happened, and what a write will do
\set explain 'EXPLAIN (ANALYZE, COSTS off, TIMING off, SUMMARY off)'
INSERT INTO sale VALUES (1, 4);
\o | grep -E '^  (Cache|Reason|After)'
:explain :regions;
:explain /* memo */ SELECT count(DISTINCT n) FROM sale;
:explain /* memo */ SELECT count(*) FROM shop WHERE id = 1;
\o
