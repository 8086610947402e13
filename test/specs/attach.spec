# A watch cannot start while a write that it would miss is open, and no caller fails or waits for that.

setup
{
	CREATE TABLE item (k int, n int) WITH (autovacuum_enabled = off);
	INSERT INTO item VALUES (1, 1), (2, 2);
	CREATE FUNCTION plain(int) RETURNS bigint LANGUAGE sql STABLE
	AS 'SELECT sum(n) FROM item WHERE k = $1';
	CREATE FUNCTION total(int) RETURNS bigint LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN plain($1); END$$;
}

teardown { DROP FUNCTION plain, total; DROP TABLE item; }

session reader
setup { LOAD 'ashmemo'; }
step read { SELECT memo_call(total(1)) AS cached, plain(1); }
# Whether the call that gets a table watched is stored depends on what else commits meanwhile.
step settle
{
	DO $$
	BEGIN
		SET LOCAL client_min_messages = warning;
		FOR i IN 1..3 LOOP
			ASSERT memo_call(total(1)) = plain(1);
		END LOOP;
	END $$;
}
step watch { DO $$ BEGIN PERFORM memo_watch('item', ARRAY['k']); END $$; }
step unwatch { DO $$ BEGIN PERFORM memo_unwatch('item'); END $$; }

session old
setup { LOAD 'ashmemo'; }
step old_begin { BEGIN ISOLATION LEVEL REPEATABLE READ; DO $$ BEGIN END $$; }
step old_read { SELECT memo_call(total(1)) AS cached, plain(1); }
step old_write { INSERT INTO item VALUES (1, 100); }
step old_end { COMMIT; }

session writer
setup { PREPARE write AS UPDATE item SET n = n + 10 WHERE k = 1; }
step begin { BEGIN; }
step write { EXECUTE write; }
step commit { COMMIT; }
teardown { DEALLOCATE write; }

# The helper gives up, and tries again once the table is quiet.  The writer's old plan then reports.
permutation begin write read read commit read settle read write read

# By hand, it waits for the writer.
permutation begin write watch commit read read

# A snapshot from before the watch cannot prove an entry, nor store one: the write between is in no log.
permutation old_begin write watch read read old_read read old_end
permutation old_begin write watch old_read read read old_end

# The same across a gap between two watches.
permutation watch read read old_begin unwatch write watch read old_read old_end

# A transaction that began before the watch reports its writes.
permutation old_begin watch read read old_write old_end read
