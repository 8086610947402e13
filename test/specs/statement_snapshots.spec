# A client's cached statements, beside other transactions.  One that really runs says "ran".

setup
{
    CREATE TABLE item (k int, v int) PARTITION BY LIST (k);
    CREATE TABLE item_1 PARTITION OF item FOR VALUES IN (1);
    INSERT INTO item VALUES (1, 10);
    CREATE FUNCTION says() RETURNS boolean LANGUAGE plpgsql STABLE
    AS $$ BEGIN RAISE NOTICE 'ran'; RETURN true; END $$;
    DO $$ BEGIN PERFORM memo_watch('item', ARRAY['k', 'v']); END $$;
}

teardown
{
    DROP TABLE item;
    DROP FUNCTION says;
}

session reader
setup           { LOAD 'ashmemo'; }
step begin_rr   { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step read       { /* memo */ SELECT v FROM item WHERE k = 1 AND says(); }
step commit     { COMMIT; }
step prepare
{
    PREPARE by_key(int) AS /* memo */ SELECT v FROM item WHERE k = $1;
    EXECUTE by_key(2); EXECUTE by_key(2); EXECUTE by_key(2); EXECUTE by_key(2); EXECUTE by_key(2); EXECUTE by_key(2);
    SELECT generic_plans FROM pg_prepared_statements WHERE name = 'by_key';
}
step execute    { EXECUTE by_key(1); }
step uncached   { /* memo off */ EXECUTE by_key(1); }
step prepare_hit { PREPARE stored AS /* memo */ SELECT v FROM item WHERE k = 1 AND says(); EXECUTE stored; }
step disabled   { SET ashmemo.enabled = off; EXECUTE stored; RESET ashmemo.enabled; }
step total      { /* memo */ SELECT sum(v) FROM item; }
step deallocate { DEALLOCATE ALL; }

session writer
setup           { LOAD 'ashmemo'; }
step write      { UPDATE item SET v = v + 1; }
step reread     { /* memo */ SELECT v FROM item WHERE k = 1 AND says(); }
step reload     { BEGIN; TRUNCATE item_1; INSERT INTO item_1 VALUES (1, 20); }
step flood      { DO $$ BEGIN FOR i IN 1..400 LOOP CREATE TEMP TABLE t (a text); DROP TABLE t; END LOOP; END $$; }
step reloaded   { COMMIT; }

# Each snapshot gets its own answer, whichever the entry is for.
permutation read begin_rr read write read reread read commit read

# The plain statement takes its snapshot after it has waited for a partition, and so sees the new rows.
permutation reload read reloaded

# So does one whose custom plans are made only as it starts, whether or not it is looked up.
permutation prepare reload execute reloaded deallocate
permutation prepare reload uncached reloaded deallocate

# ... and one that has only had hits, and then runs plainly.
permutation read prepare_hit reload disabled reloaded deallocate

# So many invalidation messages come during the wait that the reader only learns of having lost some.
permutation reload read flood reloaded
permutation reload total flood reloaded
