-- A change to the catalog has a hit read the definitions again only if it concerns them.
\i test/sql/harness.psql
SET harness.keep_caches = on;
CREATE TABLE item AS SELECT 1 AS n;
CREATE TABLE other AS SELECT 2 AS n;
CREATE TEMP TABLE opens_temporary_schema ();
CREATE FUNCTION total() RETURNS bigint LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM ran(); RETURN (SELECT sum(n) FROM item); END';
SELECT outcome('memo_call(total())');

-- A survey looks for each table's column defaults.  Nothing else in a hit does.
CREATE FUNCTION after(change text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    scans bigint;
    got record;
BEGIN
    PERFORM evaluate('memo_call(total())');
    EXECUTE change;
    scans := pg_stat_get_xact_numscans('pg_attrdef_adrelid_adnum_index'::regclass);
    got := evaluate('memo_call(total())');
    RETURN format('%s, %s: %s',
        CASE pg_stat_get_xact_numscans('pg_attrdef_adrelid_adnum_index'::regclass)
            WHEN scans THEN 'kept' ELSE 'surveyed' END,
        CASE got.runs WHEN 0 THEN 'hit' ELSE 'computed' END, got.answer);
END $$;
SELECT after('CREATE TEMP TABLE scratch (id int PRIMARY KEY, body text CHECK (body <> ''''))');
SELECT after('DROP TABLE scratch');
SELECT after('ANALYZE other');
SELECT after('GRANT SELECT ON other TO PUBLIC');
SELECT after('CREATE SCHEMA unrelated');
SELECT after('CREATE TABLE unrelated.item AS SELECT 3 AS n');
SELECT after('CREATE TYPE pair AS (a int, b int)');

-- These do concern it
SELECT after('GRANT SELECT ON item TO PUBLIC');
SELECT after('CREATE TEMP TABLE item AS SELECT 4 AS n');
SELECT after('DROP TABLE pg_temp.item');
SELECT after('ALTER TABLE item RENAME TO former; ALTER TABLE other RENAME TO item');
DROP TABLE unrelated.item;
DROP SCHEMA unrelated;
