--
-- Statements
--

CREATE TABLE ashmemo.enabled_for (
    role oid PRIMARY KEY, -- 0: the whole database
    before text,
    after text
);
COMMENT ON TABLE ashmemo.enabled_for IS
    'the values of session_preload_libraries that memo_enable found and left';

CREATE FUNCTION @extschema@.memo_enable(mode text DEFAULT 'auto', role regrole DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_enable';
COMMENT ON FUNCTION @extschema@.memo_enable IS
    'have new connections to this database, or those of one role, cache their SELECTs';

CREATE FUNCTION @extschema@.memo_disable()
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_disable';
COMMENT ON FUNCTION @extschema@.memo_disable IS
    'undo memo_enable, for every role';

CREATE FUNCTION @extschema@.memo_reset_statements()
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_reset_statements';
COMMENT ON FUNCTION @extschema@.memo_reset_statements IS
    'empty memo_statements, so that every shape is judged anew';

CREATE FUNCTION ashmemo.statements(
    OUT query text, OUT state text, OUT reason text, OUT calls bigint, OUT hits bigint,
    OUT misses bigint, OUT bypasses bigint, OUT time_saved interval, OUT role regrole,
    OUT shape text)
RETURNS SETOF record LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_statements';
COMMENT ON FUNCTION ashmemo.statements IS
    'the rows of memo_statements';

CREATE VIEW @extschema@.memo_statements AS SELECT * FROM ashmemo.statements();
COMMENT ON VIEW @extschema@.memo_statements IS
    'each shape of statement that a role has run, whether it is cached, and why not';

REVOKE ALL ON FUNCTION
    @extschema@.memo_enable, @extschema@.memo_disable, @extschema@.memo_reset_statements
FROM PUBLIC;
GRANT EXECUTE ON FUNCTION ashmemo.statements TO PUBLIC;
GRANT SELECT ON @extschema@.memo_statements TO PUBLIC;

