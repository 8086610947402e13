-- memo_view, and memo_wrap and memo_unwrap on views.
\i test/sql/harness.psql
CREATE TABLE item (k int PRIMARY KEY, name varchar(5) COLLATE "C", price numeric(5, 2));
INSERT INTO item VALUES (1, 'b', 1), (2, 'a', 2), (3, NULL, 3);
CREATE FUNCTION rows_of(query text) RETURNS text LANGUAGE sql
RETURN outcome(format('SELECT string_agg(r::text, '' '') FROM (%s) AS r', query));

-- The rows come in the query's order, with its types, and its entry serves every query without a condition
SELECT memo_view('dearest', 'SELECT k, name, price FROM item WHERE ran() ORDER BY price DESC', tags => '{t}');
SELECT attname, format_type(atttypid, atttypmod), attcollation::regcollation FROM pg_attribute WHERE attrelid = 'dearest'::regclass ORDER BY attnum;
SELECT rows_of(query) FROM unnest(ARRAY[
    'TABLE dearest', 'SELECT name FROM dearest WHERE k = 2', 'SELECT count(*) FROM dearest', 'TABLE dearest LIMIT 1',
    'SELECT a.k, b.k FROM dearest AS a JOIN dearest AS b ON a.k = b.k + 1 ORDER BY 1',
    'SELECT (SELECT name FROM dearest WHERE k = g) FROM generate_series(1, 2) AS g']) AS query;
UPDATE item SET price = 9 WHERE k = 1; SELECT rows_of('TABLE dearest');
SELECT steady(memo_explain_view('dearest'));
BEGIN;
DECLARE c SCROLL CURSOR FOR TABLE dearest;
FETCH LAST c; FETCH PRIOR c;
COMMIT;
COPY (TABLE dearest) TO stdout;

-- Any query
CREATE FUNCTION prices(least_price int) RETURNS SETOF numeric LANGUAGE sql STABLE AS 'SELECT price FROM item WHERE price > $1 AND ran() ORDER BY 1';
SELECT memo_view('of_function', 'SELECT * FROM prices(2);'),
       memo_view('of_values', 'VALUES (1, ran()), (2, NULL)'),
       memo_view('of_nothing', 'SELECT k FROM item WHERE ran() AND k = 9'),
       memo_view('of_union', 'SELECT k FROM item WHERE ran() UNION SELECT 7 ORDER BY 1 DESC LIMIT 2'),
       memo_view('of_recursion', 'WITH RECURSIVE r (n) AS (SELECT 1 WHERE ran() UNION SELECT n + 1 FROM r JOIN item ON k = n) TABLE r'),
       memo_view('of_groups', 'SELECT k, name, rank() OVER (ORDER BY -k) FROM item WHERE ran() GROUP BY k ORDER BY price'),
       memo_view('of_rows', 'SELECT item, ARRAY[name] AS "A b" FROM item WHERE ran() AND k = 1 -- a comment'),
       memo_view('of_cached', 'SELECT max(price) FROM dearest WHERE ran()');
CREATE VIEW all_views AS SELECT name, rows_of('TABLE ' || name) FROM (SELECT name FROM memo_calculations WHERE name LIKE 'of\_%' ORDER BY name COLLATE "C") AS c;
TABLE all_views;
INSERT INTO item VALUES (4, 'd', 20);
TABLE all_views;

-- Wrapping in place keeps the OID, options, grants, comments and dependents; unwrapping restores the rest
CREATE VIEW cheap (id, label) WITH (security_barrier) AS SELECT k, name FROM item WHERE price < 5 AND ran() ORDER BY k;
CREATE VIEW guarded AS SELECT * FROM item WHERE price < 5 WITH CHECK OPTION;
COMMENT ON VIEW cheap IS 'a comment';
GRANT SELECT (id) ON cheap TO pg_monitor;
GRANT SELECT ON cheap TO PUBLIC;
CREATE VIEW dependent AS SELECT count(*) FROM cheap;
CREATE VIEW definition AS
SELECT c.oid, pg_get_viewdef(c.oid) AS text, reloptions, relacl::text, obj_description(c.oid) AS comment,
       ARRAY(SELECT (attname, atttypid, atttypmod, attacl)::text FROM pg_attribute WHERE attrelid = c.oid ORDER BY attnum) AS columns,
       ARRAY(SELECT DISTINCT (refobjid, refobjsubid, deptype)::text FROM pg_depend WHERE objid = r.oid ORDER BY 1) AS needs
FROM pg_class AS c JOIN pg_rewrite AS r ON ev_class = c.oid WHERE relname IN ('cheap', 'guarded');
CREATE TABLE original AS TABLE definition;
SELECT memo_wrap('cheap'), memo_wrap('guarded');
SELECT rows_of('TABLE cheap'), rows_of('TABLE dependent');
SELECT count(*) FROM definition JOIN original USING (oid, reloptions, relacl, comment, columns) WHERE oid = 'cheap'::regclass;
SELECT left(refusal('ALTER TABLE item DROP price'), 5);
SELECT memo_unwrap('cheap'), memo_unwrap('guarded');
(TABLE definition EXCEPT TABLE original) UNION ALL (TABLE original EXCEPT TABLE definition);
SELECT rows_of('TABLE cheap');
UPDATE cheap SET label = 'c' WHERE id = 3 RETURNING *;

-- It follows renames and CREATE OR REPLACE, and stays cached
SELECT memo_wrap('cheap');
SELECT rows_of('TABLE cheap');
ALTER TABLE item RENAME price TO cost; ALTER VIEW cheap RENAME label TO title; ALTER VIEW cheap RENAME TO bargain;
SELECT rows_of('SELECT id, title FROM bargain');
CREATE OR REPLACE VIEW bargain AS SELECT k AS id, name AS title, cost FROM item WHERE cost < 3 AND ran();
SELECT rows_of('TABLE bargain'), rows_of('TABLE dependent');
SELECT memo_view('bargain', 'SELECT k AS id, name AS title, cost FROM item WHERE cost > 10 AND ran()');
SELECT rows_of('TABLE bargain');
SELECT memo_unwrap('bargain');
SELECT rows_of('TABLE bargain');

-- An INSTEAD OF trigger makes it writable
CREATE FUNCTION reprice() RETURNS trigger LANGUAGE plpgsql
AS 'BEGIN UPDATE item SET cost = NEW.price WHERE k = OLD.k; RETURN NEW; END';
CREATE TRIGGER reprice INSTEAD OF UPDATE ON dearest FOR EACH ROW EXECUTE FUNCTION reprice();
SELECT rows_of('TABLE dearest');
UPDATE dearest SET price = 0 WHERE k = 4; SELECT rows_of('TABLE dearest');

-- DROP leaves nothing behind
SET client_min_messages = warning;
DROP TABLE item CASCADE;
DROP VIEW of_function, of_values;
SELECT count(*) FROM memo_calculations;
