-- In a connection that keeps the release's library, while today's files are installed under the running
-- server.  fresh() runs a query in a new connection, which loads today's library.
SET client_min_messages = warning;
SET track_functions = pl;
CREATE EXTENSION pgtap;
CREATE EXTENSION dblink;
CREATE EXTENSION ashmemo;
\ir ../pgtap/setup.psql
SELECT no_plan();

CREATE FUNCTION fresh(query text) RETURNS text LANGUAGE sql AS $$
    SELECT * FROM dblink(format('host=%s dbname=%s user=%s options=-ctrack_functions=pl',
                                current_setting('unix_socket_directories'), current_database(), user), query)
                  AS answer (value text)
$$;
CREATE TABLE item AS SELECT 1 AS k, 0 AS n;
CREATE TABLE unwatched AS SELECT 5 AS n;
CREATE FUNCTION total() RETURNS int LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN (SELECT sum(n) FROM item WHERE k = 1); END';
CREATE FUNCTION other() RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN (TABLE unwatched); END';
SELECT memo_wrap('total'), memo_watch('item', '{k}'), memo_set('key', 'first');
SELECT total();
SELECT gives('total()', 0, 0, 'the release hits');
SELECT memo_flush();
CREATE FUNCTION launchers() RETURNS SETOF int LANGUAGE sql AS $$
    SELECT pg_stat_clear_snapshot();
    SELECT pid FROM pg_stat_activity WHERE backend_type = 'ashmemo launcher'
$$;
SELECT becomes('SELECT count(*) FROM launchers()', '1', 'and has a launcher');
CREATE TABLE old_launcher AS SELECT launchers() AS pid;

\! cp --remove-destination "$LIBRARY" "$OLD_LIBRARIES" && cp "$EXTENSIONS"/ashmemo* "$OLD_EXTENSIONS"
SELECT is(default_version, '0.2', 'the new files are there') FROM pg_available_extensions WHERE name = 'ashmemo';

CREATE FUNCTION both_are_exact(after text) RETURNS SETOF text LANGUAGE sql AS $$
    SELECT is(concat_ws(' ', total(), total(), fresh('SELECT total()'), fresh('SELECT total()')),
              concat_ws(' ', n, n, n, n), 'both libraries are exact after ' || after) FROM item
$$;
SELECT fresh('UPDATE item SET n = n + 1');
SELECT both_are_exact('a write of the new one');
UPDATE item SET n = n + 1;
SELECT both_are_exact('a write of the old one');
SELECT is(memo_call(other()), 5, 'the old one can ask for a watch');
SELECT fresh('UPDATE unwatched SET n = 6');
SELECT is(memo_call(other()), 6, 'and follows that table');
SELECT is(memo_get('key'), 'first', 'it has a value');
SELECT fresh($$SELECT memo_set('key', 'second')$$);
SELECT is(memo_get('key'), 'second', 'and sees the new one replace it');
SELECT memo_set('key', 'third');
SELECT is(fresh($$SELECT memo_get('key')$$), 'third', 'and the other way round');

SELECT fresh('ALTER EXTENSION ashmemo UPDATE');
SELECT both_are_exact('the update');
SELECT fresh('UPDATE item SET n = n + 1');
SELECT both_are_exact('a later write of the new one');
UPDATE item SET n = n + 1;
SELECT both_are_exact('a later write of the old one');
SELECT fresh($$SELECT memo_watch('unwatched')$$);
SELECT lives_ok('UPDATE unwatched SET n = 7', 'a new watch does not fail the old one''s writes');
SELECT is(fresh('SELECT memo_call(other())'), '7', 'nor miss them');

-- A connection that starts within a second of the installation is taken for an old one.
SELECT pg_sleep_until(change + interval '2 s') FROM pg_config, pg_stat_file(setting || '/ashmemo.so') WHERE name = 'PKGLIBDIR';
SELECT * FROM finish();
