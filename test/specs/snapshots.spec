# A hit is what the reader's own snapshot gives, be it older or newer than the entry.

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

session old
setup { LOAD 'ashmemo'; }
step old_begin { BEGIN ISOLATION LEVEL REPEATABLE READ; DO $$ BEGIN END $$; }
step old_read { SELECT memo_call(total(1)) AS cached, plain(1); }
step old_declare { BEGIN; DECLARE c CURSOR FOR SELECT memo_call(total(k)) AS cached, plain(k) FROM unnest(ARRAY[1, 1]) AS k; }
step old_fetch { FETCH c; }
step old_end { COMMIT; }

session new
setup { LOAD 'ashmemo'; }
step new_read { SELECT memo_call(total(1)) AS cached, plain(1); }
step new_sweep { DO $$ BEGIN PERFORM memo_flush(), memo_sweep(); END $$; }

session writer
step begin { BEGIN; }
step write { UPDATE item SET n = n + 10 WHERE k = 1; }
step write_nested { SAVEPOINT s; UPDATE item SET n = n + 10 WHERE k = 1; RELEASE s; }
step truncate { TRUNCATE item; }
step commit { COMMIT; }
step rollback { ROLLBACK; }

session other
step other_begin { BEGIN; }
step other_write { UPDATE item SET n = n + 10 WHERE k = 2; }
step other_commit { COMMIT; }

# An open write is not seen; its commit ends the entry, its rollback does not.
permutation new_read begin write new_read commit new_read new_read
permutation new_read begin write rollback new_read

# The entry is computed while the writer runs, and after a later transaction has committed.
permutation begin write_nested other_write new_read new_read commit new_read

# An older snapshot keeps hitting the old entry, and does not get the new one.
permutation new_read new_sweep old_begin write old_read new_read old_read new_read old_end old_read

# The same when the writer was running as the older snapshot was taken.
permutation begin write other_write old_begin commit new_read old_read new_read old_end

# What an older snapshot computes is not served to a newer one.
permutation old_begin write old_read new_read new_read old_end

# An entry serves an older snapshot if its rows are the same in both.
permutation old_begin other_write new_read old_read old_end

# Pruning leaves what an older snapshot needs to tell the difference.
permutation old_begin write new_read new_sweep new_read old_read old_end

# TRUNCATE empties the table for older snapshots too.
permutation new_read new_read old_begin truncate old_read new_read old_end

# A cursor's snapshot is older than its transaction's next statement.
permutation new_read old_declare old_fetch write old_read old_fetch old_read old_end

# A long transaction that writes other rows costs no hit, and no write is missed behind it.
permutation other_begin other_write new_read new_read write new_read new_sweep new_read other_commit new_read
