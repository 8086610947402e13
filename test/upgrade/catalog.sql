-- All that makes up the extension, and whatever else is in its schema, as lines to compare.
WITH member AS (
    SELECT classid, objid FROM pg_depend JOIN pg_extension AS e ON (e.tableoid, e.oid) = (refclassid, refobjid)
    WHERE extname = 'ashmemo' AND deptype = 'e'
    UNION
    -- 0.1 made these two outside the extension, for a wrapper language that a user's function still has.
    SELECT tableoid, oid FROM pg_proc
    WHERE pronamespace = 'ashmemo'::regnamespace AND proname NOT IN ('handler_added', 'validator_added')
    UNION
    SELECT tableoid, oid FROM pg_class WHERE relnamespace = 'ashmemo'::regnamespace),
fact (classid, objid, fact) AS (
    SELECT classid, objid, 'exists' FROM member
    UNION ALL SELECT classoid, objoid, 'comment ' || description FROM pg_description
    UNION ALL SELECT classoid, objoid, 'at first ' || unnest(initprivs) FROM pg_init_privs
    UNION ALL SELECT classid, objid, format('needs (%s) %s', deptype, pg_describe_object(refclassid, refobjid, refobjsubid))
              FROM pg_depend JOIN member USING (classid, objid)
    UNION ALL SELECT classid, objid, pg_get_functiondef(objid) FROM member
              WHERE classid = 'pg_proc'::regclass AND objid NOT IN (SELECT aggfnoid FROM pg_aggregate)
    UNION ALL SELECT 'pg_proc'::regclass, aggfnoid,
                     (aggtransfn, aggfinalfn, aggcombinefn, aggtranstype::regtype, agginitval)::text FROM pg_aggregate
    UNION ALL SELECT tableoid, oid, 'grant ' || unnest(coalesce(proacl, acldefault('f', proowner))) FROM pg_proc
    UNION ALL SELECT tableoid, oid, 'grant ' || unnest(coalesce(relacl, acldefault('r', relowner))) FROM pg_class
    UNION ALL SELECT tableoid, oid, 'grant ' || unnest(nspacl) FROM pg_namespace
    UNION ALL SELECT tableoid, oid, (relkind, relpersistence, relrowsecurity, relreplident, reloptions)::text FROM pg_class
    UNION ALL SELECT classid, objid, concat(pg_get_viewdef(objid), pg_get_indexdef(objid))
              FROM member WHERE classid = 'pg_class'::regclass
    UNION ALL SELECT 'pg_class'::regclass, attrelid,
                     (attnum, attname, format_type(atttypid, atttypmod), attnotnull, attstorage,
                      attcollation::regcollation, attacl, pg_get_expr(adbin, adrelid))::text
              FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum) WHERE attnum > 0
    UNION ALL SELECT 'pg_class'::regclass, conrelid, conname || ' ' || pg_get_constraintdef(oid) FROM pg_constraint
    UNION ALL SELECT 'pg_class'::regclass, tgrelid, pg_get_triggerdef(oid) || ' ' || tgenabled::text FROM pg_trigger
    UNION ALL SELECT 'pg_class'::regclass, unnest(extconfig), 'dumped ' || unnest(extcondition) FROM pg_extension
    UNION ALL SELECT tableoid, oid, (typlen, typcategory, typispreferred, typinput, typoutput, typstorage)::text FROM pg_type
    UNION ALL SELECT tableoid, oid, (lanpltrusted, lanplcallfoid::regproc, lanvalidator::regproc)::text FROM pg_language
    UNION ALL SELECT tableoid, oid, (evtevent, evtfoid::regproc, evtenabled, evttags)::text FROM pg_event_trigger)
SELECT (pg_describe_object(classid, objid, 0) || ': ' || fact) COLLATE "C" FROM fact JOIN member USING (classid, objid)
UNION ALL SELECT 'version ' || extversion FROM pg_extension WHERE extname = 'ashmemo'
ORDER BY 1;
