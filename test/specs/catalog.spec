# Definitions and grants follow the newest catalog, even for a REPEATABLE READ reader.

setup
{
	CREATE TABLE item (k int, n int) WITH (autovacuum_enabled = off);
	INSERT INTO item VALUES (1, 1), (2, 2);
	DO $$ BEGIN PERFORM memo_watch('item', ARRAY['k']); END $$;
	CREATE FUNCTION plain(int) RETURNS bigint LANGUAGE sql STABLE
	AS 'SELECT sum(n) FROM item WHERE k = $1';
	CREATE FUNCTION total(int) RETURNS bigint LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN plain($1); END$$;
	CREATE ROLE regress_group;
	CREATE ROLE regress_reader IN ROLE regress_group;
	GRANT SELECT ON item TO regress_group;
}

teardown { SET client_min_messages = warning; DROP FUNCTION plain, total; DROP TABLE item CASCADE; DROP ROLE regress_reader, regress_group; }

session reader
setup { LOAD 'ashmemo'; SET ROLE regress_reader; }
step start { BEGIN ISOLATION LEVEL REPEATABLE READ; DO $$ BEGIN END $$; }
step read { SELECT memo_call(total(1)) AS cached, plain(1); }
step cached { SELECT memo_call(total(1)) AS cached; }
step end { COMMIT; }
teardown { RESET ROLE; }

session admin
setup { LOAD 'ashmemo'; }
step begin { BEGIN; }
step replace { CREATE OR REPLACE FUNCTION plain(int) RETURNS bigint LANGUAGE sql STABLE AS 'SELECT -sum(n) FROM item WHERE k = $1'; }
step as_reader { SET LOCAL ROLE regress_reader; SELECT memo_call(total(1)) AS cached, plain(1); }
step commit { COMMIT; }
step rollback { ROLLBACK; }
step revoke_select { REVOKE SELECT ON item FROM regress_group; }
step revoke_execute { REVOKE EXECUTE ON FUNCTION plain FROM PUBLIC; }
step revoke_member { REVOKE regress_group FROM regress_reader; }
step secure { ALTER TABLE item ENABLE ROW LEVEL SECURITY; }
step rewrite { ALTER TABLE item ALTER n TYPE int USING n + 10; }
step adopt { CREATE TABLE heir AS SELECT 1 AS k, 100 AS n; ALTER TABLE heir INHERIT item; }
step invalidate { DO $$ BEGIN PERFORM memo_invalidate('total'); END $$; }

permutation read start cached replace read end read read
permutation read start cached revoke_select cached end
permutation read start cached revoke_execute cached end
permutation read start cached revoke_member cached end
permutation read cached start secure read end
permutation read start cached invalidate cached end

# An older snapshot sees no row in a rewritten or a new table; newer ones must not get that.
permutation read cached start rewrite read end read
permutation read cached start adopt read end read

# What is computed under an uncommitted definition reaches nobody else.
permutation begin replace as_reader read rollback read
permutation read begin replace cached commit read
