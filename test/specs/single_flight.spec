# Many callers of one key cause one computation.
#
# Only in session "first" does slow() pause at advisory lock 1, and then fail if lock 2 is taken.

setup
{
	CREATE TABLE item (k int, n int) WITH (autovacuum_enabled = off);
	INSERT INTO item VALUES (1, 1), (2, 2);
	DO $$ BEGIN PERFORM memo_watch('item', ARRAY['k']); END $$;
	CREATE TABLE first_session (pid int);
	DO $$ BEGIN PERFORM memo_watch('first_session'); END $$;
	CREATE FUNCTION slow(int) RETURNS int LANGUAGE plpgsql STABLE AS $$
	BEGIN
		RAISE NOTICE 'computing';
		IF pg_backend_pid() = (SELECT pid FROM first_session) THEN
			PERFORM pg_advisory_lock_shared(1), pg_advisory_unlock_shared(1);
			IF NOT pg_try_advisory_xact_lock(2) THEN
				RAISE division_by_zero;
			END IF;
		END IF;
		RETURN (SELECT n FROM item WHERE k = $1);
	END $$;
	CREATE PROCEDURE cancel(session text) LANGUAGE plpgsql AS $$
	DECLARE
		target int := (SELECT pid FROM pg_stat_activity WHERE application_name = session AND datname = current_database());
	BEGIN
		PERFORM pg_cancel_backend(target);
		WHILE cardinality(pg_blocking_pids(target)) > 0 LOOP
			PERFORM pg_sleep(0.01);
		END LOOP;
	END $$;
}

teardown { DROP ROUTINE slow, cancel; DROP TABLE item, first_session; }

session first
setup { LOAD 'ashmemo'; SET application_name = 'first'; INSERT INTO first_session VALUES (pg_backend_pid()); }
step first_call { SELECT memo_call(slow(1)); }
step first_begin { BEGIN; }
step first_write { UPDATE item SET n = 99 WHERE k = 1; }
step first_end { ROLLBACK; }
step first_catch { DO $$ BEGIN PERFORM memo_call(slow(1)); EXCEPTION WHEN division_by_zero THEN END $$; }

session second
setup { LOAD 'ashmemo'; SET application_name = 'second'; }
step second_call { SELECT memo_call(slow(1)); }
step second_other { SELECT memo_call(slow(2)); }
step second_old { BEGIN ISOLATION LEVEL REPEATABLE READ; DO $$ BEGIN END $$; }
step second_end { COMMIT; }

session third
setup { LOAD 'ashmemo'; }
step third_call { SELECT memo_call(slow(1)); }

session keeper
step close { DO $$ BEGIN PERFORM pg_advisory_lock(1); END $$; }
step open { DO $$ BEGIN PERFORM pg_advisory_unlock(1); END $$; }
step doom { DO $$ BEGIN PERFORM pg_advisory_lock(2); END $$; }
step write { UPDATE item SET n = 10 WHERE k = 1; }
step pending { SELECT pending FROM memo_stats WHERE calculation_name = 'slow'; }
step cancel_first { CALL cancel('first'); }
step cancel_second { CALL cancel('second'); }
teardown { DO $$ BEGIN PERFORM pg_advisory_unlock_all(); END $$; }

# The waiters get the result when it is ready, not when its transaction ends.  Another key does not wait.
permutation close first_begin first_call second_other second_call third_call pending open pending first_end

# The first fails or is cancelled: one waiter takes over, and the other gets its result.
permutation close doom first_call second_call third_call open
permutation close doom first_begin first_catch second_call third_call open first_end
permutation close first_call second_call third_call cancel_first pending

# A waiter is cancelled.
permutation close first_call second_call third_call cancel_second open second_call

# A waiter does not get a result that its own snapshot would not give.
permutation close first_call write second_call open third_call
permutation second_old write close first_call second_call open second_end third_call
permutation close first_begin first_write first_call second_call open first_end third_call
