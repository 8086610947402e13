# Something changes while a result is being computed.  The functions pause
# between two reads of the same rows, and return both.

setup
{
	CREATE TABLE item (k int, n int) WITH (autovacuum_enabled = off);
	INSERT INTO item VALUES (1, 1), (2, 2);
	DO $$ BEGIN PERFORM memo_watch('item', ARRAY['k']); END $$;
	CREATE FUNCTION plain(int) RETURNS bigint LANGUAGE sql STABLE
	AS 'SELECT sum(n) FROM item WHERE k = $1';
	CREATE FUNCTION pause() RETURNS boolean LANGUAGE sql
	AS 'SELECT pg_advisory_lock_shared(1); SELECT pg_advisory_unlock_shared(1)';
	CREATE FUNCTION steady() RETURNS bigint[] LANGUAGE plpgsql STABLE AS $$
	DECLARE
		first bigint := plain(1);
	BEGIN
		RAISE NOTICE 'computing';
		PERFORM pause();
		RETURN ARRAY[first, plain(1)];
	END $$;
	CREATE FUNCTION moving() RETURNS bigint[] LANGUAGE plpgsql VOLATILE AS $$
	DECLARE
		first bigint := plain(1);
	BEGIN
		RAISE NOTICE 'computing';
		PERFORM pause();
		RETURN ARRAY[first, plain(1)];
	END $$;
	CREATE FUNCTION around() RETURNS bigint[] LANGUAGE plpgsql VOLATILE AS $$
	DECLARE
		first bigint := plain(1);
	BEGIN
		RAISE NOTICE 'computing around';
		PERFORM pause();
		RETURN first || memo_call(moving());
	END $$;
}

teardown { DROP FUNCTION plain, pause, steady, moving, around; DROP TABLE item; }

session s1
setup { LOAD 'ashmemo'; }
step stable { SELECT memo_call(steady(), tags => ARRAY['t']); }
step by_ttl { SELECT memo_call(steady(), freshness => 'ttl'); }
step volatile { SELECT memo_call(moving()); }
step nested { SELECT memo_call(around()); }
step late { SELECT pause() AS paused, memo_call(moving()) AS cached, plain(1); }
step late_stable { SELECT pause() AS paused, memo_call(steady(), tags => ARRAY['t']) AS cached, plain(1); }

session s2
setup { LOAD 'ashmemo'; }
step close { DO $$ BEGIN PERFORM pg_advisory_lock(1); END $$; }
step open { DO $$ BEGIN PERFORM pg_advisory_unlock(1); END $$; }
step write { UPDATE item SET n = 10 WHERE k = 1; }
step write_other { UPDATE item SET n = 20 WHERE k = 2; }
step replace { CREATE OR REPLACE FUNCTION plain(int) RETURNS bigint LANGUAGE sql STABLE AS 'SELECT -sum(n) FROM item WHERE k = $1'; }
step invalidate { DO $$ BEGIN PERFORM memo_invalidate('steady'); END $$; }
step invalidate_tag { DO $$ BEGIN PERFORM memo_invalidate_tag('t'); END $$; }
step clear { DO $$ BEGIN PERFORM memo_clear(); END $$; }
step inner { SELECT memo_call(moving()); }

session s3
setup { LOAD 'ashmemo'; }
step old_begin { BEGIN ISOLATION LEVEL REPEATABLE READ; DO $$ BEGIN END $$; }
step old_volatile { SELECT memo_call(moving()); }
step old_end { COMMIT; }

# A write to its rows defeats the computation; one to other rows does not.
permutation close stable write open stable stable
permutation close stable write_other open stable

# A VOLATILE function sees both states, and that result suits neither snapshot.
permutation old_begin close volatile write open old_volatile volatile volatile old_end
permutation close volatile write_other open volatile

# It also sees what commits after its statement began, where a STABLE one does not.
permutation volatile volatile close late write open
permutation stable close late_stable write open

# The same through an outer call, whose inner one hits an entry newer than the outer's snapshot.
permutation close nested write inner open nested nested

# Invalidation, and a new definition.
permutation close stable invalidate open stable stable
permutation close stable invalidate_tag open stable stable
permutation close stable clear open stable stable
permutation close by_ttl invalidate open by_ttl by_ttl
permutation close stable replace open stable stable
