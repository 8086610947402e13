\echo Use "CREATE EXTENSION ashmemo" to load this file. \quit

-- Others may be able to create functions and operators in the extension's schema.
SET LOCAL search_path = pg_catalog, pg_temp;

-- The extension may itself be installed into a schema of this name.
DO $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_extension AS e JOIN pg_namespace AS n ON n.oid = e.extnamespace
                   WHERE e.extname = 'ashmemo' AND n.nspname = 'ashmemo') THEN
        CREATE SCHEMA ashmemo;
        COMMENT ON SCHEMA ashmemo IS 'internals of the extension ashmemo';
    ELSIF NOT (SELECT rolsuper FROM pg_namespace JOIN pg_roles AS r ON r.oid = nspowner
               WHERE nspname = 'ashmemo') THEN
        RAISE insufficient_privilege USING
            MESSAGE = 'the schema ashmemo must belong to a superuser',
            HINT = 'Change its owner, or install into another schema and rename this one.';
    END IF;
END
$$;
GRANT USAGE ON SCHEMA ashmemo TO PUBLIC;

--
-- Storage.  No role but the owner has any right on these tables.
--

CREATE TYPE ashmemo.role_ref;
CREATE FUNCTION ashmemo.role_ref_in(cstring) RETURNS ashmemo.role_ref
LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'ashmemo_role_ref_in';
CREATE FUNCTION ashmemo.role_ref_out(ashmemo.role_ref) RETURNS cstring
LANGUAGE internal STABLE STRICT AS 'regroleout';
CREATE TYPE ashmemo.role_ref (INPUT = ashmemo.role_ref_in, OUTPUT = ashmemo.role_ref_out, LIKE = oid);
CREATE CAST (ashmemo.role_ref AS oid) WITHOUT FUNCTION AS IMPLICIT;
CREATE CAST (oid AS ashmemo.role_ref) WITHOUT FUNCTION;
COMMENT ON TYPE ashmemo.role_ref IS 'a role, dumped by name; an unknown name is read as none';

CREATE TYPE ashmemo.type_ref;
CREATE FUNCTION ashmemo.type_ref_in(cstring) RETURNS ashmemo.type_ref
LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'ashmemo_type_ref_in';
CREATE FUNCTION ashmemo.type_ref_out(ashmemo.type_ref) RETURNS cstring
LANGUAGE internal STABLE STRICT AS 'regtypeout';
CREATE TYPE ashmemo.type_ref (INPUT = ashmemo.type_ref_in, OUTPUT = ashmemo.type_ref_out, LIKE = oid);
CREATE CAST (ashmemo.type_ref AS oid) WITHOUT FUNCTION AS IMPLICIT;
CREATE CAST (oid AS ashmemo.type_ref) WITHOUT FUNCTION;
COMMENT ON TYPE ashmemo.type_ref IS 'a type, dumped by name; an unknown name is read as none';

CREATE TABLE ashmemo.installation (
    salt bigint PRIMARY KEY CHECK (salt <> 0),
    scheduled boolean NOT NULL DEFAULT false
);
COMMENT ON TABLE ashmemo.installation IS
    'one row: what sets this installation apart, and whether pg_cron runs its sweeps';

-- src/cache/row.h lists these columns in this order.
CREATE TABLE ashmemo.entries (
    hash bigint CONSTRAINT entries_pkey PRIMARY KEY,
    epoch bigint NOT NULL,
    inserted_at timestamptz NOT NULL,
    expires_at timestamptz NOT NULL,
    accessed_at timestamptz NOT NULL,
    access_count bigint NOT NULL,
    bytes bigint NOT NULL,
    cost_us bigint NOT NULL,
    checksum integer NOT NULL,
    role ashmemo.role_ref NOT NULL,
    value_type ashmemo.type_ref NOT NULL,
    format smallint NOT NULL,
    kind "char" NOT NULL,
    cache text COLLATE "C" NOT NULL,
    calculation_name text NOT NULL,
    resource text,
    resource_primary_key text NOT NULL,
    tags text[] NOT NULL,
    key bytea NOT NULL,
    proof bytea NOT NULL,
    value bytea,
    text_value text
) WITH (autovacuum_vacuum_scale_factor = 0.1);
COMMENT ON TABLE ashmemo.entries IS 'the cached results; read them through memo_entries';

-- Values are compressed in blocks of our own, so that a page can be read without the rest.
ALTER TABLE ashmemo.entries ALTER value SET STORAGE EXTERNAL;
CREATE INDEX entries_expiry ON ashmemo.entries (expires_at);
CREATE INDEX entries_fifo ON ashmemo.entries (cache, inserted_at);
CREATE INDEX entries_lru ON ashmemo.entries (cache, accessed_at, access_count);

CREATE TABLE ashmemo.changes (
    key bigint NOT NULL,
    xid bigint NOT NULL,
    mark bigint
) WITH (autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);
COMMENT ON TABLE ashmemo.changes IS 'which transaction changed which dependency key';
CREATE INDEX changes_key_xid ON ashmemo.changes (key, xid) WITH (deduplicate_items = off);

CREATE TABLE ashmemo.caches (
    name text COLLATE "C" PRIMARY KEY,
    ttl interval NOT NULL DEFAULT '1 hour',
    max_entries bigint NOT NULL DEFAULT 1000000,
    max_bytes bigint NOT NULL DEFAULT 1073741824,
    min_bytes bigint NOT NULL DEFAULT 805306368,
    timeout interval,
    shared boolean NOT NULL DEFAULT false,
    eviction text NOT NULL DEFAULT 'fifo',
    eviction_role ashmemo.role_ref,
    eviction_owner ashmemo.role_ref,
    eviction_path text,
    on_evict text,
    on_evict_role ashmemo.role_ref,
    on_evict_owner ashmemo.role_ref,
    on_evict_path text
);
COMMENT ON TABLE ashmemo.caches IS 'the named caches; change them with memo_configure()';

CREATE TABLE ashmemo.watches (
    relation oid,
    attnum smallint,
    order_attnum smallint,
    pinned boolean NOT NULL,
    needed_at timestamptz NOT NULL,
    PRIMARY KEY (relation, attnum, order_attnum)
);
COMMENT ON TABLE ashmemo.watches IS 'when each watch was last needed; the triggers are the watches';

CREATE TABLE ashmemo.observers (
    channel text PRIMARY KEY DEFAULT 'ashmemo_' || replace(gen_random_uuid()::text, '-', ''),
    role oid NOT NULL,
    cache text,
    key text,
    tag text,
    calculation text
);
COMMENT ON TABLE ashmemo.observers IS 'who listens for which entries to go';

INSERT INTO ashmemo.caches (name) VALUES ('default');
INSERT INTO ashmemo.installation VALUES (hashtextextended(gen_random_uuid()::text, 0) | 1);

CREATE FUNCTION ashmemo.is_live(hash bigint)
RETURNS boolean LANGUAGE c STABLE STRICT PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'ashmemo_is_live';
COMMENT ON FUNCTION ashmemo.is_live IS
    'is this an entry that the caller may see, and that could still be used?';

SELECT pg_extension_config_dump('ashmemo.caches', '');
SELECT pg_extension_config_dump('ashmemo.entries', $$WHERE kind = 's' AND ashmemo.is_live(hash)$$);

CREATE FUNCTION ashmemo.screen()
RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_screen';
COMMENT ON FUNCTION ashmemo.screen IS
    'adapts rows that a restore brings, and turns away those of a subscription';

DO $$
DECLARE
    name text;
    command text;
BEGIN
    FOREACH name IN ARRAY '{installation,entries,changes,caches,watches,observers}'::text[] LOOP
        EXECUTE format('CREATE TRIGGER screen BEFORE INSERT OR UPDATE OR DELETE ON ashmemo.%I '
                       'FOR EACH ROW EXECUTE FUNCTION ashmemo.screen()', name);
        EXECUTE format('ALTER TABLE ashmemo.%I ENABLE ALWAYS TRIGGER screen', name);
    END LOOP;

    -- Undo what ALTER DEFAULT PRIVILEGES has granted.
    FOR command IN
        SELECT format('REVOKE ALL ON %s FROM %s', oid::regclass,
                      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
        FROM pg_class, aclexplode(relacl)
        WHERE relnamespace = 'ashmemo'::regnamespace AND grantee <> relowner
        UNION
        SELECT format('REVOKE CREATE ON SCHEMA ashmemo FROM %s',
                      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
        FROM pg_namespace, aclexplode(nspacl)
        WHERE nspname = 'ashmemo' AND grantee <> nspowner
    LOOP
        EXECUTE command;
    END LOOP;
END
$$;

--
-- Tracking writes
--

CREATE FUNCTION ashmemo.track_write()
RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_track_write';
COMMENT ON FUNCTION ashmemo.track_write IS
    'gathers the dependency keys that a write changes';

CREATE FUNCTION ashmemo.wants_row(relation oid)
RETURNS boolean LANGUAGE c STRICT COST 1 AS 'MODULE_PATHNAME', 'ashmemo_wants_row';
COMMENT ON FUNCTION ashmemo.wants_row IS
    'false once a transaction has written too many rows of a table to track each';

CREATE FUNCTION ashmemo.is_watched(relation oid, attnum smallint, order_attnum smallint)
RETURNS boolean LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'ashmemo_is_watched';
COMMENT ON FUNCTION ashmemo.is_watched IS
    'do writers report on this watch?';

CREATE FUNCTION @extschema@.memo_watch(relation regclass, columns text[] DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_watch';
COMMENT ON FUNCTION @extschema@.memo_watch IS
    'track writes to a table, by these columns too, until memo_unwatch()';

CREATE FUNCTION @extschema@.memo_unwatch(relation regclass)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_unwatch';
COMMENT ON FUNCTION @extschema@.memo_unwatch IS
    'stop tracking writes to a table';

--
-- Calls.  The planner replaces the three front ends by one of the stand-ins.
--

CREATE FUNCTION ashmemo.plan_call(internal)
RETURNS internal LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'ashmemo_plan_call';
COMMENT ON FUNCTION ashmemo.plan_call IS
    'planner support for memo_call, memo_get_or_set and memo_explain';

CREATE FUNCTION ashmemo.call_stable(regprocedure, anyelement)
RETURNS anyelement LANGUAGE c STABLE PARALLEL RESTRICTED COST 10 AS 'MODULE_PATHNAME', 'ashmemo_invoke';
COMMENT ON FUNCTION ashmemo.call_stable IS
    'stands in for a cached call in a plan';

CREATE FUNCTION ashmemo.call_stable_unsafe(regprocedure, anyelement)
RETURNS anyelement LANGUAGE c STABLE COST 10 AS 'MODULE_PATHNAME', 'ashmemo_invoke';
COMMENT ON FUNCTION ashmemo.call_stable_unsafe IS
    'stands in for a cached call in a plan';

CREATE FUNCTION ashmemo.call_volatile(regprocedure, anyelement)
RETURNS anyelement LANGUAGE c PARALLEL RESTRICTED COST 10 AS 'MODULE_PATHNAME', 'ashmemo_invoke';
COMMENT ON FUNCTION ashmemo.call_volatile IS
    'stands in for a cached call in a plan';

CREATE FUNCTION ashmemo.call_volatile_unsafe(regprocedure, anyelement)
RETURNS anyelement LANGUAGE c COST 10 AS 'MODULE_PATHNAME', 'ashmemo_invoke';
COMMENT ON FUNCTION ashmemo.call_volatile_unsafe IS
    'stands in for a cached call in a plan';

CREATE FUNCTION ashmemo.call_set(regprocedure, anyelement)
RETURNS SETOF anyelement LANGUAGE c COST 10 AS 'MODULE_PATHNAME', 'ashmemo_invoke';
COMMENT ON FUNCTION ashmemo.call_set IS
    'stands in for a cached call in a plan';

CREATE FUNCTION @extschema@.memo_call(
    call anyelement,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL,
    freshness text DEFAULT NULL, vary text[] DEFAULT NULL)
RETURNS anyelement LANGUAGE c STABLE PARALLEL RESTRICTED SUPPORT ashmemo.plan_call
AS 'MODULE_PATHNAME', 'ashmemo_call';
COMMENT ON FUNCTION @extschema@.memo_call IS
    'the value of a function call, which runs only on a miss';

CREATE FUNCTION @extschema@.memo_explain(
    call anyelement,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL,
    freshness text DEFAULT NULL, vary text[] DEFAULT NULL)
RETURNS text LANGUAGE c STABLE PARALLEL RESTRICTED SUPPORT ashmemo.plan_call
AS 'MODULE_PATHNAME', 'ashmemo_explain';
COMMENT ON FUNCTION @extschema@.memo_explain IS
    'would this call hit, what does its entry depend on, or why is it not cached?';

CREATE FUNCTION @extschema@.memo_warm(name text, arguments text DEFAULT NULL)
RETURNS bigint LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_warm';
COMMENT ON FUNCTION @extschema@.memo_warm IS
    'compute an entry for each row of the query "arguments"';

--
-- Wrapped functions and views
--

CREATE FUNCTION ashmemo.handler()
RETURNS language_handler LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_handler';
COMMENT ON FUNCTION ashmemo.handler IS
    'serves a wrapped function from the cache';

CREATE FUNCTION ashmemo.validator(oid)
RETURNS void LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'ashmemo_validator';
COMMENT ON FUNCTION ashmemo.validator IS
    'checks a wrapped function as its own language would';

CREATE TRUSTED LANGUAGE ashmemo_sql HANDLER ashmemo.handler VALIDATOR ashmemo.validator;
COMMENT ON LANGUAGE ashmemo_sql IS 'wrapped SQL functions';

CREATE TRUSTED LANGUAGE ashmemo_plpgsql HANDLER ashmemo.handler VALIDATOR ashmemo.validator;
COMMENT ON LANGUAGE ashmemo_plpgsql IS 'wrapped PL/pgSQL functions';

CREATE TRUSTED LANGUAGE ashmemo_delegate HANDLER ashmemo.handler VALIDATOR ashmemo.validator;
COMMENT ON LANGUAGE ashmemo_delegate IS 'wrapped functions in C, or with a BEGIN ATOMIC body';

CREATE FUNCTION ashmemo.plan_view(internal)
RETURNS internal LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'ashmemo_plan_view';
COMMENT ON FUNCTION ashmemo.plan_view IS
    'planner support for view_rows';

CREATE FUNCTION ashmemo.view_rows(view oid, query boolean)
RETURNS SETOF record LANGUAGE c STABLE PARALLEL RESTRICTED SUPPORT ashmemo.plan_view
AS 'MODULE_PATHNAME', 'ashmemo_view_rows';
COMMENT ON FUNCTION ashmemo.view_rows IS
    'the cached rows of the query inside EXISTS';

CREATE FUNCTION @extschema@.memo_wrap(
    name text,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL,
    freshness text DEFAULT NULL, vary text[] DEFAULT NULL, shared boolean DEFAULT false)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_wrap';
COMMENT ON FUNCTION @extschema@.memo_wrap IS
    'cache every call of a function, or every read of a view';

CREATE FUNCTION @extschema@.memo_view(
    name text, query text,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL,
    freshness text DEFAULT NULL, vary text[] DEFAULT NULL, shared boolean DEFAULT false)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_view';
COMMENT ON FUNCTION @extschema@.memo_view IS
    'create a view whose rows come from the cache';

CREATE FUNCTION @extschema@.memo_unwrap(name text)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_unwrap';
COMMENT ON FUNCTION @extschema@.memo_unwrap IS
    'put the original definition back, or drop a fold';

CREATE FUNCTION @extschema@.memo_explain_view(view regclass)
RETURNS text LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'ashmemo_explain_view';
COMMENT ON FUNCTION @extschema@.memo_explain_view IS
    'memo_explain for a cached view';

--
-- Invalidation
--

CREATE FUNCTION @extschema@.memo_invalidate(name text)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_invalidate';
COMMENT ON FUNCTION @extschema@.memo_invalidate(text) IS
    'drop the entries of a function, view or fold';

CREATE FUNCTION @extschema@.memo_invalidate(name text, VARIADIC args "any")
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_invalidate';
COMMENT ON FUNCTION @extschema@.memo_invalidate(text, "any") IS
    'drop the entries of one call';

CREATE FUNCTION @extschema@.memo_invalidate_resource(resource text)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_invalidate_resource';
COMMENT ON FUNCTION @extschema@.memo_invalidate_resource(text) IS
    'drop the entries of a schema''s functions, or of a table''s per-record calculations';

CREATE FUNCTION @extschema@.memo_invalidate_resource(resource text, VARIADIC primary_key "any")
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_invalidate_resource';
COMMENT ON FUNCTION @extschema@.memo_invalidate_resource(text, "any") IS
    'drop the entries of one record''s calculations';

CREATE FUNCTION @extschema@.memo_invalidate_tag(tag text)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_invalidate_tag';
COMMENT ON FUNCTION @extschema@.memo_invalidate_tag IS
    'drop the entries with a tag';

CREATE FUNCTION @extschema@.memo_clear(cache text DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_clear';
COMMENT ON FUNCTION @extschema@.memo_clear IS
    'drop the entries of one cache, or of all';

--
-- Keys and values
--

CREATE FUNCTION @extschema@.memo_set(
    key text, value anycompatible,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_set';
COMMENT ON FUNCTION @extschema@.memo_set IS
    'store a value of any type under a key';

-- Here the cache is a name, so that memo_get('key', 'literal') takes the literal for a fallback.

CREATE FUNCTION @extschema@.memo_get(key text, cache name DEFAULT NULL)
RETURNS text LANGUAGE c PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'ashmemo_get_text';
COMMENT ON FUNCTION @extschema@.memo_get(text, name) IS
    'a key''s value as text, or null';

CREATE FUNCTION @extschema@.memo_get(key text, fallback text, cache text DEFAULT NULL)
RETURNS text LANGUAGE c PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'ashmemo_get';
COMMENT ON FUNCTION @extschema@.memo_get(text, text, text) IS
    'a key''s text value, or the fallback';

CREATE FUNCTION @extschema@.memo_get(key text, fallback anyelement, cache text DEFAULT NULL)
RETURNS anyelement LANGUAGE c PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'ashmemo_get';
COMMENT ON FUNCTION @extschema@.memo_get(text, anyelement, text) IS
    'a key''s value in the fallback''s type, or the fallback';

CREATE FUNCTION @extschema@.memo_get_or_set(
    key text, call anyelement,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL,
    freshness text DEFAULT NULL, vary text[] DEFAULT NULL)
RETURNS anyelement LANGUAGE c STABLE PARALLEL RESTRICTED SUPPORT ashmemo.plan_call
AS 'MODULE_PATHNAME', 'ashmemo_get_or_set';
COMMENT ON FUNCTION @extschema@.memo_get_or_set IS
    'memo_call under a key of the caller''s choice';

CREATE FUNCTION @extschema@.memo_has(key text, cache text DEFAULT NULL)
RETURNS boolean LANGUAGE c PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'ashmemo_has';
COMMENT ON FUNCTION @extschema@.memo_has IS
    'does the key have a value?';

CREATE FUNCTION @extschema@.memo_delete(key text, cache text DEFAULT NULL)
RETURNS boolean LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_delete';
COMMENT ON FUNCTION @extschema@.memo_delete IS
    'remove a key; true if it had a value';

CREATE FUNCTION @extschema@.memo_keys(tag text DEFAULT NULL, cache text DEFAULT NULL)
RETURNS SETOF text LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_keys';
COMMENT ON FUNCTION @extschema@.memo_keys IS
    'the keys that have a value, or those of them with a tag';

--
-- Pages and folds
--

CREATE FUNCTION @extschema@.memo_page(
    query text, order_by text[], page_size integer DEFAULT 50, after text DEFAULT NULL,
    params text[] DEFAULT NULL,
    ttl interval DEFAULT NULL, tags text[] DEFAULT NULL, cache text DEFAULT NULL,
    freshness text DEFAULT NULL, vary text[] DEFAULT NULL)
RETURNS TABLE (item jsonb, cursor text) LANGUAGE c STABLE ROWS 50
AS 'MODULE_PATHNAME', 'ashmemo_page';
COMMENT ON FUNCTION @extschema@.memo_page IS
    'one page of a query that runs once; pass a row''s cursor as "after" for the next';

CREATE FUNCTION ashmemo.fold(
    name text, events regclass, stream_column text, position_column text, step regprocedure,
    initial text, every_events integer, every_interval interval, ttl interval, cache text,
    stream anyelement)
RETURNS record LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'ashmemo_run_fold';
COMMENT ON FUNCTION ashmemo.fold IS
    'the body of every fold';

CREATE FUNCTION @extschema@.memo_fold(
    name text, events regclass, stream_column text, position_column text, step text, initial text,
    every_events integer DEFAULT 1, every_interval interval DEFAULT NULL,
    ttl interval DEFAULT NULL, cache text DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_fold';
COMMENT ON FUNCTION @extschema@.memo_fold IS
    'create a function that folds a stream''s events into a state, from a snapshot on';

--
-- Upkeep
--

CREATE FUNCTION @extschema@.memo_configure(
    cache text DEFAULT 'default', ttl interval DEFAULT NULL, max_entries bigint DEFAULT NULL,
    max_bytes bigint DEFAULT NULL, min_bytes bigint DEFAULT NULL, eviction text DEFAULT NULL,
    on_evict text DEFAULT NULL, timeout interval DEFAULT NULL, shared boolean DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_configure';
COMMENT ON FUNCTION @extschema@.memo_configure IS
    'create a cache, or change the options that are given';

CREATE FUNCTION @extschema@.memo_flush()
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_flush';
COMMENT ON FUNCTION @extschema@.memo_flush IS
    'return when pending entries and touches are in the table';

CREATE FUNCTION @extschema@.memo_sweep()
RETURNS bigint LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_sweep';
COMMENT ON FUNCTION @extschema@.memo_sweep IS
    'run the TTL and size sweeps now; returns the number of entries removed';

CREATE FUNCTION ashmemo.run_sweep(kind text)
RETURNS bigint LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_run_sweep';
COMMENT ON FUNCTION ashmemo.run_sweep IS
    'run one sweep in a worker that commits as it goes; for pg_cron';

CREATE FUNCTION @extschema@.memo_schedule(
    ttl_sweep text DEFAULT '*/15 * * * *', size_sweep text DEFAULT '0 * * * *')
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_schedule';
COMMENT ON FUNCTION @extschema@.memo_schedule IS
    'hand the sweeps to pg_cron';

CREATE FUNCTION @extschema@.memo_schedule_warm(
    name text, arguments text, schedule text, role regrole DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_schedule_warm';
COMMENT ON FUNCTION @extschema@.memo_schedule_warm IS
    'have pg_cron run memo_warm, as a role';

CREATE FUNCTION @extschema@.memo_unschedule()
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_unschedule';
COMMENT ON FUNCTION @extschema@.memo_unschedule IS
    'remove our jobs from pg_cron, and take the sweeps back';

CREATE FUNCTION @extschema@.memo_observe(
    key text DEFAULT NULL, tag text DEFAULT NULL, calculation text DEFAULT NULL,
    cache text DEFAULT NULL)
RETURNS text LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_observe';
COMMENT ON FUNCTION @extschema@.memo_observe IS
    'listen for matching entries to go; returns the channel';

CREATE FUNCTION @extschema@.memo_unobserve(channel text)
RETURNS boolean LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_unobserve';
COMMENT ON FUNCTION @extschema@.memo_unobserve IS
    'end what memo_observe began';

CREATE FUNCTION @extschema@.memo_reset_stats(cache text DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_reset_stats';
COMMENT ON FUNCTION @extschema@.memo_reset_stats IS
    'zero the counters of memo_stats, for one cache or all';

CREATE FUNCTION @extschema@.memo_memory_used()
RETURNS bigint LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_memory_used';
COMMENT ON FUNCTION @extschema@.memo_memory_used IS
    'the bytes that entries take in shared memory, in all databases';

REVOKE ALL ON FUNCTION
    @extschema@.memo_clear, @extschema@.memo_configure, @extschema@.memo_sweep,
    @extschema@.memo_reset_stats, @extschema@.memo_schedule, @extschema@.memo_schedule_warm,
    @extschema@.memo_unschedule, ashmemo.run_sweep, ashmemo.screen, ashmemo.track_write
FROM PUBLIC;

--
-- Views
--

CREATE FUNCTION ashmemo.stats(
    OUT cache text, OUT calculation_name text, OUT hits bigint, OUT misses bigint,
    OUT bypasses bigint, OUT pending bigint, OUT evictions bigint, OUT invalidations bigint,
    OUT time_saved interval, OUT expirations bigint, OUT mismatches bigint)
RETURNS SETOF record LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_stats';
COMMENT ON FUNCTION ashmemo.stats IS
    'the rows of memo_stats';

CREATE VIEW @extschema@.memo_stats AS SELECT * FROM ashmemo.stats();
COMMENT ON VIEW @extschema@.memo_stats IS 'counters for each calculation in each cache, since the server started';

CREATE VIEW @extschema@.memo_entries WITH (security_barrier) AS
SELECT cache, resource, resource_primary_key, calculation_name, tags, bytes,
       inserted_at, expires_at, accessed_at, access_count, role::oid::regrole AS role
FROM ashmemo.entries
WHERE ashmemo.is_live(hash);
COMMENT ON VIEW @extschema@.memo_entries IS 'the entries in the table that the role may see and that still hold';

CREATE VIEW @extschema@.memo_caches AS
SELECT name AS cache, ttl, max_entries, max_bytes, min_bytes, eviction, on_evict, timeout, shared
FROM ashmemo.caches;
COMMENT ON VIEW @extschema@.memo_caches IS 'the named caches and their options';

CREATE VIEW @extschema@.memo_calculations AS
SELECT coalesce(p.proname, c.relname)::text AS calculation_name,
       CASE WHEN o ? 'fold' THEN 'fold' WHEN p.oid IS NULL THEN 'view' ELSE 'function' END AS kind,
       coalesce(p.oid::regprocedure::text, c.oid::regclass::text) AS name,
       coalesce(p.pronamespace, c.relnamespace)::regnamespace AS schema,
       coalesce(o ->> 'cache', 'default') AS cache,
       justify_hours((o ->> 'ttl_us')::numeric * interval '1 microsecond') AS ttl,
       ARRAY(SELECT jsonb_array_elements_text(o -> 'tags')) AS tags,
       coalesce(o ->> 'freshness', 'exact') AS freshness,
       ARRAY(SELECT jsonb_array_elements_text(o -> 'vary')) AS vary,
       coalesce((o ->> 'shared')::boolean, false) AS shared
FROM (SELECT classoid, objoid, label::jsonb AS o
      FROM pg_seclabel WHERE provider = 'ashmemo' OFFSET 0) AS l
LEFT JOIN pg_proc AS p ON (p.tableoid, p.oid) = (l.classoid, l.objoid)
LEFT JOIN pg_class AS c ON (c.tableoid, c.oid) = (l.classoid, l.objoid);
COMMENT ON VIEW @extschema@.memo_calculations IS 'the wrapped functions, cached views and folds, and their options';

CREATE VIEW @extschema@.memo_watched AS
SELECT w.relation::regclass AS relation,
       coalesce(array_agg(DISTINCT a.attname::text) FILTER (WHERE w.attnum > 0), '{}') AS columns,
       bool_or(w.attnum = 0) AS whole_table,
       bool_or(w.pinned) AS pinned,
       max(w.needed_at) AS needed_at
FROM ashmemo.watches AS w
LEFT JOIN pg_attribute AS a ON (a.attrelid, a.attnum) = (w.relation, w.attnum)
WHERE ashmemo.is_watched(w.relation, w.attnum, w.order_attnum) AND a.attisdropped IS NOT TRUE
GROUP BY w.relation;
COMMENT ON VIEW @extschema@.memo_watched IS 'the tables whose writes are tracked, and by which columns';

GRANT SELECT ON
    @extschema@.memo_stats, @extschema@.memo_entries, @extschema@.memo_caches,
    @extschema@.memo_calculations, @extschema@.memo_watched
TO PUBLIC;

--
-- Event triggers
--

CREATE FUNCTION ashmemo.on_ddl()
RETURNS event_trigger LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_on_ddl';
COMMENT ON FUNCTION ashmemo.on_ddl IS
    'keeps objects wrapped, and notes writes that fire no trigger';

CREATE EVENT TRIGGER ashmemo_before_ddl ON ddl_command_start
WHEN TAG IN ('DROP EXTENSION', 'DROP SCHEMA', 'DROP OWNED', 'SECURITY LABEL')
EXECUTE FUNCTION ashmemo.on_ddl();

CREATE EVENT TRIGGER ashmemo_after_ddl ON ddl_command_end
WHEN TAG IN ('CREATE FUNCTION', 'ALTER FUNCTION', 'ALTER ROUTINE', 'CREATE VIEW', 'SECURITY LABEL',
             'ALTER TABLE', 'REFRESH MATERIALIZED VIEW')
EXECUTE FUNCTION ashmemo.on_ddl();

CREATE EVENT TRIGGER ashmemo_after_drop ON sql_drop EXECUTE FUNCTION ashmemo.on_ddl();
CREATE EVENT TRIGGER ashmemo_rewrite ON table_rewrite EXECUTE FUNCTION ashmemo.on_ddl();

ALTER EVENT TRIGGER ashmemo_before_ddl ENABLE ALWAYS;
ALTER EVENT TRIGGER ashmemo_after_ddl ENABLE ALWAYS;
ALTER EVENT TRIGGER ashmemo_after_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER ashmemo_rewrite ENABLE ALWAYS;
