-- A name, an owner or a setting changes between the check of something and its use.
\ir setup.psql
SELECT no_plan();
CREATE ROLE regress_first;
CREATE ROLE regress_second;
GRANT CREATE ON SCHEMA public TO regress_first, regress_second;

-- Callbacks are kept by name, and run as the role that configured them.  No rollback undoes nextval().
CREATE SEQUENCE told;
CREATE SEQUENCE ranked;
CREATE PROCEDURE define_callbacks() LANGUAGE sql AS $$
    CREATE FUNCTION tell(key text) RETURNS bigint LANGUAGE sql AS 'SELECT nextval(''told'')';
    CREATE FUNCTION rank_of(key text) RETURNS bigint LANGUAGE sql AS 'SELECT nextval(''ranked'')';
$$;
CREATE PROCEDURE overfill(INOUT callbacks text DEFAULT NULL) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM setval('told', 1, false), setval('ranked', 1, false);
    PERFORM memo_set(gen_random_uuid()::text, 1, cache => 'small') FROM generate_series(1, 2);
    COMMIT;
    WHILE (SELECT count(*) > 1 FROM ashmemo.entries WHERE cache = 'small') LOOP
        PERFORM memo_sweep();
        COMMIT;
    END LOOP;
    SELECT format('told %s, ranked %s', told.is_called, ranked.is_called) INTO callbacks FROM told, ranked;
END
$$;

SET ROLE regress_first;
CALL define_callbacks();
RESET ROLE;
SELECT memo_configure('small', max_entries => 1, on_evict => 'tell', eviction => 'rank_of');
CALL overfill() \gset
SELECT is(:'callbacks'::text, 'told t, ranked t', 'the functions that were named run');

DROP FUNCTION tell, rank_of;
SET ROLE regress_second;
CALL define_callbacks();
RESET ROLE;
SET client_min_messages = error;
CALL overfill() \gset
SET client_min_messages = warning;
SELECT is(:'callbacks'::text, 'told f, ranked f', 'another role''s functions of those names do not');

SELECT memo_configure('small', on_evict => 'tell', eviction => 'rank_of');
CALL overfill() \gset
SELECT is(:'callbacks'::text, 'told t, ranked t', 'until they are named again');

CREATE FUNCTION pg_temp.passing(key text) RETURNS int LANGUAGE sql AS 'SELECT 1';
SELECT refuses(format($$memo_configure('small', %s => 'pg_temp.passing(text)')$$, option), '42809: % permanent %')
FROM unnest('{on_evict,eviction}'::text[]) AS option;

-- A value is overwritten after the size sweep has listed it as the oldest: here, by the ranking itself.
CREATE FUNCTION overwriting(key text, inserted_at timestamptz) RETURNS timestamptz LANGUAGE plpgsql AS $$
BEGIN
    IF key = 'c' AND memo_get('a', cache => 'busy') = 'old' THEN
        PERFORM memo_set('a', 'new', cache => 'busy');
    END IF;
    RETURN inserted_at;
END
$$;
SELECT memo_configure('busy', max_entries => 2, eviction => 'overwriting');
SELECT format($$SELECT memo_set(%L, 'old', cache => 'busy')$$, key) FROM unnest('{a,b,c}'::text[]) AS key \gexec
SELECT becomes($$SELECT length(keys_of('busy')) FROM memo_sweep()$$, '3', 'sweeps cut a cache to two keys');
SELECT is(keys_of('busy'), 'a c', 'sparing the one that was set meanwhile');

-- In a dump made with 0.1, a BEGIN ATOMIC body is in a delegate, which belongs to one wrapper.
CREATE FUNCTION ashmemo.body_1(n int) RETURNS int STABLE BEGIN ATOMIC SELECT n + 1; END;
ALTER FUNCTION ashmemo.body_1 OWNER TO regress_first;
SET ROLE regress_first;
CREATE FUNCTION atomic(n int) RETURNS int STABLE LANGUAGE ashmemo_delegate AS 'ashmemo.body_1';
\set second 'CREATE FUNCTION second(n int) RETURNS int STABLE LANGUAGE ashmemo_delegate AS ''ashmemo.body_1'''
SELECT throws_ok(:'second', '55006', NULL, 'its owner cannot point a second wrapper at a delegate');
SET ROLE regress_second;
SELECT throws_ok(:'second', '42501', NULL, 'nor can another role');
RESET ROLE;
SELECT is(atomic(1), 2, 'the first wrapper keeps it');

-- Reading a fold's initial state runs this check, after the fold has looked at its table and before it queries it.
CREATE TABLE events (stream int, position text);
CREATE TABLE other_events (stream int, position int);
INSERT INTO events VALUES (1, 'a');
INSERT INTO other_events VALUES (1, 1);
CREATE FUNCTION swap() RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('test.swap', true) = 'on' AND to_regclass('public.other_events') IS NOT NULL THEN
        ALTER TABLE public.events RENAME TO old_events;
        ALTER TABLE public.other_events RENAME TO events;
    END IF;
    RETURN true;
END
$$;
CREATE DOMAIN swapping AS int CHECK (swap());
CREATE FUNCTION step(state swapping, event events) RETURNS swapping LANGUAGE sql STABLE AS 'SELECT state + 1';
SELECT memo_fold('folded', 'events', 'stream', 'position', 'step', '0');
SET test.swap = on;
SELECT refuses('SELECT state FROM folded(1)', '55006: the events'' table of fold folded was changed%');
SET test.swap = off;
SELECT is(state::int, 1, 'the fold works on its own table') FROM folded(1);

-- One statement with standard_conforming_strings, and two without.
PREPARE page AS SELECT item ->> 'b' FROM memo_page($$SELECT 1 AS a, '\' AS b --' AS b; SELECT 2$$, '{a}');
SELECT results_eq('page', ARRAY[E'\\'], 'memo_page accepts a query');
SET standard_conforming_strings = off;
SET escape_string_warning = off;
SELECT throws_like('page', '%single SELECT%', 'and checks it again when its strings end elsewhere');
RESET standard_conforming_strings;

-- A SECURITY DEFINER function finds names in a schema that its caller may not use.
CREATE SCHEMA closed;
CREATE FUNCTION closed.rate() RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN 1; END';
CREATE FUNCTION definer(int) RETURNS int LANGUAGE plpgsql STABLE SECURITY DEFINER
AS 'BEGIN PERFORM tick(); RETURN rate(); END';
SET search_path = closed, public;
SET ROLE regress_first;
BEGIN;
SELECT memo_call(definer(0));  -- PL/pgSQL now has the expression ready, and calls rate() unseen
SELECT gives('memo_call(definer(1))', 1, runs, 'a definer''s call is cached') FROM unnest('{1,0}'::int[]) AS runs;
COMMIT;
RESET ROLE;
CREATE OR REPLACE FUNCTION closed.rate() RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN 2; END';
SET ROLE regress_first;
SELECT gives('memo_call(definer(1))', 2, 1, 'and follows a function that only the definer can reach');
RESET ROLE;
RESET search_path;

-- A type that is known only at run time is renamed.
CREATE TYPE before AS ENUM ();
CREATE FUNCTION name_of(type oid) RETURNS text LANGUAGE plpgsql STABLE AS 'BEGIN RETURN format_type(type, NULL); END';
SELECT 'before'::regtype::oid AS type \gset
SELECT is(memo_call(name_of(:type)), 'before', 'format_type gives a name');
ALTER TYPE before RENAME TO after;
SELECT is(memo_call(name_of(:type)), 'after', 'and then the new one');

DROP OWNED BY regress_first, regress_second CASCADE;
DROP ROLE regress_first, regress_second;
SELECT * FROM finish();
