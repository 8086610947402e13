# A calculation that reads too many values of memo_set to list them still follows each one.

setup
{
	CREATE FUNCTION plain(first int, last int) RETURNS bigint LANGUAGE sql STABLE
	AS $$SELECT sum(memo_get(i::text, cache => 'many')::int) FROM generate_series(first, last) AS i$$;
	CREATE FUNCTION flat(first int, last int) RETURNS bigint LANGUAGE plpgsql STABLE
	AS $$BEGIN RETURN plain(first, last); END$$;
	CREATE FUNCTION whole() RETURNS bigint LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN memo_call(flat(1, 10000)); END$$;
	CREATE FUNCTION in_parts() RETURNS numeric LANGUAGE plpgsql STABLE
	AS $$BEGIN
		RAISE NOTICE 'computing';
		RETURN (SELECT sum(memo_call(flat(i, i + 999))) FROM generate_series(1, 10000, 1000) AS i);
	END$$;
	DO $$
	BEGIN
		PERFORM memo_configure('many', max_entries => 10000);
		PERFORM memo_set(i::text, 1, cache => 'many') FROM generate_series(1, 10000) AS i;
	END $$;
}

teardown { DROP FUNCTION plain, flat, whole, in_parts; DO $$ BEGIN PERFORM memo_clear('many'), memo_sweep(); END $$; }

session reader
setup { LOAD 'ashmemo'; }
step start { BEGIN ISOLATION LEVEL REPEATABLE READ; DO $$ BEGIN END $$; }
step read { SELECT memo_call(whole()) AS whole, memo_call(in_parts()) AS in_parts, plain(1, 10000); }
step end { COMMIT; }

session writer
setup { LOAD 'ashmemo'; }
step set { DO $$ BEGIN PERFORM memo_set('1', 2, cache => 'many'); END $$; }
step parts { SELECT sum(memo_call(flat(i, i + 999))) FROM generate_series(1, 10000, 1000) AS i; }
step compute { SELECT memo_call(whole()) AS whole, memo_call(in_parts()) AS in_parts; }
step limit { DO $$ BEGIN PERFORM memo_configure('many', max_entries => 1); END $$; }
step sweep { DO $$ BEGIN PERFORM memo_sweep(); END $$; }

# The entries are newer than the reader's snapshot, whether their parts were computed or hit.
permutation start set compute compute read end
permutation start set parts compute compute read end

# Values are evicted.
permutation read read limit sweep read
