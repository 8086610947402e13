--
-- Totals that are brought up to date
--

CREATE FUNCTION ashmemo.extreme_step(bytea, anyelement, boolean) RETURNS bytea
AS 'MODULE_PATHNAME', 'ashmemo_extreme_step' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ashmemo.extreme_step IS 'transition function of ashmemo.extreme';

CREATE FUNCTION ashmemo.extreme_combine(bytea, bytea) RETURNS bytea
AS 'MODULE_PATHNAME', 'ashmemo_extreme_combine' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ashmemo.extreme_combine IS 'combine function of ashmemo.extreme';

CREATE AGGREGATE ashmemo.extreme(value anyelement, greatest_wins boolean) (
    SFUNC = ashmemo.extreme_step, STYPE = bytea, SSPACE = 64,
    COMBINEFUNC = ashmemo.extreme_combine, PARALLEL = SAFE
);
COMMENT ON AGGREGATE ashmemo.extreme(anyelement, boolean) IS
    'internal: the least or greatest value, and how many rows have it';

-- These two trust their state, which an aggregate of a user's own making could forge.
DO $$
DECLARE
    command text;
BEGIN
    FOR command IN
        SELECT format('REVOKE ALL ON FUNCTION %s FROM %s', p.oid::regprocedure,
                      CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END)
        FROM pg_proc AS p, aclexplode(coalesce(p.proacl, acldefault('f', p.proowner))) AS a
        WHERE p.oid IN ('ashmemo.extreme_step'::regproc, 'ashmemo.extreme_combine'::regproc)
          AND a.grantee <> p.proowner
    LOOP
        EXECUTE command;
    END LOOP;
END $$;
GRANT EXECUTE ON FUNCTION ashmemo.extreme(anyelement, boolean) TO PUBLIC;

