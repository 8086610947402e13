--
-- Wrapped functions keep their bodies in their own rows, whatever the language.
--

-- Wrapping a function before this update may have made these.
CREATE OR REPLACE LANGUAGE ashmemo_c HANDLER ashmemo.handler VALIDATOR ashmemo.validator;
COMMENT ON LANGUAGE ashmemo_c IS 'wrapped functions in C';

CREATE OR REPLACE LANGUAGE ashmemo_internal HANDLER ashmemo.handler VALIDATOR ashmemo.validator;
COMMENT ON LANGUAGE ashmemo_internal IS 'wrapped aliases of built-in functions';

COMMENT ON LANGUAGE ashmemo_delegate IS 'for dumps made with 0.1: wrapped functions whose body is in another';

CREATE FUNCTION ashmemo.plan_wrapped(internal)
RETURNS internal LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'ashmemo_plan_wrapped';
COMMENT ON FUNCTION ashmemo.plan_wrapped IS
    'planner support that inlines a wrapped function where an index or a table relies on that';

CREATE FUNCTION ashmemo.rewrap(function oid)
RETURNS void LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'ashmemo_rewrap';
SELECT ashmemo.rewrap(oid) FROM pg_proc
WHERE prolang IN (SELECT oid FROM pg_language WHERE lanname IN ('ashmemo_delegate', 'ashmemo_sql'));
DROP FUNCTION ashmemo.rewrap;

DROP EVENT TRIGGER ashmemo_before_ddl;
CREATE EVENT TRIGGER ashmemo_before_ddl ON ddl_command_start
WHEN TAG IN ('ALTER TABLE', 'CREATE FUNCTION', 'DROP EXTENSION', 'DROP SCHEMA', 'DROP OWNED', 'SECURITY LABEL')
EXECUTE FUNCTION ashmemo.on_ddl();
ALTER EVENT TRIGGER ashmemo_before_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER ashmemo_before_ddl IS 'takes wrapped definitions back, and unwraps before the extension goes';

DROP EVENT TRIGGER ashmemo_after_ddl;
CREATE EVENT TRIGGER ashmemo_after_ddl ON ddl_command_end
WHEN TAG IN ('CREATE FUNCTION', 'ALTER FUNCTION', 'ALTER ROUTINE', 'CREATE VIEW', 'SECURITY LABEL',
             'ALTER TABLE', 'REFRESH MATERIALIZED VIEW', 'REVOKE')
EXECUTE FUNCTION ashmemo.on_ddl();
ALTER EVENT TRIGGER ashmemo_after_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER ashmemo_after_ddl IS 'keeps objects wrapped, and notes writes that fire no trigger';

