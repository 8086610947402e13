# A connection that could not look at a partition's neighbours, for a lock, looks again later.

setup
{
	CREATE TABLE sale (k int, n int) PARTITION BY RANGE (k);
	CREATE TABLE sale_1 PARTITION OF sale FOR VALUES FROM (0) TO (10) WITH (autovacuum_enabled = off);
	CREATE TABLE sale_3 PARTITION OF sale FOR VALUES FROM (20) TO (30) WITH (autovacuum_enabled = off);
	INSERT INTO sale VALUES (5, 1);
	CREATE FUNCTION total() RETURNS bigint LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN (SELECT sum(n) FROM sale WHERE k BETWEEN 5 AND 15); END$$;
	DO $$ BEGIN PERFORM memo_watch('sale', ARRAY['k', 'n']); END $$;
}

teardown { DROP FUNCTION total; DROP TABLE sale; }

session reader
setup { LOAD 'ashmemo'; }
step meet_lock { SET client_min_messages = warning; SELECT memo_call(total()); }
step settle { SELECT memo_call(total()); RESET client_min_messages; }
step read { SELECT memo_call(total()); }

session admin
setup { LOAD 'ashmemo'; }
step store { SELECT memo_call(total()); }
step lock { BEGIN; LOCK sale; }
step unlock { COMMIT; }

permutation store store lock meet_lock unlock settle read
