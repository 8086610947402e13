# A hit would take no predicate lock, and so let this write skew commit.

setup
{
	CREATE TABLE item (k int, n int) WITH (autovacuum_enabled = off);
	INSERT INTO item VALUES (1, 1), (2, 2);
	DO $$ BEGIN PERFORM memo_watch('item', ARRAY['k']); END $$;
	CREATE FUNCTION plain(int) RETURNS bigint LANGUAGE sql STABLE
	AS 'SELECT sum(n) FROM item WHERE k = $1';
	CREATE FUNCTION total(int) RETURNS bigint LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN plain($1); END$$;
}

teardown { DROP FUNCTION plain, total; DROP TABLE item; }

session s1
setup { LOAD 'ashmemo'; }
step warm { SELECT memo_call(total(1)) + memo_call(total(2)) AS cached; }
step read1 { BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT memo_call(total(1)) AS cached; }
step write2 { INSERT INTO item VALUES (2, 10); }
step commit1 { COMMIT; }

session s2
setup { LOAD 'ashmemo'; }
step read2 { BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT memo_call(total(2)) AS cached; }
step write1 { INSERT INTO item VALUES (1, 10); }
step commit2 { COMMIT; }

permutation warm warm read1 read2 write2 write1 commit1 commit2 warm
