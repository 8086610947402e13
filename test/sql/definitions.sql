-- Changed definitions end an entry, however deeply they are nested.
\i test/sql/harness.psql
SET client_min_messages = warning;
CREATE TABLE item (k int, n int);
INSERT INTO item VALUES (1, 10), (2, 20);

-- Functions that are folded, inlined, or run as PL/pgSQL's simple expressions
CREATE FUNCTION folded() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 1';
CREATE FUNCTION inlined() RETURNS int LANGUAGE sql STABLE RETURN 10;
CREATE FUNCTION simple() RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN folded() + inlined() + 100; END';
CALL cache('simple()');
CREATE OR REPLACE FUNCTION folded() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 2'; :look
CREATE OR REPLACE FUNCTION inlined() RETURNS int LANGUAGE sql STABLE RETURN 20; :look
CREATE OR REPLACE FUNCTION simple() RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN folded() + inlined() + 200; END'; :look

-- Unrelated DDL keeps the entry
CREATE TABLE unrelated (a int); CREATE FUNCTION unrelated_too() RETURNS int RETURN 1; DROP TABLE unrelated; :look
COMMENT ON FUNCTION folded IS 'two'; :look

-- The transaction's own DDL, rolled back
BEGIN;
CREATE OR REPLACE FUNCTION folded() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 3'; :look
SAVEPOINT s;
CREATE OR REPLACE FUNCTION folded() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 4'; :look
ROLLBACK TO s; :look
ROLLBACK; :look

-- A better overload, another default, other attributes, a swap by name, and a drop
CREATE FUNCTION pick(numeric, text DEFAULT 'a') RETURNS text LANGUAGE sql STABLE AS $$SELECT 'numeric ' || $2$$;
CALL cache('pick(1)', view => false);
CREATE OR REPLACE FUNCTION pick(numeric, text DEFAULT 'b') RETURNS text LANGUAGE sql STABLE AS $$SELECT 'numeric ' || $2$$; :look
CREATE FUNCTION pick(int) RETURNS text LANGUAGE sql STABLE AS $$SELECT 'int'$$; :look
CREATE FUNCTION spare(int) RETURNS text LANGUAGE sql STABLE AS $$SELECT 'spare'$$; :look
ALTER FUNCTION pick(int) RENAME TO old_pick; ALTER FUNCTION spare RENAME TO pick; :look
CALL cache('pick(NULL::int)', view => false);
ALTER FUNCTION pick(int) STRICT; :look
DROP FUNCTION pick(int), pick(numeric, text); :look

-- A function whose name is only in the data
CREATE TABLE plugin (call text);
INSERT INTO plugin VALUES ('folded()');
CALL cache('SELECT by_execute(call) FROM plugin');
CREATE OR REPLACE FUNCTION folded() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 5'; :look

-- A procedure, an operator, a cast and an aggregate
CREATE PROCEDURE give(INOUT n int) LANGUAGE plpgsql AS 'BEGIN n := 1; END';
CREATE FUNCTION take() RETURNS int LANGUAGE plpgsql AS 'DECLARE n int; BEGIN CALL give(n); RETURN n; END';
CALL cache('take()');
CREATE OR REPLACE PROCEDURE give(INOUT n int) LANGUAGE plpgsql AS 'BEGIN n := 2; END'; :look
CREATE FUNCTION combine(int, int) RETURNS int IMMUTABLE RETURN $1 + $2;
CREATE OPERATOR ### (FUNCTION = combine, LEFTARG = int, RIGHTARG = int);
CALL cache('3 ### 4', view => false);
CREATE OR REPLACE FUNCTION combine(int, int) RETURNS int IMMUTABLE RETURN $1 * $2; :look
DROP OPERATOR ### (int, int); CREATE OPERATOR ### (FUNCTION = int4mi, LEFTARG = int, RIGHTARG = int); :look
CREATE FUNCTION to_day(int) RETURNS date IMMUTABLE RETURN date '2000-01-01' + $1;
CREATE CAST (int AS date) WITH FUNCTION to_day;
CALL cache('1::date');
CREATE OR REPLACE FUNCTION to_day(int) RETURNS date IMMUTABLE RETURN date '2020-01-01' + $1; :look
CREATE AGGREGATE gather (int) (SFUNC = combine, STYPE = int, INITCOND = 1);
CALL cache('SELECT gather(n) FROM item');
CREATE OR REPLACE FUNCTION combine(int, int) RETURNS int IMMUTABLE RETURN $1 + $2; :look
CREATE OR REPLACE AGGREGATE gather (int) (SFUNC = combine, STYPE = int, INITCOND = 2); :look

-- Views within views
CREATE VIEW deep AS SELECT n FROM item WHERE k = 1;
CREATE VIEW shallow AS SELECT n + folded() AS n FROM deep;
CALL cache('SELECT n FROM shallow');
CREATE OR REPLACE VIEW deep AS SELECT n FROM item WHERE k = 2; :look
CREATE OR REPLACE FUNCTION folded() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 6'; :look
DROP VIEW deep CASCADE;

-- Columns
CALL cache('SELECT to_json(item) FROM item WHERE k = 1', view => false);
ALTER TABLE item ADD extra int DEFAULT 7; :look
ALTER TABLE item RENAME extra TO more; :look
ALTER TABLE item DROP more; :look
ALTER TABLE item ALTER n TYPE int USING n + 1; :look
ALTER TABLE item ALTER k TYPE numeric USING 3.0 - k; :look
UPDATE item SET n = 22 WHERE k = 1; :look

-- Rewrites keep the watch working
VACUUM FULL item; UPDATE item SET n = 23 WHERE k = 1; :look
CREATE INDEX item_k ON item (k); CLUSTER item USING item_k; UPDATE item SET n = 24 WHERE k = 1; :look
ALTER TABLE item SET UNLOGGED; UPDATE item SET n = 25 WHERE k = 1; :look
ALTER TABLE item SET LOGGED; :look
UPDATE item SET n = 26 WHERE k = 1; :look

-- A table is swapped, made anew, and hidden by a temporary one
CREATE TABLE successor AS SELECT 1 AS k, 100 AS n; :look
BEGIN; ALTER TABLE item RENAME TO retired; ALTER TABLE successor RENAME TO item; COMMIT; :look
UPDATE retired SET n = 0; :look
DROP TABLE item; :look
CREATE TABLE item AS SELECT 1 AS k, 200 AS n; :look
CREATE TEMP TABLE item AS SELECT 1 AS k, 300 AS n; :look
DROP TABLE pg_temp.item; :look

-- Schemas: a table hides another on the path, and two schemas swap names
CREATE SCHEMA front;
CREATE SCHEMA back CREATE TABLE item (k int, n int);
SET search_path = front, test, public; :look
CREATE TABLE front.item AS SELECT 1 AS k, 400 AS n; :look
ALTER SCHEMA front RENAME TO aside; ALTER SCHEMA back RENAME TO front; :look
SET search_path = test, public;
CALL cache('SELECT count(*) FROM front.item', view => false);
DROP SCHEMA front CASCADE; ALTER SCHEMA aside RENAME TO front; :look
DROP SCHEMA front CASCADE;

-- A unique index lets the planner drop a join, until it goes
CREATE TABLE detail (k int);
CREATE UNIQUE INDEX detail_k ON detail (k);
CALL cache('SELECT count(*) FROM item LEFT JOIN detail USING (k)');
DROP INDEX detail_k; INSERT INTO detail VALUES (1), (1); :look

-- Enums, composites and domains
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE TYPE pair AS (mood mood, n int);
CREATE TABLE diary (entries pair[]);
INSERT INTO diary VALUES ('{"(sad,1)"}');
CALL cache('SELECT to_json(entries) FROM diary');
ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'; :look
ALTER TYPE pair RENAME ATTRIBUTE n TO m; :look
ALTER TYPE pair ADD ATTRIBUTE note text; :look
ALTER TYPE pair DROP ATTRIBUTE m; :look
CALL cache('enum_range(NULL::mood)');
ALTER TYPE mood ADD VALUE 'calm' BEFORE 'glad'; :look
CREATE DOMAIN small AS int;
CALL cache('SELECT n::small FROM item');
ALTER DOMAIN small ADD CONSTRAINT small CHECK (VALUE < 10); :look
ALTER DOMAIN small DROP CONSTRAINT small; :look
CALL cache($$SELECT n FROM json_to_record('{"n": 200}') AS (n small)$$);
ALTER DOMAIN small ADD CONSTRAINT small CHECK (VALUE < 10); :look

-- Text search
CREATE TEXT SEARCH CONFIGURATION words (COPY = english);
CALL cache($$SELECT to_tsvector('words', 'running' || left(k::text, 0)) FROM item$$);
ALTER TEXT SEARCH CONFIGURATION words ALTER MAPPING FOR asciiword WITH simple; :look

-- A column's hash changes without a rewrite, and changes back after a write
CREATE EXTENSION citext SCHEMA test;
CREATE TABLE word AS SELECT 'A'::text AS w, 1 AS n;
CALL cache($$SELECT n FROM word WHERE w = 'A'$$, view => false);
ALTER TABLE word ALTER w TYPE citext; UPDATE word SET n = 2; ALTER TABLE word ALTER w TYPE text; :look

-- A result that comes from a caught error: about a missing table, or about a row that the condition rules out
CREATE FUNCTION or_else(query text) RETURNS bigint LANGUAGE plpgsql STABLE
AS 'BEGIN RETURN by_execute(query); EXCEPTION WHEN OTHERS THEN RETURN -1; END';
CALL cache($$or_else('SELECT count(*) FROM log_' || 2024)$$);
CREATE TABLE log_2024 (k int, d text); :look
INSERT INTO log_2024 VALUES (1, '1'), (2, 'x');
CALL cache($$or_else('SELECT count(*) FROM log_2024 WHERE d::int > 0 AND k IN (1, 3, 4, 5, 6, 7, 8, 9)')$$);
DELETE FROM log_2024 WHERE k = 2; :look

-- A schema on the search path comes into being
SET search_path = test, later, public;
CALL cache('current_schemas(false)');
CREATE SCHEMA later; :look
DROP SCHEMA later;
