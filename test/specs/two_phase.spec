# A prepared transaction's changes count from COMMIT PREPARED, whoever issues it.
#
# two_phase_1.out is the output of a server with max_prepared_transactions = 0.

setup
{
	CREATE TABLE item (k int, n int) WITH (autovacuum_enabled = off);
	INSERT INTO item VALUES (1, 1), (2, 2);
	DO $$ BEGIN PERFORM memo_watch('item', ARRAY['k']); END $$;
	CREATE FUNCTION plain(int) RETURNS bigint LANGUAGE sql STABLE
	AS 'SELECT sum(n) FROM item WHERE k = $1';
	CREATE FUNCTION total(int) RETURNS bigint LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN plain($1); END$$;
}

teardown { DROP FUNCTION plain, total; DROP TABLE item; }

session reader
setup { LOAD 'ashmemo'; }
step read { SELECT memo_call(total(1)) AS cached, plain(1); }
step sweep { DO $$ BEGIN PERFORM memo_flush(), memo_sweep(); END $$; }
step commit { COMMIT PREPARED 'ashmemo'; }
step rollback { ROLLBACK PREPARED 'ashmemo'; }

session writer
step write { BEGIN; UPDATE item SET n = n + 10 WHERE k = 1; }
step invalidate { BEGIN; DO $$ BEGIN PERFORM memo_invalidate('total'); END $$; }
step prepare { PREPARE TRANSACTION 'ashmemo'; }
step write_other { UPDATE item SET n = n + 10 WHERE k = 2; }

permutation read write prepare read commit read read
permutation read write prepare rollback write_other read
permutation write prepare write_other read sweep read commit read
permutation read invalidate prepare read commit read
