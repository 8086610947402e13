--
-- Entries.  A role that may read every table must not learn from ours what others have computed.
--

CREATE TYPE ashmemo.sealed;
CREATE FUNCTION ashmemo.sealed_in(cstring) RETURNS ashmemo.sealed
LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'ashmemo_sealed_in';
COMMENT ON FUNCTION ashmemo.sealed_in IS 'reads a superuser''s bytes, and anyone else''s as none';
CREATE FUNCTION ashmemo.sealed_out(ashmemo.sealed) RETURNS cstring
LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'ashmemo_sealed_out';
COMMENT ON FUNCTION ashmemo.sealed_out IS 'prints the bytes for a superuser, and none for anyone else';
CREATE FUNCTION ashmemo.sealed_recv(internal) RETURNS ashmemo.sealed
LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'ashmemo_sealed_recv';
COMMENT ON FUNCTION ashmemo.sealed_recv IS 'sealed_in for a binary subscription to a database with 0.1';
CREATE TYPE ashmemo.sealed (
    INPUT = ashmemo.sealed_in, OUTPUT = ashmemo.sealed_out, RECEIVE = ashmemo.sealed_recv, LIKE = bytea);
COMMENT ON TYPE ashmemo.sealed IS 'bytes that only a superuser can read or write through SQL';

-- Computed rows of format 1 have their arguments in the open, and so may the table's statistics.
DELETE FROM ashmemo.entries WHERE kind <> 's';
DELETE FROM pg_statistic WHERE starelid = 'ashmemo.entries'::regclass;

-- The cast spares the table a rewrite.
CREATE CAST (bytea AS ashmemo.sealed) WITHOUT FUNCTION AS ASSIGNMENT;
ALTER TABLE ashmemo.entries ALTER proof TYPE ashmemo.sealed, ALTER value TYPE ashmemo.sealed;
ALTER TABLE ashmemo.entries ALTER value SET STORAGE EXTERNAL;
DROP CAST (bytea AS ashmemo.sealed);

-- VACUUM cuts a file short under a lock for which a standby cancels the queries that have read it.
ALTER TABLE ashmemo.entries SET (vacuum_truncate = false, toast.vacuum_truncate = false);
ALTER TABLE ashmemo.watches SET (vacuum_truncate = false);

CREATE FUNCTION ashmemo.entry_arguments(hash bigint)
RETURNS text LANGUAGE c STABLE STRICT PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'ashmemo_entry_arguments';
COMMENT ON FUNCTION ashmemo.entry_arguments IS 'the arguments or key of an entry that the caller may see';

CREATE FUNCTION ashmemo.entry_tags(hash bigint)
RETURNS text[] LANGUAGE c STABLE STRICT PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'ashmemo_entry_tags';
COMMENT ON FUNCTION ashmemo.entry_tags IS 'the tags of an entry that the caller may see';

CREATE OR REPLACE VIEW @extschema@.memo_entries WITH (security_barrier) AS
SELECT cache, resource, ashmemo.entry_arguments(hash) AS resource_primary_key, calculation_name,
       ashmemo.entry_tags(hash) AS tags, bytes,
       inserted_at, expires_at, accessed_at, access_count, role::oid::regrole AS role
FROM ashmemo.entries
WHERE ashmemo.is_live(hash);

