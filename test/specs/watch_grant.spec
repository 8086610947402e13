# GRANT takes no lock on its table, and must not fail because the table is getting its first watch.

setup
{
	CREATE TABLE granted (k int);
}

teardown
{
	DROP TABLE granted;
}

session watcher
step watch	{ BEGIN; SELECT FROM memo_watch('granted', ARRAY['k']); }
step commit	{ COMMIT; }
step rollback	{ ROLLBACK; }

session owner
step grant	{ GRANT SELECT ON granted TO PUBLIC; }
step look
{
	SELECT relhastriggers, has_table_privilege('public', oid, 'SELECT') AS is_granted
	FROM pg_class WHERE oid = 'granted'::regclass;
}

permutation watch grant commit look
permutation watch grant rollback look
