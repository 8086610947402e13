-- Nobody gets from the cache what they could not compute now.
\i test/sql/harness.psql
CREATE ROLE regress_owner;
CREATE ROLE regress_staff;
CREATE ROLE regress_alice IN ROLE regress_staff;
CREATE ROLE regress_bob;
GRANT CREATE ON SCHEMA test TO regress_owner;
\set alice 'SET ROLE regress_alice; SELECT test.look(); RESET ROLE;'
\set bob 'SET ROLE regress_bob; SELECT test.look(); RESET ROLE;'

SET ROLE regress_owner;
CREATE TABLE doc (author name, tenant int, n int);
INSERT INTO doc VALUES ('regress_alice', 1, 1), ('regress_bob', 1, 10), ('regress_bob', 2, 100);
RESET ROLE;

-- SELECT on the table, on a column, through a group, through PUBLIC and through a predefined role
CALL cache('SELECT sum(n) FROM test.doc');
:alice
GRANT SELECT ON doc TO regress_alice; :alice
:bob
REVOKE SELECT ON doc FROM regress_alice; :alice
GRANT SELECT (n) ON doc TO regress_alice; :alice
REVOKE SELECT (n) ON doc FROM regress_alice; :alice
GRANT SELECT ON doc TO regress_staff; :alice
REVOKE regress_staff FROM regress_alice; :alice
GRANT regress_staff TO regress_alice; GRANT regress_alice TO regress_bob; :bob
REVOKE regress_staff FROM regress_alice; :bob
REVOKE regress_alice FROM regress_bob;
GRANT SELECT ON doc TO PUBLIC; :bob
REVOKE SELECT ON doc FROM PUBLIC; :bob
GRANT pg_read_all_data TO regress_bob; :bob
REVOKE pg_read_all_data FROM regress_bob; :bob

-- Ownership, SUPERUSER, and a grant that is rolled back
ALTER TABLE doc OWNER TO regress_bob; :bob
ALTER TABLE doc OWNER TO regress_owner; :bob
ALTER ROLE regress_bob SUPERUSER; :bob
ALTER ROLE regress_bob NOSUPERUSER; :bob
BEGIN; GRANT regress_staff TO regress_bob; :bob
ROLLBACK; :bob

-- USAGE on a schema, and EXECUTE on a nested function, be it inlined or built in
CREATE SCHEMA vault CREATE TABLE box (n int);
CREATE FUNCTION inner_secret() RETURNS int LANGUAGE sql STABLE AS 'SELECT 42';
GRANT USAGE ON SCHEMA vault TO regress_alice;
GRANT SELECT ON vault.box TO regress_alice;
CALL cache('SELECT count(*) FROM vault.box', view => false);
:alice
REVOKE USAGE ON SCHEMA vault FROM regress_alice; :alice
CALL cache($$inner_secret() + length(initcap(current_user))$$);
:alice
REVOKE EXECUTE ON FUNCTION inner_secret FROM PUBLIC; :alice
GRANT EXECUTE ON FUNCTION inner_secret TO PUBLIC; :alice
BEGIN; REVOKE EXECUTE ON FUNCTION initcap FROM PUBLIC; :alice
ROLLBACK;
DROP TABLE vault.box;
DROP SCHEMA vault;

-- EXECUTE on the cached function itself, in a prepared statement too
CREATE FUNCTION secret() RETURNS int LANGUAGE sql STABLE AS 'SELECT 42 WHERE ran()';
PREPARE ask AS SELECT memo_call(secret());
SET ROLE regress_alice; SELECT outcome('memo_call(secret())'); EXECUTE ask; RESET ROLE;
REVOKE EXECUTE ON FUNCTION secret FROM PUBLIC;
SET ROLE regress_alice; EXECUTE ask;
SELECT memo_explain(secret());
SELECT memo_call(secret(), freshness => 'ttl');
RESET ROLE;

-- Row security by role
GRANT SELECT ON doc TO PUBLIC;
CALL cache('SELECT sum(n) FROM doc');
:alice
ALTER TABLE doc ENABLE ROW LEVEL SECURITY; :alice
CREATE POLICY own ON doc USING (author = current_user); :alice
:bob
:alice
UPDATE doc SET n = 20 WHERE n = 10; :alice
:bob
ALTER POLICY own ON doc USING (author <> current_user); :alice
CREATE POLICY first_tenant ON doc AS RESTRICTIVE TO regress_staff USING (tenant = 1); :alice
GRANT regress_staff TO regress_alice; :alice
ALTER ROLE regress_alice BYPASSRLS; :alice
ALTER POLICY first_tenant ON doc TO regress_bob; :alice
ALTER ROLE regress_alice NOBYPASSRLS; :alice
SET row_security = off; :alice
RESET row_security;
DROP POLICY first_tenant ON doc;
SET ROLE regress_owner; :look
ALTER TABLE doc FORCE ROW LEVEL SECURITY; ALTER POLICY own ON doc USING (author = current_user); :look
ALTER TABLE doc NO FORCE ROW LEVEL SECURITY; :look
RESET ROLE; :alice
ALTER ROLE regress_alice RENAME TO regress_alicia; SET ROLE regress_alicia; :look
RESET ROLE; ALTER ROLE regress_alicia RENAME TO regress_alice;

-- A policy reads another table, or asks about a membership
CREATE TABLE member (who name, tenant int);
GRANT SELECT ON member TO PUBLIC;
ALTER POLICY own ON doc USING (tenant IN (SELECT tenant FROM member WHERE who = current_user)); :alice
INSERT INTO member VALUES ('regress_bob', 1); :alice
INSERT INTO member VALUES ('regress_alice', 2); :alice
DELETE FROM member; :alice
ALTER POLICY own ON doc USING (pg_has_role(author, 'regress_staff', 'MEMBER')); :alice
GRANT regress_staff TO regress_bob; :alice
REVOKE regress_staff FROM regress_bob;

-- A tenant setting in a policy's helper: each tenant hits, under a key of its own
-- Behind EXECUTE, a backend remembers the setting only until its catalog caches are dropped
SET harness.keep_caches = on;
CREATE FUNCTION tenant() RETURNS int LANGUAGE plpgsql STABLE
AS $$BEGIN RETURN nullif(current_setting('app.tenant', true), ''); END$$;
ALTER POLICY own ON doc USING (tenant = tenant());
SET ROLE regress_alice; :look
SET app.tenant = 1; :look
SET app.tenant = 2; :look
SET app.tenant = 1; :look
SELECT why();
BEGIN; SET LOCAL app.tenant = 2; :look
SELECT set_config('app.tenant', '1', true); :look
COMMIT;
SELECT set_config('app.tenant', t::text, false), memo_call(by_execute('SELECT sum(n) FROM doc'))
FROM unnest('{1,2,1}'::int[]) AS t;
RESET ROLE;

-- The helper takes the setting's name as an argument, or reads a JSON claim
CREATE FUNCTION claim(name text) RETURNS text LANGUAGE plpgsql STABLE
AS $$BEGIN RETURN current_setting('app.' || name); END$$;
ALTER POLICY own ON doc USING (tenant = claim('tenant')::int); :alice
SET app.tenant = 2; :alice
SET app.tenant = 1; :alice
ALTER POLICY own ON doc USING (tenant = (SELECT current_setting('request.jwt.claims')::json ->> 'tenant')::int);
SET request.jwt.claims = '{"tenant": 1}'; :alice
SET request.jwt.claims = '{"tenant": 2}'; :alice
SET request.jwt.claims = '{"tenant": 1}'; :alice

-- By TTL too, neither a tenant nor a role gets another's entry, and a revoke holds at once
CREATE FUNCTION total() RETURNS bigint LANGUAGE sql STABLE AS 'SELECT sum(n) FROM doc WHERE ran()';
\set by_ttl 'SELECT outcome($$memo_call(total(), freshness => ''ttl'')$$);'
:by_ttl
SET ROLE regress_alice; :by_ttl
SET request.jwt.claims = '{"tenant": 2}'; :by_ttl
RESET ROLE; REVOKE SELECT ON doc FROM PUBLIC, regress_staff; SET ROLE regress_alice; :by_ttl
RESET ROLE;

-- SECURITY DEFINER goes by its owner's rights, and still tells callers apart
ALTER POLICY own ON doc USING (author = current_user);
CREATE FUNCTION as_owner() RETURNS text LANGUAGE sql STABLE SECURITY DEFINER AS $$
    SELECT concat_ws(' ', current_user, session_user, current_setting('role'), sum(n)) FROM doc WHERE ran() $$;
ALTER FUNCTION as_owner OWNER TO regress_owner;
CALL cache($$replace(as_owner(), session_user, 'session')$$);
:alice
:bob
GRANT SELECT ON doc TO regress_staff; ALTER FUNCTION as_owner OWNER TO regress_staff; :alice
ALTER ROLE regress_staff BYPASSRLS; :alice
REVOKE SELECT ON doc FROM regress_staff; :alice
ALTER FUNCTION as_owner OWNER TO regress_owner; :alice
ALTER FUNCTION as_owner SECURITY INVOKER; :alice
ALTER FUNCTION as_owner SECURITY DEFINER;
SELECT memo_wrap('as_owner');
SET SESSION AUTHORIZATION regress_alice; SELECT outcome('as_owner()');
SET ROLE regress_staff; SELECT outcome('as_owner()');
RESET SESSION AUTHORIZATION;
SET SESSION AUTHORIZATION regress_bob; SELECT outcome('as_owner()');
RESET SESSION AUTHORIZATION;
RESET harness.keep_caches;

-- The session's user is renamed while another role is set
GRANT regress_staff TO regress_bob;
CALL cache($$session_user = 'regress_bob'$$);
SET SESSION AUTHORIZATION regress_bob; SET ROLE regress_staff; :look
RESET SESSION AUTHORIZATION; ALTER ROLE regress_bob RENAME TO regress_robert;
SET SESSION AUTHORIZATION regress_robert; SET ROLE regress_staff; :look
RESET SESSION AUTHORIZATION; ALTER ROLE regress_robert RENAME TO regress_bob;
REVOKE regress_staff FROM regress_bob;

-- A cached view goes by its owner's rights, unless it is security_invoker
ALTER TABLE doc DISABLE ROW LEVEL SECURITY;
SELECT memo_view('report', 'SELECT sum(n) FROM doc WHERE ran()');
ALTER VIEW report OWNER TO regress_staff;
GRANT SELECT ON doc TO regress_staff;
GRANT SELECT ON report TO regress_bob;
\set report 'SET ROLE regress_bob; SELECT outcome(''TABLE report''); RESET ROLE;'
:report
REVOKE SELECT ON doc FROM regress_staff; :report
GRANT regress_owner TO regress_staff; :report
REVOKE regress_owner FROM regress_staff; :report
GRANT SELECT ON doc TO regress_staff; :report
ALTER VIEW report SET (security_invoker); :report
ALTER VIEW report RESET (security_invoker); :report
REVOKE SELECT ON report FROM regress_bob; :report

-- shared => true: one entry for all who may call
SELECT memo_wrap('secret', shared => true), memo_wrap('report', shared => true);
GRANT EXECUTE ON FUNCTION secret TO regress_alice;
SELECT outcome('secret()'), outcome('TABLE report');
SET ROLE regress_alice; SELECT outcome('secret()'), outcome('TABLE report');
SET ROLE regress_bob; SELECT outcome('secret()'), outcome('memo_call(secret())'), outcome('TABLE report');
RESET ROLE;

SET client_min_messages = warning;
DROP SCHEMA test CASCADE;
DROP ROLE regress_owner, regress_staff, regress_alice, regress_bob;
