-- Every way to change rows ends the entries that read them, and only those.
\i test/sql/harness.psql
CREATE TABLE item (id int PRIMARY KEY, k int, n int) WITH (autovacuum_enabled = off);
INSERT INTO item VALUES (1, 1, 10), (2, 1, 20), (3, 2, 30);
CALL cache('SELECT sum(n) FROM item WHERE k = 1');

-- INSERT, UPDATE and DELETE, of other rows and then of ours
INSERT INTO item VALUES (4, 2, 1), (5, NULL, 1); :look
INSERT INTO item VALUES (6, 1, 1); :look
UPDATE item SET n = n + 1 WHERE id = 4; :look
UPDATE item SET n = n + 1 WHERE id = 6; :look
DELETE FROM item WHERE id = 4; :look
DELETE FROM item WHERE id = 6; :look
UPDATE item SET n = 0 WHERE false; :look

-- A row moves in and out, by way of NULL too
UPDATE item SET k = 1 WHERE id = 3; :look
UPDATE item SET k = 2 WHERE id = 3; :look
UPDATE item SET k = 1 WHERE id = 5; :look
UPDATE item SET k = NULL WHERE id = 5; :look

-- ON CONFLICT, MERGE, a writing CTE, COPY and WHERE CURRENT OF
INSERT INTO item VALUES (1, 1, 0) ON CONFLICT DO NOTHING; :look
INSERT INTO item VALUES (1, 9, 0) ON CONFLICT (id) DO UPDATE SET n = 11; :look
MERGE INTO item USING (VALUES (7)) AS v (id) ON item.id = v.id WHEN NOT MATCHED THEN INSERT VALUES (7, 1, 100); :look
MERGE INTO item USING (VALUES (7)) AS v (id) ON item.id = v.id WHEN MATCHED THEN UPDATE SET n = 200; :look
MERGE INTO item USING (VALUES (7)) AS v (id) ON item.id = v.id WHEN MATCHED THEN DELETE; :look
WITH w AS (UPDATE item SET n = 12 WHERE id = 1) SELECT 'written'; :look
COPY item FROM stdin;
8	3	1000
\.
:look
COPY item FROM stdin;
9	1	1000
\.
:look
BEGIN;
DECLARE c CURSOR FOR SELECT id FROM item WHERE id = 9 FOR UPDATE;
FETCH c;
DELETE FROM item WHERE CURRENT OF c;
COMMIT; :look

-- Locks and maintenance change nothing
SELECT id FROM item WHERE id = 1 FOR UPDATE; :look
VACUUM (FREEZE, ANALYZE) item; :look
CREATE INDEX ON item (k); :look
REINDEX TABLE item; :look

-- Through a view and through a rule
CREATE VIEW item_view AS TABLE item;
UPDATE item_view SET n = 13 WHERE id = 1; :look
CREATE TABLE inbox (n int);
CREATE RULE forward AS ON INSERT TO inbox DO INSTEAD UPDATE item SET n = NEW.n WHERE id = 1;
INSERT INTO inbox VALUES (14); :look
DROP RULE forward ON inbox;

-- A trigger writes: at once, or deferred to the commit
CREATE FUNCTION forward() RETURNS trigger LANGUAGE plpgsql
AS 'BEGIN UPDATE item SET n = NEW.n WHERE id = 1; RETURN NULL; END';
CREATE CONSTRAINT TRIGGER forward AFTER INSERT ON inbox DEFERRABLE FOR EACH ROW EXECUTE FUNCTION forward();
INSERT INTO inbox VALUES (15); :look
BEGIN; SET CONSTRAINTS ALL DEFERRED; INSERT INTO inbox VALUES (16); :look
COMMIT; :look

-- A held cursor's query writes while the transaction commits
CREATE FUNCTION write_late() RETURNS int LANGUAGE sql AS 'UPDATE item SET n = 17 WHERE id = 1 RETURNING n';
BEGIN; DECLARE held CURSOR WITH HOLD FOR SELECT write_late(); :look
COMMIT; :look
CLOSE held;

-- A BEFORE trigger changes the key that the statement gave
CREATE FUNCTION redirect() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.k := 1; RETURN NEW; END';
CREATE TRIGGER zz_redirect BEFORE INSERT ON item FOR EACH ROW EXECUTE FUNCTION redirect();
INSERT INTO item VALUES (10, 99, 100); :look
DROP TRIGGER zz_redirect ON item;

-- Rollbacks and savepoints
BEGIN; UPDATE item SET n = 0; ROLLBACK; :look
BEGIN; SAVEPOINT s; UPDATE item SET n = 200 WHERE id = 10; RELEASE s; COMMIT; :look
BEGIN; UPDATE item SET n = 300 WHERE id = 10; SAVEPOINT s; DELETE FROM item; ROLLBACK TO s; COMMIT; :look
BEGIN; SAVEPOINT s; DELETE FROM item; ROLLBACK TO s; UPDATE item SET n = 400 WHERE id = 10; COMMIT; :look
DO $$ BEGIN UPDATE item SET n = 500 WHERE id = 10; BEGIN PERFORM 1 / 0; EXCEPTION WHEN OTHERS THEN END; END $$; :look
DO $$ BEGIN UPDATE item SET n = 600 WHERE id = 10; COMMIT; DELETE FROM item; ROLLBACK; END $$; :look
BEGIN; UPDATE item SET n = 700 WHERE id = 10; COMMIT AND CHAIN; :look
ROLLBACK;

-- Writes are tracked whatever the writer's settings
SET ashmemo.enabled = off; UPDATE item SET n = 800 WHERE id = 10; RESET ashmemo.enabled; :look
SET session_replication_role = replica; DELETE FROM item WHERE id = 10; RESET session_replication_role; :look

-- Disabled triggers: within one transaction, between two looks, and left so
BEGIN;
ALTER TABLE item DISABLE TRIGGER ALL;
UPDATE item SET n = 18 WHERE id = 1;
ALTER TABLE item ENABLE TRIGGER ALL;
COMMIT; :look
ALTER TABLE item DISABLE TRIGGER ALL; UPDATE item SET n = 19 WHERE id = 1; ALTER TABLE item ENABLE TRIGGER ALL; :look
ALTER TABLE item DISABLE TRIGGER ALL; UPDATE item SET n = 20 WHERE id = 1; :look
UPDATE item SET n = 21 WHERE id = 1; :look
ALTER TABLE item ENABLE TRIGGER ALL;
SET session_replication_role = replica; UPDATE item SET n = 22 WHERE id = 1; RESET session_replication_role; :look

-- The owner drops our triggers
SELECT format('DROP TRIGGER %I ON item', tgname) AS drop_trigger
FROM pg_trigger WHERE tgrelid = 'item'::regclass AND tgtype & 1 = 1 \gset
:drop_trigger; UPDATE item SET n = 23 WHERE id = 1; :look

-- Bulk writes: our row comes after more rows than fit a record, and then than a writer lists
INSERT INTO item SELECT i, CASE i WHEN 2000 THEN 1 ELSE i END, 1 FROM generate_series(100, 2000) AS i; :look
INSERT INTO item SELECT i, CASE i WHEN 20000 THEN 1 ELSE 2 END, 1 FROM generate_series(2001, 20000) AS i; :look
BEGIN;
SAVEPOINT s; UPDATE item SET n = n + 1 WHERE k = 2; ROLLBACK TO s;
UPDATE item SET n = 24 WHERE id = 1;
COMMIT; :look

-- TRUNCATE
BEGIN; TRUNCATE item; ROLLBACK; :look
TRUNCATE item; :look
INSERT INTO item VALUES (1, 1, 1); :look
BEGIN;
TRUNCATE item;
COPY item FROM stdin (FREEZE);
1	1	2
\.
COMMIT; :look

-- Foreign keys' actions
CREATE TABLE parent (id int PRIMARY KEY);
CREATE TABLE child (cascading int REFERENCES parent ON DELETE CASCADE ON UPDATE CASCADE,
                    nulling int REFERENCES parent ON DELETE SET NULL);
INSERT INTO parent VALUES (1), (2), (3), (4);
INSERT INTO child VALUES (1, 4), (2, 4), (3, 4);
CALL cache('SELECT array_agg(cascading ORDER BY cascading) FROM child WHERE nulling = 4');
UPDATE parent SET id = 5 WHERE id = 1; :look
DELETE FROM parent WHERE id = 2; :look
DELETE FROM parent WHERE id = 4; :look
CALL cache('SELECT count(*) FROM child');
TRUNCATE parent CASCADE; :look

-- A generated column as the key
CREATE TABLE doubled (n int, twice int GENERATED ALWAYS AS (2 * n) STORED);
CALL cache('SELECT count(*) FROM doubled WHERE twice = 4');
INSERT INTO doubled VALUES (4); :look
UPDATE doubled SET n = 2; :look

-- Materialized views
CREATE MATERIALIZED VIEW totals AS SELECT k, sum(n) FROM item GROUP BY k;
CREATE UNIQUE INDEX ON totals (k);
CALL cache('SELECT sum FROM totals WHERE k = 1');
SELECT why();
UPDATE item SET n = 3; :look
REFRESH MATERIALIZED VIEW totals; :look
UPDATE item SET n = 4; REFRESH MATERIALIZED VIEW CONCURRENTLY totals; :look
UPDATE item SET n = 5;
BEGIN; REFRESH MATERIALIZED VIEW CONCURRENTLY totals; :look
ROLLBACK; :look
SET session_replication_role = replica; REFRESH MATERIALIZED VIEW CONCURRENTLY totals; RESET session_replication_role; :look
REFRESH MATERIALIZED VIEW totals WITH NO DATA; :look
