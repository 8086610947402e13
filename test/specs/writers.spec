# Writers never wait for each other because of ashmemo, though they log the same keys.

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
step s1_begin { BEGIN; }
step s1_write { INSERT INTO item VALUES (1, 10); }
step s1_bulk { INSERT INTO item SELECT i, 10 FROM generate_series(1, 1000) AS i; }
step s1_invalidate { DO $$ BEGIN PERFORM memo_invalidate('total'), memo_invalidate_tag('t'), memo_clear(); END $$; }
step s1_commit { COMMIT; }
step s1_serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; }

session s2
step s2_begin { BEGIN; }
step s2_write { INSERT INTO item VALUES (1, 100); }
step s2_bulk { INSERT INTO item SELECT i, 100 FROM generate_series(1, 1000) AS i; }
step s2_invalidate { DO $$ BEGIN PERFORM memo_invalidate('total'), memo_invalidate_tag('t'), memo_clear(); END $$; }
step s2_commit { COMMIT; }
step s2_serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; }

session reader
setup { LOAD 'ashmemo'; }
step read { SELECT memo_call(total(1)) AS cached, plain(1); }

# They commit in the opposite order of their xids.
permutation read s1_begin s1_write s2_begin s2_write read s2_commit read read s1_commit read
permutation read s1_begin s1_bulk s2_begin s2_bulk read s2_commit read read s1_commit read
permutation read s1_begin s1_invalidate s2_begin s2_invalidate read s2_commit read read s1_commit read

# Nor does the log cause a serialization failure.
permutation read s1_serializable s2_serializable s1_write s2_write s1_invalidate s2_invalidate read s1_commit s2_commit read
