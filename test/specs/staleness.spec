# With max_staleness one caller recomputes, and the others go on until the bound.
#
# total() pauses at advisory lock 1.

setup
{
	CREATE TABLE item (n int) WITH (autovacuum_enabled = off);
	INSERT INTO item VALUES (0);
	DO $$ BEGIN PERFORM memo_watch('item'); END $$;
	CREATE FUNCTION total() RETURNS int LANGUAGE plpgsql STABLE AS $$
	BEGIN
		RAISE NOTICE 'computing';
		PERFORM pg_advisory_lock_shared(1), pg_advisory_unlock_shared(1);
		RETURN (SELECT n FROM item);
	END $$;
}

teardown { DROP FUNCTION total; DROP TABLE item; }

session first
setup { LOAD 'ashmemo'; RESET ashmemo.clock_offset; }
step first_near { SET ashmemo.clock_offset = '97 min'; }
step first_call { SELECT memo_call(total(), ttl => '1 day', max_staleness => '100 min'); }

session second
setup { LOAD 'ashmemo'; RESET ashmemo.clock_offset; }
step second_near { SET ashmemo.clock_offset = '97 min'; }
step second_past { SET ashmemo.clock_offset = '100 min'; }
step second_old { BEGIN ISOLATION LEVEL REPEATABLE READ; DO $$ BEGIN END $$; }
step second_call { SELECT memo_call(total(), ttl => '1 day', max_staleness => '100 min'); }
step second_exact { SELECT memo_call(total(), ttl => '1 day'); }
step second_end { COMMIT; }

session keeper
step close { DO $$ BEGIN PERFORM pg_advisory_lock(1); END $$; }
step write { UPDATE item SET n = n + 1; }
step open { DO $$ BEGIN PERFORM pg_advisory_unlock(1); END $$; }

# Near the bound the first to come recomputes, and the second does not wait.  Past the bound it does.
permutation first_call write close first_near second_near first_call second_call open second_call
permutation first_call write close first_near second_past first_call second_call(*, first_call) open

# A result that a write overtook is stored, for those who accept it.
permutation close first_call write open second_call second_exact

# A transaction with an older snapshot is not shown the future.
permutation second_old write first_call second_call second_end
