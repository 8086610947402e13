# ATTACH PARTITION and DETACH PARTITION CONCURRENTLY do not wait for readers.

setup
{
	CREATE TABLE sale (k int, n int) PARTITION BY LIST (k);
	CREATE TABLE sale_1 PARTITION OF sale FOR VALUES IN (1) WITH (autovacuum_enabled = off);
	CREATE TABLE sale_2 (k int, n int) WITH (autovacuum_enabled = off);
	INSERT INTO sale_1 VALUES (1, 1);
	INSERT INTO sale_2 VALUES (2, 10);
	CREATE FUNCTION ran() RETURNS bool LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN true; END$$;
	CREATE FUNCTION gate() RETURNS bool LANGUAGE plpgsql STABLE
	AS $$BEGIN PERFORM pg_advisory_lock_shared(7), pg_advisory_unlock_shared(7); RETURN true; END$$;
	CREATE FUNCTION total(highest int) RETURNS bigint LANGUAGE sql STABLE
	AS 'SELECT sum(n) FROM sale WHERE k IN (1, highest) HAVING (SELECT ran())';
	CREATE FUNCTION gated() RETURNS bigint LANGUAGE sql STABLE
	AS 'SELECT sum(n) FROM sale HAVING (SELECT ran() AND gate())';
	DO $$ BEGIN PERFORM memo_watch('sale_1'), memo_watch('sale_2'); END $$;
}

teardown { DROP FUNCTION ran, gate, total, gated; DROP TABLE sale; DROP TABLE IF EXISTS sale_2; }

session reader
setup { LOAD 'ashmemo'; }
step read_1 { SELECT memo_call(total(1)); }
step read_2 { SELECT memo_call(total(2)); }
step read_gated { SELECT memo_call(gated()); }
step settle
{
	DO $$ BEGIN
		SET LOCAL client_min_messages = warning;
		PERFORM memo_call(total(1 + i % 2)) FROM generate_series(1, 6) AS i;
	END $$;
}
# Before 18 the second call keeps the plan of the first, and so its result depends on the version.
step read_both { SELECT memo_call(total(i)) > 0 AND gate() AS done FROM generate_series(1, 2) AS i; }

session old
setup { LOAD 'ashmemo'; }
step old_begin { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT sum(n) FROM sale; }
step old_read { SELECT memo_call(total(2)) AS cached, (SELECT sum(n) FROM sale) AS plain; }
step old_end { COMMIT; }

session admin
step close { DO $$ BEGIN PERFORM pg_advisory_lock(7); END $$; }
step open { DO $$ BEGIN PERFORM pg_advisory_unlock(7); END $$; }
step attach { ALTER TABLE sale ATTACH PARTITION sale_2 FOR VALUES IN (2); }
step detach { ALTER TABLE sale DETACH PARTITION sale_2 CONCURRENTLY; }
step check
{
	DO $$ BEGIN
		SET LOCAL client_min_messages = warning;
		ASSERT memo_call(total(2)) = 11;
	END $$;
}

# A partition comes while a call computes, or between two calls that share a plan.
permutation close read_gated attach open read_gated read_gated
permutation close read_both attach open check

# While a partition is half detached, whether it counts depends on the snapshot.
permutation attach settle read_1 read_2 old_begin detach read_2 old_read read_2 read_1 old_end read_2 read_2
