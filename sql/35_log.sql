--
-- The log of changed rows
--

CREATE TABLE ashmemo.changed_rows (
    relation bigint NOT NULL,
    xid bigint NOT NULL,
    began_at timestamptz NOT NULL,
    record ashmemo.sealed NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.05, autovacuum_analyze_scale_factor = 100,
        vacuum_truncate = false);
ALTER TABLE ashmemo.changed_rows ALTER record SET STORAGE PLAIN;
COMMENT ON TABLE ashmemo.changed_rows IS 'the rows of watched tables that each transaction changed';
CREATE INDEX changed_rows_relation_xid ON ashmemo.changed_rows (relation, xid)
WITH (deduplicate_items = off);

-- Comparing record images needs no operator, so the type alone would let pg_read_all_data
-- find out a record by comparing it with others of its own making.
ALTER TABLE ashmemo.changed_rows ENABLE ROW LEVEL SECURITY;

CREATE TRIGGER screen BEFORE INSERT OR UPDATE OR DELETE ON ashmemo.changed_rows
FOR EACH ROW EXECUTE FUNCTION ashmemo.screen();
ALTER TABLE ashmemo.changed_rows ENABLE ALWAYS TRIGGER screen;

-- Changing this table is also what tells other backends to look our objects up again.
ALTER TABLE ashmemo.changes SET (autovacuum_analyze_scale_factor = 1);
COMMENT ON TABLE ashmemo.changes IS 'which transaction invalidated or changed which dependency key';

--
-- Watches
--

CREATE TYPE ashmemo.watched_table;
CREATE FUNCTION ashmemo.watched_table_in(cstring) RETURNS ashmemo.watched_table
LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE AS 'oidin';
COMMENT ON FUNCTION ashmemo.watched_table_in IS 'reads a table''s OID';
CREATE FUNCTION ashmemo.watched_table_out(ashmemo.watched_table) RETURNS cstring
LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE AS 'oidout';
COMMENT ON FUNCTION ashmemo.watched_table_out IS 'prints a table''s OID';
CREATE FUNCTION ashmemo.capture_row(internal) RETURNS internal
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'ashmemo_capture_row';
COMMENT ON FUNCTION ashmemo.capture_row IS 'the subscript that takes note of a written row';
CREATE TYPE ashmemo.watched_table (
    INPUT = ashmemo.watched_table_in, OUTPUT = ashmemo.watched_table_out,
    SUBSCRIPT = ashmemo.capture_row, LIKE = oid);
COMMENT ON TYPE ashmemo.watched_table IS 'for the WHEN condition of the trigger on a watched table';

COMMENT ON FUNCTION ashmemo.track_write IS 'takes note of a watched table''s TRUNCATE';

-- Pinned watches get triggers of the new kind.  The others come back when a call needs them.
DELETE FROM ashmemo.watches WHERE NOT pinned;
INSERT INTO ashmemo.watches
SELECT relation, 0, -1, true, needed_at FROM ashmemo.watches WHERE attnum = 0;

CREATE FUNCTION ashmemo.rewatch(relation oid)
RETURNS void LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'ashmemo_rewatch';
SELECT ashmemo.rewatch(relation)
FROM (SELECT DISTINCT tgrelid FROM pg_trigger WHERE tgfoid = 'ashmemo.track_write'::regproc
      ORDER BY 1) AS watched (relation);
DROP FUNCTION ashmemo.rewatch, ashmemo.wants_row;

CREATE OR REPLACE VIEW @extschema@.memo_watched AS
SELECT w.relation::regclass AS relation,
       coalesce(array_agg(DISTINCT a.attname::text) FILTER (WHERE w.attnum > 0 AND w.order_attnum >= 0),
                '{}') AS columns,
       bool_or(w.attnum = 0 AND w.order_attnum = -1) AS whole_table,
       bool_or(w.pinned) AS pinned,
       max(w.needed_at) AS needed_at,
       coalesce(array_agg(DISTINCT a.attname::text) FILTER (WHERE a.attname IS NOT NULL AND w.order_attnum <= 0),
                '{}') AS logged_columns
FROM ashmemo.watches AS w
LEFT JOIN pg_attribute AS a
       ON a.attrelid = w.relation AND a.attnum > 0
      AND (a.attnum = w.attnum OR w.attnum = 0 AND w.order_attnum = -1)
WHERE ashmemo.is_watched(w.relation, w.attnum, w.order_attnum) AND a.attisdropped IS NOT TRUE
GROUP BY w.relation;
COMMENT ON VIEW @extschema@.memo_watched IS 'the tables whose writes are logged, and with which columns';
COMMENT ON FUNCTION @extschema@.memo_watch IS
    'log writes to all of a table, with these columns as keys, until memo_unwatch()';

