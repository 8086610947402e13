# A client's cached statements, beside other transactions.  One that really runs says "ran".

setup
{
    CREATE TABLE item (k int, v int) PARTITION BY LIST (k);
    CREATE TABLE item_1 PARTITION OF item FOR VALUES IN (1);
    INSERT INTO item VALUES (1, 10);
    CREATE FUNCTION says() RETURNS boolean LANGUAGE plpgsql STABLE
    AS $$ BEGIN RAISE NOTICE 'ran'; RETURN true; END $$;
    DO $$ BEGIN PERFORM memo_watch('item', ARRAY['k', 'v']); END $$;

    CREATE TABLE event (v int);
    CREATE TABLE event_new () INHERITS (event);
    INSERT INTO event VALUES (1);
    INSERT INTO event_new VALUES (2);
    CREATE TABLE sale (k int, v int) PARTITION BY LIST (k);
    CREATE TABLE sale_1 PARTITION OF sale FOR VALUES IN (1);
    CREATE TABLE sale_rest PARTITION OF sale DEFAULT PARTITION BY LIST (k);
    CREATE TABLE sale_2 PARTITION OF sale_rest FOR VALUES IN (2);
    INSERT INTO sale VALUES (1, 1), (2, 2);
    DO $$ BEGIN PERFORM memo_watch('event', ARRAY['v']), memo_watch('sale', ARRAY['k', 'v']); END $$;
    DO $$ BEGIN PERFORM memo_view('events', 'SELECT v FROM event'), memo_view('sales', 'SELECT sum(v) FROM sale'); END $$;
    CREATE SCHEMA other CREATE TABLE item_1 (k int, v int);
    DO $$ BEGIN PERFORM memo_watch('other.item_1', ARRAY['v']); END $$;
    CREATE FUNCTION all_items() RETURNS TABLE (v int) LANGUAGE sql STABLE AS 'SELECT v FROM item_1';
    DO $$ BEGIN PERFORM memo_view('items', 'SELECT v FROM all_items()'), memo_view('sale_rows', 'TABLE sale'); END $$;
    CREATE FUNCTION all_events() RETURNS TABLE (v int) LANGUAGE sql STABLE AS 'SELECT v FROM ONLY event';
    CREATE FUNCTION items_by_zone() RETURNS TABLE (v int) LANGUAGE sql STABLE
    AS $$ SELECT v FROM item WHERE timestamptz '2020-01-01' > '2020-01-01 00:00+00' $$;
    DO $$ BEGIN PERFORM memo_view('zoned', 'SELECT sum(v) FROM items_by_zone()'), memo_view('either',
        'SELECT 1 AS side, * FROM (SELECT DISTINCT v FROM all_events()) AS e
         UNION ALL SELECT 2, * FROM (SELECT DISTINCT v FROM all_items()) AS i'); END $$;
    CREATE FUNCTION key_by_zone() RETURNS int LANGUAGE sql STABLE
    AS $$ SELECT (timestamptz '2020-01-01' > '2020-01-01 00:00+00')::int $$;
    CREATE FUNCTION source() RETURNS TABLE (v int) LANGUAGE sql STABLE AS 'SELECT v FROM ONLY event';
    CREATE FUNCTION relay() RETURNS TABLE (v int) LANGUAGE sql STABLE AS 'SELECT v FROM source()';
    DO $$ BEGIN PERFORM memo_view('keyed', 'SELECT sum(v) FROM item WHERE k = key_by_zone()'),
        memo_view('relayed', 'SELECT sum(v) FROM relay()'); END $$;
    CREATE FUNCTION saved_read() RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN (TABLE relayed); END';
}

teardown
{
    SET client_min_messages = warning;
    DROP VIEW events, sales, items, sale_rows, zoned, either, keyed, relayed;
    DROP FUNCTION all_items, all_events, items_by_zone, key_by_zone, source, relay, saved_read;
    DROP SCHEMA other CASCADE;
    DROP TABLE IF EXISTS item, event, event_new, sale, sale_2;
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
step events     { /* memo */ SELECT v FROM event ORDER BY v; }
step prepare_events { PREPARE events AS /* memo */ SELECT v FROM event ORDER BY v; EXECUTE events; }
step plain_events { /* memo off */ EXECUTE events; }
step sales      { /* memo */ SELECT sum(v) FROM sale; }
step event_view { SELECT v FROM events ORDER BY v; }
step sale_view  { TABLE sales; }
step inlined_view { TABLE items; }
step one_sale   { SELECT v FROM sale_rows WHERE k = 1; }
step declare    { BEGIN; DECLARE c CURSOR FOR SELECT v FROM events ORDER BY v; INSERT INTO event VALUES (3); }
step truncate   { TRUNCATE event_new; }
step rollback   { ROLLBACK; }
step many_values { DO $$ BEGIN FOR i IN 1..12 LOOP EXECUTE format('SELECT v FROM events WHERE v < %s', i); END LOOP; END $$; }
step new_value  { SELECT v FROM events WHERE v < 20 ORDER BY v; }
step elsewhere  { SET search_path = other, public; TABLE items; RESET search_path; }
step one_side   { DO $$ BEGIN FOR i IN 1..12 LOOP EXECUTE format('SELECT v FROM either WHERE side = 1 AND v < %s', i); END LOOP; END $$; }
step other_side { SELECT v FROM either WHERE side = 2 AND v < 30; }
step in_utc     { SET timezone = 'UTC'; TABLE zoned; SET timezone = 'America/New_York'; }
step zoned      { TABLE zoned; RESET timezone; }
step key_in_utc { SET timezone = 'UTC'; TABLE keyed; TABLE keyed; SET timezone = 'America/New_York'; }
step keyed      { TABLE keyed; RESET timezone; }
step disable    { SET ashmemo.enabled = off; }
step enable     { RESET ashmemo.enabled; }
step saved_read { SELECT saved_read(); }
step redirect   { CREATE OR REPLACE FUNCTION source() RETURNS TABLE (v int) LANGUAGE sql STABLE AS 'SELECT v FROM item_1'; }
step generic
{
    SET plan_cache_mode = force_generic_plan;
    PREPARE over(int) AS SELECT v FROM sale_rows WHERE k = 1 AND v > $1; EXECUTE over(0);
    RESET plan_cache_mode;
}
step wide_sales { DO $$ BEGIN FOR i IN 11..22 LOOP EXECUTE format('SELECT v FROM sale_rows WHERE k < %s AND k > 0', i); END LOOP; END $$; }
step narrow_sale { SELECT v FROM sale_rows WHERE k < 2 AND k > 0; }
step fetch      { FETCH ALL c; ROLLBACK; }
step prepare_view
{
    PREPARE sold(int) AS SELECT v FROM sale_rows WHERE k = $1;
    DO $$ BEGIN FOR i IN 3..14 LOOP EXECUTE format('EXECUTE sold(%s)', i); END LOOP; END $$;
}
step execute_view { EXECUTE sold(1); }
step deallocate { DEALLOCATE ALL; }

session writer
setup           { LOAD 'ashmemo'; }
step write      { UPDATE item SET v = v + 1; }
step reread     { /* memo */ SELECT v FROM item WHERE k = 1 AND says(); }
step reload     { BEGIN; TRUNCATE item_1; INSERT INTO item_1 VALUES (1, 20); }
step flood      { DO $$ BEGIN FOR i IN 1..400 LOOP CREATE TEMP TABLE t (a text); DROP TABLE t; END LOOP; END $$; }
step merge      { BEGIN; LOCK event_new; INSERT INTO event SELECT * FROM event_new; DROP TABLE event_new; }
step disinherit { BEGIN; ALTER TABLE event_new NO INHERIT event; INSERT INTO event SELECT * FROM event_new; TRUNCATE event_new; }
step drop_part  { BEGIN; DROP TABLE sale_2; INSERT INTO sale VALUES (1, 2); }
step hold_part  { BEGIN; LOCK sale_2; }
step detach     { BEGIN; ALTER TABLE sale_rest DETACH PARTITION sale_2; INSERT INTO sale SELECT 1, v FROM sale_2; }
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

# Rows are moved out of a child or a partition, which is gone by the end of the wait.
permutation merge events reloaded events
permutation disinherit events reloaded events
permutation drop_part sales reloaded sales
permutation detach sales reloaded sales

# ... also for a statement that has only had hits, and then runs plainly.
permutation events prepare_events merge plain_events reloaded deallocate

# A cached view locks what the plain one would before it has a snapshot, so it needs no other.
permutation merge event_view reloaded event_view
permutation drop_part sale_view reloaded sale_view
permutation reload inlined_view reloaded
permutation event_view declare merge fetch reloaded
permutation elsewhere reload inlined_view reloaded
permutation many_values merge new_value reloaded
permutation declare truncate rollback

# What an inlined function reads depends on the values and on the settings.
permutation one_side reload other_side reloaded
permutation in_utc reload zoned reloaded
permutation key_in_utc reload keyed reloaded
permutation disable key_in_utc keyed enable

# A saved plan follows a function that only another function's body names.
permutation saved_read saved_read saved_read redirect reload saved_read reloaded

# It leaves alone a partition that its condition rules out, even after many prepared reads.
permutation prepare_view drop_part one_sale execute_view reloaded deallocate

# ... or after many values that ruled out none.
permutation wide_sales hold_part narrow_sale reloaded

# ... or on a miss that also has a parameter.
permutation hold_part generic reloaded deallocate
