# Nobody waits for a computation once writes keep overtaking those of its key.
#
# total() pauses at advisory lock 1 unless lock 2 is taken.

setup
{
	CREATE TABLE item (n int) WITH (autovacuum_enabled = off);
	INSERT INTO item VALUES (0);
	DO $$ BEGIN PERFORM memo_watch('item'); END $$;
	CREATE FUNCTION total() RETURNS int LANGUAGE plpgsql STABLE AS $$
	BEGIN
		IF pg_try_advisory_lock_shared(2) AND pg_advisory_unlock_shared(2) THEN
			PERFORM pg_advisory_lock_shared(1), pg_advisory_unlock_shared(1);
		END IF;
		RETURN (SELECT n FROM item);
	END $$;
}

teardown { DROP FUNCTION total; DROP TABLE item; }

# Its clock is ahead, so that the others find what it noted still recent.
session early
setup { LOAD 'ashmemo'; SET ashmemo.clock_offset = '30 min'; }
step early_call { SELECT memo_call(total()); }
step turn_back { SET ashmemo.clock_offset = '20 min'; }

session second
setup { LOAD 'ashmemo'; }
step second_call { SELECT memo_call(total()); }

session keeper
step close { DO $$ BEGIN PERFORM pg_advisory_lock(1); END $$; }
step exempt { DO $$ BEGIN PERFORM pg_advisory_lock(2); END $$; }
step write { UPDATE item SET n = n + 1; }
step open { DO $$ BEGIN PERFORM pg_advisory_unlock_all(); END $$; }

# Once is no habit.
permutation close early_call write open close early_call exempt second_call open

# Twice is.
permutation close early_call write open turn_back close early_call write open close early_call exempt second_call open
