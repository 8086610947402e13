
--
-- max_staleness, and the count of refreshes
--

-- Users' views and grants refer to these functions by OID, so none can be dropped, and an overload
-- would make their calls ambiguous. Each takes on the parameters of a model instead. A stored call
-- lists only the arguments that were written, so one more default at the end does not disturb it.

CREATE FUNCTION ashmemo.model_of_memo_call(
    call anyelement,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL,
    freshness text DEFAULT NULL, vary text[] DEFAULT NULL, max_staleness interval DEFAULT NULL)
RETURNS void LANGUAGE sql AS '';

CREATE FUNCTION ashmemo.model_of_memo_wrap(
    name text,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL,
    freshness text DEFAULT NULL, vary text[] DEFAULT NULL, shared boolean DEFAULT false,
    max_staleness interval DEFAULT NULL)
RETURNS void LANGUAGE sql AS '';

CREATE FUNCTION ashmemo.model_of_memo_view(
    name text, query text,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL,
    freshness text DEFAULT NULL, vary text[] DEFAULT NULL, shared boolean DEFAULT false,
    max_staleness interval DEFAULT NULL)
RETURNS void LANGUAGE sql AS '';

CREATE FUNCTION ashmemo.model_of_memo_page(
    query text, order_by text[], page_size integer DEFAULT 50, after text DEFAULT NULL,
    params text[] DEFAULT NULL,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL,
    freshness text DEFAULT NULL, vary text[] DEFAULT NULL, max_staleness interval DEFAULT NULL)
RETURNS TABLE (item jsonb, cursor text) LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_page';

CREATE FUNCTION ashmemo.model_of_stats(
    OUT cache text, OUT calculation_name text, OUT hits bigint, OUT misses bigint,
    OUT bypasses bigint, OUT pending bigint, OUT evictions bigint, OUT invalidations bigint,
    OUT time_saved interval, OUT expirations bigint, OUT mismatches bigint, OUT refreshes bigint)
RETURNS SETOF record LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_stats';

UPDATE pg_proc AS p
SET (pronargs, pronargdefaults, proargtypes, proallargtypes, proargmodes, proargnames, proargdefaults) =
    (m.pronargs, m.pronargdefaults, m.proargtypes, m.proallargtypes, m.proargmodes, m.proargnames,
     m.proargdefaults)
FROM (VALUES
    ('@extschema@.memo_call(anyelement, interval, text[], text, text, text[])', 'memo_call'),
    ('@extschema@.memo_explain(anyelement, interval, text[], text, text, text[])', 'memo_call'),
    ('@extschema@.memo_wrap(text, interval, text[], text, text, text[], boolean)', 'memo_wrap'),
    ('@extschema@.memo_view(text, text, interval, text[], text, text, text[], boolean)', 'memo_view'),
    ('@extschema@.memo_page(text, text[], integer, text, text[], interval, text[], text, text, text[])',
     'memo_page'),
    ('ashmemo.stats()', 'stats')) AS v (signature, model)
JOIN pg_proc AS m ON m.oid = ('ashmemo.model_of_' || v.model)::regproc
WHERE p.oid = to_regprocedure(v.signature);

DROP FUNCTION ashmemo.model_of_memo_call, ashmemo.model_of_memo_wrap, ashmemo.model_of_memo_view,
    ashmemo.model_of_memo_page, ashmemo.model_of_stats;

CREATE FUNCTION ashmemo.on_grant()
RETURNS event_trigger LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_on_grant';
COMMENT ON FUNCTION ashmemo.on_grant IS
    'lets GRANT and REVOKE name a function by the parameters that it had in version 0.1';
REVOKE ALL ON FUNCTION ashmemo.on_grant FROM PUBLIC;

CREATE EVENT TRIGGER ashmemo_before_grant ON ddl_command_start WHEN TAG IN ('GRANT', 'REVOKE')
EXECUTE FUNCTION ashmemo.on_grant();
ALTER EVENT TRIGGER ashmemo_before_grant ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER ashmemo_before_grant IS 'see ashmemo.on_grant()';

CREATE OR REPLACE VIEW @extschema@.memo_stats AS SELECT * FROM ashmemo.stats();

CREATE OR REPLACE VIEW @extschema@.memo_calculations AS
SELECT coalesce(p.proname, c.relname)::text AS calculation_name,
       CASE WHEN o ? 'fold' THEN 'fold' WHEN p.oid IS NULL THEN 'view' ELSE 'function' END AS kind,
       coalesce(p.oid::regprocedure::text, c.oid::regclass::text) AS name,
       coalesce(p.pronamespace, c.relnamespace)::regnamespace AS schema,
       coalesce(o ->> 'cache', 'default') AS cache,
       justify_hours((o ->> 'ttl_us')::numeric * interval '1 microsecond') AS ttl,
       ARRAY(SELECT jsonb_array_elements_text(o -> 'tags')) AS tags,
       coalesce(o ->> 'freshness', 'exact') AS freshness,
       ARRAY(SELECT jsonb_array_elements_text(o -> 'vary')) AS vary,
       coalesce((o ->> 'shared')::boolean, false) AS shared,
       justify_hours((o ->> 'max_staleness_us')::numeric * interval '1 microsecond') AS max_staleness
FROM (SELECT classoid, objoid, label::jsonb AS o
      FROM pg_seclabel WHERE provider = 'ashmemo' OFFSET 0) AS l
LEFT JOIN pg_proc AS p ON (p.tableoid, p.oid) = (l.classoid, l.objoid)
LEFT JOIN pg_class AS c ON (c.tableoid, c.oid) = (l.classoid, l.objoid);
