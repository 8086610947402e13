# TRUNCATE of the log ends every entry, also for a reader that hears of it in the middle of a look-up.

setup
{
	CREATE FUNCTION answer() RETURNS int LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN 42; END$$;
}

teardown { DROP FUNCTION answer; }

session reader
setup { LOAD 'ashmemo'; }
step read { SELECT memo_get_or_set('truncated', answer(), tags => ARRAY['t']); }

session admin
step admin_lock { BEGIN; LOCK ashmemo.entries; }
step admin_invalidate { DO $$ BEGIN PERFORM memo_invalidate_tag('t'); END $$; }
step admin_truncate { TRUNCATE ashmemo.changes; COMMIT; }

permutation read read admin_lock read admin_invalidate admin_truncate
