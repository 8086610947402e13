-- Rights and definitions that are not a table's own take effect at once, even under freshness => 'ttl'.
\i test/sql/harness.psql
\set by_ttl 'SELECT outcome($$memo_call(by_call(), freshness => ''ttl'')$$);'
CREATE ROLE regress_outsider;
GRANT CREATE ON SCHEMA test TO regress_outsider;

-- A foreign table's options, its columns', its server's, its wrapper's, and user mappings
CREATE EXTENSION file_fdw SCHEMA test;
CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
CREATE USER MAPPING FOR PUBLIC SERVER files;
CREATE FOREIGN TABLE said (word text) SERVER files OPTIONS (program 'echo one', format 'csv', null 'two');
CALL cache('TABLE said'); :by_ttl
ALTER FOREIGN TABLE said OPTIONS (SET program 'echo two'); :by_ttl
ALTER FOREIGN TABLE said ALTER word OPTIONS (force_not_null 'on'); :by_ttl
ALTER SERVER files VERSION '2'; :by_ttl
DROP USER MAPPING FOR PUBLIC SERVER files; :by_ttl
CREATE SERVER other_files FOREIGN DATA WRAPPER file_fdw; CREATE USER MAPPING FOR PUBLIC SERVER other_files; :by_ttl
ALTER FOREIGN DATA WRAPPER file_fdw NO VALIDATOR; :by_ttl

-- A large object
SELECT lo_from_bytea(434343, 'large');
GRANT SELECT ON LARGE OBJECT 434343 TO regress_outsider;
CALL cache($$encode(lo_get(434343), 'escape')$$);
\set as_outsider 'SET ROLE regress_outsider; :by_ttl RESET ROLE;'
:as_outsider
REVOKE SELECT ON LARGE OBJECT 434343 FROM regress_outsider; :as_outsider
SET lo_compat_privileges = on; :as_outsider
RESET lo_compat_privileges; :as_outsider
BEGIN; SELECT lo_put(434343, 0, 'LARGE'); :by_ttl
ROLLBACK; :by_ttl
SELECT lo_unlink(434343); :by_ttl

-- A foreign key's action suspends forced row security for the owner
SET ROLE regress_outsider;
CREATE TABLE secret AS SELECT generate_series(1, 3) AS n;
ALTER TABLE secret ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY first_only ON secret USING (n = 1);
CREATE FUNCTION secrets() RETURNS bigint LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM ran(); RETURN (SELECT count(*) FROM secret); END';
CREATE TABLE parent (id int PRIMARY KEY);
CREATE TABLE child (id int REFERENCES parent ON DELETE CASCADE);
CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql
AS $$BEGIN RAISE NOTICE '%', memo_call(secrets()); RETURN OLD; END$$;
CREATE TRIGGER tell BEFORE DELETE ON child FOR EACH ROW EXECUTE FUNCTION tell();
INSERT INTO parent VALUES (1), (2);
INSERT INTO child VALUES (1), (2);
SELECT memo_watch('secret');
DELETE FROM parent WHERE id = 1;
SELECT memo_call(secrets());
SELECT outcome('memo_call(secrets())');
DELETE FROM parent WHERE id = 2;
RESET ROLE;

SET client_min_messages = warning;
DROP EXTENSION file_fdw CASCADE;
DROP OWNED BY regress_outsider;
DROP ROLE regress_outsider;
