# A calculation that reads a value of memo_set gives each snapshot the value that it sees.

setup
{
	CREATE FUNCTION reading() RETURNS text LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN memo_get('k'); END$$;
	DO $$ BEGIN PERFORM memo_set('k', 'old'); END $$;
}

teardown { DROP FUNCTION reading; DO $$ BEGIN PERFORM memo_delete('k'); END $$; }

session reader
setup { LOAD 'ashmemo'; }
step start { BEGIN ISOLATION LEVEL REPEATABLE READ; DO $$ BEGIN END $$; }
step read { SELECT memo_call(reading()) AS cached, memo_get('k') AS plain; }
step end { COMMIT; }

session writer
setup { LOAD 'ashmemo'; }
step begin { BEGIN; }
step set { DO $$ BEGIN PERFORM memo_set('k', 'new'); END $$; }
step compute { SELECT memo_call(reading()) AS cached; }
step commit { COMMIT; }

# The entry is newer than the reader's snapshot.
permutation start set compute compute read end read

# The value is not committed yet.
permutation read read begin set compute read commit read
