-- Partitions and inheritance children: written directly, attached, detached and pruned.
\i test/sql/harness.psql
CREATE TABLE sale (region int, k int, n int) PARTITION BY LIST (region);
CREATE TABLE sale_1 PARTITION OF sale FOR VALUES IN (1);
CREATE TABLE sale_2 PARTITION OF sale FOR VALUES IN (2) PARTITION BY HASH (k);
CREATE TABLE sale_2a PARTITION OF sale_2 FOR VALUES WITH (MODULUS 1, REMAINDER 0);
INSERT INTO sale VALUES (1, 1, 1), (2, 1, 2), (2, 2, 4);

CALL cache('SELECT sum(n) FROM sale WHERE k = 1');
SELECT why();
INSERT INTO sale VALUES (1, 2, 8); :look
INSERT INTO sale VALUES (1, 1, 10); :look
INSERT INTO sale_2a VALUES (2, 1, 20); :look
COPY sale FROM stdin;
2	1	100
\.
:look
TRUNCATE sale_1; :look

-- A partition with its columns in another order comes, is written to, and goes
CREATE TABLE sale_3 (n int, gone int, k int, region int);
ALTER TABLE sale_3 DROP gone;
INSERT INTO sale_3 VALUES (1000, 1, 3); :look
ALTER TABLE sale ATTACH PARTITION sale_3 FOR VALUES IN (3); :look
INSERT INTO sale VALUES (3, 2, 1); :look
INSERT INTO sale VALUES (3, 1, 2000); :look
ALTER TABLE sale DETACH PARTITION sale_3; :look
DELETE FROM sale_3 WHERE n = 2000; :look
ALTER TABLE sale ATTACH PARTITION sale_3 FOR VALUES IN (3); :look
ALTER TABLE sale DETACH PARTITION sale_3; UPDATE sale_3 SET n = 3000 WHERE k = 1;
ALTER TABLE sale ATTACH PARTITION sale_3 FOR VALUES IN (3); :look
ALTER TABLE sale DETACH PARTITION sale_3 CONCURRENTLY; :look

-- Triggers are switched off and on through the parent
ALTER TABLE sale DISABLE TRIGGER ALL; UPDATE sale SET n = n + 1; ALTER TABLE sale ENABLE TRIGGER ALL; :look

-- An UPDATE moves rows between partitions
CALL cache('SELECT sum(n) FROM sale WHERE region = 1');
INSERT INTO sale VALUES (2, 5, 5); :look
UPDATE sale SET region = 1 WHERE k = 5; :look
UPDATE sale SET region = 2 WHERE k = 5; :look

-- Every partition is pruned, so the plan has no scan
-- Once its catalog caches are dropped, a transaction stores no plan whose pruning it cannot repeat
SET harness.keep_caches = on;
CALL cache('SELECT count(*) FROM sale WHERE region = 4');
CREATE TABLE sale_rest PARTITION OF sale DEFAULT; INSERT INTO sale VALUES (4, 1, 1); :look
DROP TABLE sale_rest; :look

-- The same, one level down
CREATE TABLE sale_5 PARTITION OF sale FOR VALUES IN (5) PARTITION BY LIST (k);
CALL cache('SELECT count(*) FROM sale WHERE region = 5');
CREATE TABLE sale_5a PARTITION OF sale_5 DEFAULT; INSERT INTO sale VALUES (5, 1, 1); :look
RESET harness.keep_caches;

-- Pruning while the plan runs
CREATE TABLE chosen (region int);
INSERT INTO chosen VALUES (5);
CALL cache('SELECT count(*) FROM sale WHERE region = (SELECT region FROM chosen)');
INSERT INTO sale VALUES (5, 2, 1); :look
UPDATE chosen SET region = 1; :look
INSERT INTO sale VALUES (1, 1, 1); :look

-- The transaction's own write reaches a partition through the parent
BEGIN; INSERT INTO sale VALUES (1, 1, 1); :look
ROLLBACK; :look
TRUNCATE sale; :look

-- An unlogged partition cannot be watched
CALL cache('SELECT count(*) FROM sale');
CREATE UNLOGGED TABLE sale_6 PARTITION OF sale FOR VALUES IN (6); :look
INSERT INTO sale VALUES (6, 1, 1); :look

-- Inheritance: a table gets its first child, and a grandchild
CREATE TABLE base (k int, n int);
INSERT INTO base VALUES (1, 1);
CALL cache('SELECT sum(n) FROM base WHERE k = 1');
CREATE TABLE heir (extra text) INHERITS (base); INSERT INTO heir VALUES (1, 10); :look
UPDATE base SET n = n * 2; :look
CREATE TABLE stranger (extra text, n int, k int); INSERT INTO stranger VALUES ('', 100, 1); :look
ALTER TABLE stranger INHERIT heir; :look
UPDATE stranger SET n = 200; :look
ALTER TABLE stranger NO INHERIT heir; :look

-- A constraint excludes a child from the plan, until it is dropped
ALTER TABLE stranger ADD CONSTRAINT only_1 CHECK (k = 1), INHERIT base;
CALL cache('SELECT count(*) FROM base WHERE k = 2');
ALTER TABLE stranger DROP CONSTRAINT only_1; UPDATE stranger SET k = 2; :look

-- A temporary child belongs to this session alone
CREATE TEMP TABLE passing () INHERITS (base); INSERT INTO passing VALUES (2, 1); :look
DROP TABLE passing;

CALL cache('SELECT sum(n) FROM ONLY base');
UPDATE heir SET n = 0; :look
