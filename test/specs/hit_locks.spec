# A hit locks the tables that its computation read, so its answer cannot change inside a snapshot.

setup
{
	CREATE TABLE item (k int, n int) WITH (autovacuum_enabled = off);
	INSERT INTO item VALUES (1, 1);
	CREATE FUNCTION total() RETURNS bigint LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN (SELECT sum(n) FROM item WHERE k = 1); END$$;
	CREATE FUNCTION nested() RETURNS bigint LANGUAGE plpgsql STABLE AS 'BEGIN RETURN total(); END';
	DO $$ BEGIN
		PERFORM memo_wrap('total'), memo_wrap('nested'), memo_view('shown', 'SELECT total()'),
				memo_watch('item', ARRAY['k', 'n']);
	END $$;
}

teardown { DROP VIEW shown; DROP FUNCTION total, nested; DROP TABLE item; }

session reader
setup
{
	DO $$ BEGIN
		SET LOCAL client_min_messages = warning;
		PERFORM total(), nested(), (TABLE shown) FROM generate_series(1, 2);
	END $$;
}
step begin { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step call { SELECT total(); }
step call_nested { SELECT nested(); }
step view { TABLE shown; }
step savepoint { SAVEPOINT s; }
step undo { ROLLBACK TO s; }
step commit { COMMIT; }

session admin
step truncate { TRUNCATE item; }
step lock { BEGIN; LOCK item; }
step unlock { COMMIT; }

permutation begin call truncate call commit call
permutation begin call_nested truncate call_nested commit call_nested
permutation begin view truncate view commit view

# A rollback releases the lock, and the next hit takes it again.
permutation begin savepoint call undo call truncate commit

# A hit waits as the plain call does, and then sees what it waited for.
permutation lock call unlock
permutation lock call truncate unlock
