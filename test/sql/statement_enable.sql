-- memo_enable and memo_disable
\i test/sql/harness.psql
CREATE ROLE regress_ashmemo_app;
CREATE ROLE regress_ashmemo_own;
CREATE VIEW settings AS
SELECT setrole::regrole::text AS role, item
FROM pg_db_role_setting JOIN pg_database AS d ON d.oid = setdatabase, unnest(setconfig) AS item
WHERE datname = current_database() AND item ~ 'ashmemo|libraries' ORDER BY 1, 2;

-- New connections get the mode
SELECT memo_enable();
TABLE settings;
\c
SHOW ashmemo.statements;
SELECT memo_enable('all'), memo_enable('marked', 'regress_ashmemo_app');
TABLE test.settings;
SELECT memo_disable(), memo_disable();
TABLE test.settings;

-- Other libraries stay, at whatever level they were named
ALTER DATABASE :"DBNAME" SET session_preload_libraries = '$libdir/auto_explain', 'odd, "name"';
ALTER ROLE regress_ashmemo_own SET session_preload_libraries = 'plpgsql';
SELECT memo_enable(), memo_enable();
TABLE test.settings;
SELECT memo_disable();
TABLE test.settings;
SELECT memo_enable(role => 'regress_ashmemo_app');
TABLE test.settings;
ALTER ROLE regress_ashmemo_app IN DATABASE :"DBNAME" SET session_preload_libraries = 'ashmemo', 'added_since';
SELECT memo_disable();
TABLE test.settings;
DROP ROLE regress_ashmemo_app, regress_ashmemo_own;

-- So does ours, if the user had named it
ALTER DATABASE :"DBNAME" SET session_preload_libraries = 'ashmemo';
SELECT memo_enable(), memo_disable();
TABLE test.settings;
ALTER DATABASE :"DBNAME" RESET session_preload_libraries;

SELECT test.refusal(format('SELECT memo_enable(%s)', arguments))
FROM unnest(ARRAY['''sometimes''', 'NULL', 'role => 4000000000::oid']) AS arguments;

-- Dropping the extension undoes it, and the library then does nothing
BEGIN;
SELECT memo_enable();
DROP EXTENSION ashmemo;
TABLE test.settings;
SELECT 1 /* memo */;
SELECT 2 /* memo nonsense */;
ROLLBACK;
