--
-- Rights that must not depend on ALTER DEFAULT PRIVILEGES.  This stays last.
--
-- The memo_* functions are the administrator's to grant.  A GRANT or REVOKE on one of
-- them here would also make all its present grants initial ones, which pg_dump leaves out.
--

DO $$
DECLARE
    command text;
BEGIN
    FOR command IN
        WITH member AS (
            SELECT classid, objid,
                   EXISTS (SELECT FROM pg_init_privs WHERE (classoid, objoid) = (classid, objid)) AS has_grants
            FROM pg_depend JOIN pg_extension AS e ON (e.tableoid, e.oid) = (refclassid, refobjid)
            WHERE e.extname = 'ashmemo' AND deptype = 'e')
        -- An internal function is for everyone, unless our scripts have said otherwise.
        SELECT format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC', p.oid::regprocedure)
        FROM member JOIN pg_proc AS p ON (p.tableoid, p.oid) = (classid, objid)
        WHERE pronamespace = 'ashmemo'::regnamespace AND NOT starts_with(proname, 'memo_') AND NOT has_grants
          AND NOT has_function_privilege('public', p.oid, 'EXECUTE')
        UNION
        -- A new table is for nobody, likewise.  The script of 0.1 has seen to its own.
        SELECT format('REVOKE ALL ON %s FROM %s', c.oid::regclass,
                      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
        FROM member JOIN pg_class AS c ON (c.tableoid, c.oid) = (classid, objid), aclexplode(relacl)
        WHERE relnamespace = 'ashmemo'::regnamespace AND relkind = 'r' AND grantee <> relowner AND NOT has_grants
          AND relname <> ALL ('{installation,entries,changes,caches,watches,observers}')
    LOOP
        EXECUTE command;
    END LOOP;
END
$$;

-- A dump would repeat the comment, which only the extension's owner may.
COMMENT ON EXTENSION ashmemo IS NULL;
