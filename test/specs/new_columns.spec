# A column is watched from some point on.  What was written to it before then is in no log.

setup
{
	CREATE TABLE item (a int, b int) WITH (autovacuum_enabled = off);
	INSERT INTO item VALUES (1, 1);
	CREATE FUNCTION total_a() RETURNS bigint LANGUAGE sql STABLE AS 'SELECT sum(a) FROM item';
	CREATE FUNCTION plain() RETURNS bigint LANGUAGE sql STABLE AS 'SELECT sum(b) FROM item';
	CREATE FUNCTION total_b() RETURNS bigint LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN plain(); END$$;

	-- Whether the call that gets a column watched is stored depends on what else commits meanwhile.
	CREATE PROCEDURE settle(call text) LANGUAGE plpgsql AS $$
	BEGIN
		FOR i IN 1..3 LOOP
			SET LOCAL client_min_messages = warning;
			EXECUTE format('SELECT memo_call(%s())', call);
			COMMIT;
		END LOOP;
	END $$;
}

teardown { DROP ROUTINE total_a, plain, total_b, settle; DROP TABLE item; }

session reader
setup { LOAD 'ashmemo'; }
step watch_a { CALL settle('total_a'); }
step watch_b { CALL settle('total_b'); }
step read { SELECT memo_call(total_b()) AS cached, plain(); }
step logged { SELECT logged_columns FROM memo_watched WHERE relation = 'item'::regclass; }

session old
setup { LOAD 'ashmemo'; }
step old_begin { BEGIN ISOLATION LEVEL REPEATABLE READ; DO $$ BEGIN END $$; }
step old_read { SELECT memo_call(total_b()) AS cached, plain(); }
step old_end { COMMIT; }

session writer
step begin { BEGIN; }
step write { UPDATE item SET b = b + 10; }
step commit { COMMIT; }

# A snapshot from before the column's watch can neither use an entry nor store one.
permutation watch_a logged old_begin write watch_b logged read old_read old_end
permutation watch_a old_begin write old_read logged watch_b read old_end

# A writer that is under way has not reported the column.
permutation watch_a begin write read logged commit watch_b read write read
