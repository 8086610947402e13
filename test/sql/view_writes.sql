-- Wrapping a view changes nothing but speed, also in the statement that loads the library.
\i test/sql/harness.psql
CREATE ROLE regress_clerk;
CREATE TABLE item (k int PRIMARY KEY, n int DEFAULT 5);
CREATE TABLE journal (line text);
INSERT INTO item VALUES (1, 1), (2, 2), (3, 30);
CREATE VIEW small AS SELECT k, n FROM item WHERE n < 10 AND ran() WITH CHECK OPTION;
CREATE VIEW above AS SELECT k, n FROM small WHERE k > 1;
CREATE VIEW summed AS SELECT sum(n) FROM item WHERE ran();
CREATE VIEW joined AS SELECT k FROM item WHERE ran() UNION ALL SELECT 7;
CREATE RULE note AS ON INSERT TO summed DO INSTEAD INSERT INTO journal VALUES (NEW.sum);
CREATE VIEW facts AS
SELECT table_name, is_updatable, is_insertable_into, check_option,
       replace(view_definition, 'item.', '') AS text,
       ARRAY(SELECT is_updatable FROM information_schema.columns AS c WHERE c.table_name = v.table_name ORDER BY ordinal_position) AS columns,
       ARRAY(SELECT table_name FROM information_schema.view_table_usage WHERE view_name = v.table_name ORDER BY 1) AS uses
FROM information_schema.views AS v WHERE table_name IN ('small', 'summed', 'joined');
CREATE TABLE plain_facts AS TABLE facts;
SELECT count(memo_wrap(name)) FROM unnest('{small, above, summed, joined}'::text[]) AS name;

-- The catalog tells the same of it, so no OID gets into a dump
SELECT count(*) FROM facts NATURAL JOIN plain_facts;
\set all 'SET track_functions = pl; SELECT test.outcome($$SELECT array_agg(s ORDER BY k) FROM test.small AS s$$);'
:all

-- Writes go through it
\connect
INSERT INTO test.small (k) VALUES (4) RETURNING *;
:all
\connect
UPDATE test.above SET n = n + 1 RETURNING *;
:all
\connect
DELETE FROM test.small WHERE k IN (1, 3) RETURNING *;
:all
\connect
INSERT INTO test.small AS s VALUES (2, 1) ON CONFLICT (k) DO UPDATE SET n = s.n + excluded.n RETURNING *;
:all
\connect
INSERT INTO test.summed VALUES (8);
SET search_path = test, public;
SET track_functions = 'pl';
TABLE journal;
SELECT refusal('UPDATE above SET n = 10');
MERGE INTO item USING above AS a ON item.k = a.k - 1 WHEN MATCHED THEN UPDATE SET n = a.n WHEN NOT MATCHED THEN INSERT VALUES (1, 1);
:all

-- A view is the target of MERGE from PostgreSQL 17 on
SELECT left(refusal('MERGE INTO small USING (VALUES (9)) AS v (k) ON small.k = v.k WHEN NOT MATCHED THEN INSERT VALUES (v.k, 99)'), 5)
       = CASE WHEN current_setting('server_version_num')::int >= 170000 THEN '44000' ELSE '0A000' END;

-- FOR UPDATE locks the rows, and takes the right to
GRANT SELECT ON small TO regress_clerk;
\connect
SELECT k FROM test.small WHERE k > 2 ORDER BY k LIMIT 1 FOR UPDATE;
SELECT k FROM test.item WHERE xmax <> 0 AND k <> 2;
SET ROLE regress_clerk;
SELECT test.refusal('SELECT FROM test.small FOR SHARE');
RESET ROLE;

-- Its owner can lock it, which locks nothing of ours
ALTER TABLE test.item OWNER TO regress_clerk;
ALTER VIEW test.small OWNER TO regress_clerk;
BEGIN;
SET LOCAL ROLE regress_clerk;
LOCK test.small;
SELECT relation::regclass FROM pg_locks WHERE pid = pg_backend_pid() AND mode = 'AccessExclusiveLock' AND locktype = 'relation' ORDER BY relation;
COMMIT;

-- A hit from a kept plan locks the tables and checks the rights, even if it is never executed
SET search_path = test, public;
SET track_functions = 'pl';
ALTER VIEW summed SET (security_invoker);
GRANT SELECT ON summed TO pg_monitor;
PREPARE sum AS TABLE summed;
PREPARE nothing AS TABLE summed LIMIT 0;
SELECT outcome('TABLE summed');
EXECUTE sum; EXECUTE nothing;
BEGIN;
EXECUTE sum;
SELECT relation::regclass, mode FROM pg_locks WHERE pid = pg_backend_pid() AND relation IN ('item'::regclass, 'summed'::regclass) ORDER BY relation;
COMMIT;
SET ROLE pg_monitor;
EXECUTE nothing;
RESET ROLE;

-- A cursor keeps its query and its tables, and leaves no entry for another definition
CREATE VIEW brief AS SELECT count(*) FROM item WHERE ran();
SELECT memo_wrap('brief');
BEGIN;
DECLARE first CURSOR FOR TABLE brief;
DECLARE second CURSOR FOR TABLE brief;
SELECT left(refusal('TRUNCATE item'), 5);
CREATE OR REPLACE VIEW brief AS SELECT count(*) + 100 AS count FROM item WHERE ran();
FETCH first;
TABLE brief;
DROP VIEW brief;
FETCH second;
COMMIT;

-- Its definition can be edited as text
SELECT format('CREATE OR REPLACE VIEW summed AS %s', replace(pg_get_viewdef('summed'), 'AS sum', 'AS sum, count(*)')) AS edited \gset
:edited
SELECT outcome('SELECT s FROM summed AS s');

-- A view in the form of version 0.1 computes, until its label converts it
CREATE VIEW old AS SELECT * FROM ashmemo.view_rows('1'::oid, EXISTS (SELECT max(k) FROM item WHERE ran())) AS ashmemo (top int);
SELECT outcome('TABLE old');
SECURITY LABEL FOR ashmemo ON VIEW old IS '{"format": 1}';
SELECT outcome('TABLE old'), pg_get_viewdef('old') LIKE '%view_rows%';

SET client_min_messages = warning;
DROP SCHEMA test CASCADE;
DROP ROLE regress_clerk;
