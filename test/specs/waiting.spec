# Waiting for another's computation makes no error and no deadlock, whatever the waiter holds.
#
# work() pauses at advisory lock 1 unless lock 3 is taken, and then does what its argument says.
# The tester cannot tell that a caller who holds locks is waiting: (*) tells it, for one step.

setup
{
	CREATE TABLE item (k int, n int) WITH (autovacuum_enabled = off);
	CREATE TABLE other (k int);
	INSERT INTO item VALUES (1, 1);
	CREATE FUNCTION work(what text) RETURNS int LANGUAGE plpgsql AS $$
	BEGIN
		IF pg_try_advisory_lock_shared(3) AND pg_advisory_unlock_shared(3) THEN
			PERFORM pg_advisory_lock_shared(1), pg_advisory_unlock_shared(1);
		END IF;
		IF what = 'advisory' THEN
			PERFORM pg_advisory_xact_lock(2);
		ELSIF what = 'row' THEN
			PERFORM FROM item FOR UPDATE;
		ELSIF what = 'a' THEN
			PERFORM memo_get_or_set('b', work('end'));
		ELSIF what = 'b' THEN
			PERFORM memo_get_or_set('a', work('end'));
		END IF;
		RETURN (SELECT n FROM item);
	END $$;
	CREATE FUNCTION await(session text, event text) RETURNS void LANGUAGE plpgsql AS $$
	BEGIN
		WHILE NOT EXISTS (SELECT FROM pg_stat_activity
						  WHERE application_name = 'isolation/waiting/' || session AND wait_event = event) LOOP
			PERFORM pg_sleep(0.005), pg_stat_clear_snapshot();
		END LOOP;
	END $$;
	DO $$ BEGIN PERFORM memo_watch('item'), memo_clear(), memo_reset_stats(); END $$;
}

teardown { DROP FUNCTION work, await; DROP TABLE item, other; }

session pilot
setup { LOAD 'ashmemo'; SET deadlock_timeout = '1ms'; }
step pilot_read { SELECT memo_call(work('read')); }
step pilot_advisory { SELECT memo_call(work('advisory')); }
step pilot_row { SELECT memo_call(work('row')); }
step pilot_a { SELECT memo_get_or_set('a', work('a')); }
step pilot_done { }

session waiter
setup { LOAD 'ashmemo'; SET deadlock_timeout = '1ms'; BEGIN; }
step lock_table { LOCK item; }
step lock_other { LOCK other IN SHARE MODE; }
step lock_weakly { LOCK item IN ACCESS SHARE MODE; }
step lock_advisory { DO $$ BEGIN PERFORM pg_advisory_xact_lock(2); END $$; }
step lock_row { DO $$ BEGIN PERFORM FROM item FOR UPDATE; END $$; }
step hurry { SET LOCAL lock_timeout = '20ms'; }
step waiter_read { SELECT memo_call(work('read')); }
step waiter_advisory { SELECT memo_call(work('advisory')); }
step waiter_row { SELECT memo_call(work('row')); }
step waiter_b { SELECT memo_get_or_set('b', work('b')); }
step waiter_end { COMMIT; }

session third
setup { SET deadlock_timeout = '1ms'; }
step third_lock { BEGIN; LOCK item; }
step third_write { DO $$ BEGIN PERFORM await('waiter', 'userlock'); INSERT INTO other VALUES (1); END $$; }
step third_end { COMMIT; }
step third_done { }

session keeper
step close { DO $$ BEGIN PERFORM pg_advisory_lock(1); END $$; }
step open { DO $$ BEGIN PERFORM await('waiter', 'userlock'), pg_advisory_unlock(1); END $$; }
step exempt { DO $$ BEGIN PERFORM pg_advisory_lock(3); END $$; }
step release { DO $$ BEGIN PERFORM pg_advisory_unlock(1); END $$; }
step counts { SELECT hits, misses FROM memo_stats WHERE calculation_name = 'work'; }
teardown { DO $$ BEGIN PERFORM pg_advisory_unlock_all(); END $$; }

# The pilot already waits for a lock of the caller's.
permutation lock_table pilot_read waiter_read waiter_end
permutation lock_advisory pilot_advisory waiter_advisory waiter_end

# It comes to need one while the caller waits.
permutation close pilot_read lock_table waiter_read(*) open waiter_end
permutation close pilot_advisory lock_advisory waiter_advisory(*) open waiter_end
permutation close pilot_row lock_row waiter_row(*) open waiter_end

# It queues behind a third session, which waits for the caller.
permutation lock_weakly third_lock pilot_read waiter_read waiter_end third_end

# A third session does not wait for the pilot by way of the caller.
permutation close pilot_read lock_other exempt waiter_read(*) third_write waiter_end third_done release

# A caller whose locks are in nobody's way does wait, and gets the result.
permutation close pilot_read lock_other waiter_read(*, pilot_read) open waiter_end pilot_done counts

# lock_timeout ends the wait for a pilot that is stuck, without an error.
permutation close pilot_read exempt hurry waiter_read waiter_end release

# Two computations need each other's keys.
permutation close pilot_a waiter_b(pilot_a) release waiter_end pilot_done
