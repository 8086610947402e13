# A SQL function that PL/pgSQL calls may keep its plan to the end of the transaction.  What
# that plan gives must not be stored under definitions that have changed meanwhile.

setup
{
	CREATE TABLE whole (k int, n int) PARTITION BY LIST (k);
	CREATE TABLE part1 PARTITION OF whole FOR VALUES IN (1) WITH (autovacuum_enabled = off);
	CREATE TABLE part2 (k int, n int) WITH (autovacuum_enabled = off);
	INSERT INTO part1 VALUES (1, 10);
	INSERT INTO part2 VALUES (2, 5);
	DO $$ BEGIN PERFORM memo_watch('part1'), memo_watch('part2'); END $$;
	CREATE FUNCTION extra() RETURNS int LANGUAGE sql STABLE AS 'SELECT 0';
	CREATE FUNCTION plain(int) RETURNS bigint LANGUAGE sql STABLE
	AS 'SELECT sum(n) + extra() + $1 FROM whole';
	CREATE FUNCTION total(int) RETURNS bigint LANGUAGE plpgsql STABLE
	AS $$BEGIN RAISE NOTICE 'computing'; RETURN plain($1); END$$;
}

teardown { DROP FUNCTION total, plain, extra; DROP TABLE part2, whole; }

# Whether the plan is kept depends on the server's version, so these results are not shown.
session keeper
setup { LOAD 'ashmemo'; }
step plan { BEGIN; SELECT memo_call(total(0)) > 0 AS done; }
step reuse { SELECT memo_call(total(100)) > 0 AS done; }
step replace_own { CREATE OR REPLACE FUNCTION extra() RETURNS int LANGUAGE sql STABLE AS 'SELECT 1'; }
step commit { COMMIT; }

session other
setup { LOAD 'ashmemo'; }
step attach { ALTER TABLE whole ATTACH PARTITION part2 FOR VALUES IN (2); }
step replace { CREATE OR REPLACE FUNCTION extra() RETURNS int LANGUAGE sql STABLE AS 'SELECT 2'; }
step read { SELECT memo_call(total(100)) AS cached, plain(100); }

permutation plan reuse commit read
permutation plan attach reuse commit read read
permutation plan replace reuse commit read read
permutation plan replace_own reuse commit read read
