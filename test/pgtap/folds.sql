-- memo_fold.  A step ticks, so the runs are the events applied.
\ir setup.psql
SELECT plan(69);

CREATE TABLE events (stream text, position bigint, letter text, PRIMARY KEY (stream, position))
WITH (autovacuum_enabled = off);
CREATE FUNCTION append(state text, event events) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM tick();
    IF event.letter = '!' THEN RAISE 'bad event'; END IF;
    RETURN state || event.letter;
END
$$;
INSERT INTO events VALUES ('s', 10, 'a'), ('s', 30, 'c'), ('s', 20, 'b'), ('other', 1, 'x');
SELECT memo_configure('folds');
SELECT memo_fold('word', 'events', 'stream', 'position', 'append', '>', cache => 'folds');

-- The first call has the table watched.
SELECT word('other');
SELECT word('other');
SELECT gives($$word('s')$$, '(>abc,30)', 3, 'the first call replays the stream in order');
SELECT gives($$word('s')$$, '(>abc,30)', 0, 'the second applies nothing');
SELECT is(ARRAY[word('none'), word(NULL)]::text[], '{"(,)","(,)"}', 'a stream without events gives nulls');

SELECT action,
       format($$SELECT gives('word(''s'')', %L, %s, %L)$$, result, applied, action),
       format($$SELECT gives('word(''s'')', %L, 0, 'and then there is a snapshot')$$, result)
FROM (VALUES
    ($$INSERT INTO events VALUES ('s', 40, 'd'), ('s', 50, 'e')$$, '(>abcde,50)', 2),
    ($$UPDATE events SET letter = 'y' WHERE stream = 'other'$$, '(>abcde,50)', 0),
    ($$INSERT INTO events VALUES ('s', 15, '-')$$, '(>a-bcde,50)', 6),
    ($$UPDATE events SET letter = 'E' WHERE position = 50$$, '(>a-bcdE,50)', 6),
    ($$UPDATE events SET position = 60 WHERE position = 15$$, '(>abcdE-,60)', 6),
    ($$DELETE FROM events WHERE position = 60$$, '(>abcdE,50)', 5),
    ($$UPDATE events SET stream = 'other' WHERE position = 20$$, '(>acdE,50)', 4),
    ($$SELECT memo_invalidate('word', 'other')$$, '(>acdE,50)', 0),
    ($$SELECT memo_invalidate('word', 's')$$, '(>acdE,50)', 4),
    ($$SELECT memo_invalidate('word')$$, '(>acdE,50)', 4),
    ($$SELECT memo_clear('folds')$$, '(>acdE,50)', 4),
    ($$SELECT memo_sweep()$$, '(>acdE,50)', 0),
    ($$TRUNCATE events$$, '(,)', 0),
    ($$INSERT INTO events VALUES ('s', 1, 'a'), ('s', 2, 'b')$$, '(>ab,2)', 2),
    ($$SET ashmemo.clock_offset = '61 min'$$, '(>ab,2)', 2)) AS v (action, result, applied) \gexec
RESET ashmemo.clock_offset;

SELECT memo_flush();
SELECT results_eq('SELECT calculation_name, resource_primary_key FROM memo_entries', $$VALUES ('word', 's')$$,
                  'a snapshot is listed as an entry');
SELECT is((calculation_name, kind, cache)::text, '(word,fold,folds)', 'and the fold as a calculation') FROM memo_calculations;

BEGIN;
INSERT INTO events VALUES ('s', 0, '<'), ('s', 3, 'c');
SELECT word('s') AS inside \gset
ROLLBACK;
SELECT is(:'inside'::text, '(><abc,3)', 'a transaction sees its own events');
SELECT gives($$word('s')$$, '(>ab,2)', 0, 'and its rollback leaves the snapshot');

INSERT INTO events VALUES ('s', 3, '!');
SELECT refuses($$word('s')$$, 'P0001: bad event');
UPDATE events SET letter = 'c' WHERE position = 3;
SELECT is(word('s')::text, '(>abc,3)', 'an error in the step leaves nothing behind');

CREATE OR REPLACE FUNCTION append(state text, event events) RETURNS text LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN state || upper(event.letter); END';
SELECT gives($$word('s')$$, '(>ABC,3)', 3, 'a new step replays');
SELECT memo_fold('word', 'events', 'stream', 'position', 'append', '#');
SELECT gives($$word('s')$$, '(#ABC,3)', 3, 'and so does a new definition');
INSERT INTO events SELECT 's', n, '' FROM generate_series(4, 2003) AS n;
SELECT is(word('s')::text, '(#ABC,2003)', 'a bulk insert is followed');
DELETE FROM events WHERE position > 3;

-- How often snapshots are taken
SELECT memo_fold('by_count', 'events', 'stream', 'position', 'append', '', every_events => 3),
       memo_fold('by_time', 'events', 'stream', 'position', 'append', '', every_events => 100, every_interval => '10 min');
SELECT by_count('s'), by_time('s');
INSERT INTO events VALUES ('s', 4, 'd'), ('s', 5, 'e');
SELECT gives(format($$%s('s')$$, fold), '(ABCDE,5)', 2, fold || ': no snapshot is due')
FROM unnest('{by_count,by_count,by_time,by_time}'::text[]) AS fold;
INSERT INTO events VALUES ('s', 6, 'f');
SELECT gives($$by_count('s')$$, '(ABCDEF,6)', applied, 'the third event brings one') FROM unnest('{3,0}'::integer[]) AS applied;
SET ashmemo.clock_offset = '11 min';
SELECT gives($$by_time('s')$$, '(ABCDEF,6)', applied, 'and so does the interval') FROM unnest('{3,0}'::integer[]) AS applied;
RESET ashmemo.clock_offset;

-- Other types of stream, position and state.  Events at one position go by the primary key.
SELECT format('CREATE TABLE log (id integer PRIMARY KEY, stream uuid, at %s) WITH (autovacuum_enabled = off)', type),
       $$CREATE FUNCTION collect(integer[], log) RETURNS integer[] LANGUAGE sql RETURN $1 || $2.id$$,
       $$SELECT memo_fold('ids', 'log', 'stream', 'at', 'collect', '{}')$$,
       format($$INSERT INTO log VALUES (2, md5('')::uuid, %L), (3, md5('')::uuid, %L)$$, low, high),
       $$SELECT state FROM ids(md5('')::uuid)$$, $$SELECT state FROM ids(md5('')::uuid)$$,
       format($$INSERT INTO log VALUES (1, md5('')::uuid, %L)$$, high),
       format($$SELECT is((ids(md5('')::uuid)).state, '{2,1,3}', 'an event that ties with the last %s')$$, type),
       'DROP TABLE log CASCADE'
FROM (VALUES ('integer', '-5', '-1'), ('timestamptz', '1999-01-01', '2024-01-01'), ('numeric', '1.1', '1.2'),
             ('text', 'a', 'b')) AS v (type, low, high) \gexec

CREATE FUNCTION wrong_result(text, events) RETURNS integer LANGUAGE sql RETURN 1;
CREATE FUNCTION count_up(integer, events) RETURNS integer LANGUAGE sql RETURN $1 + 1;
CREATE TABLE shapes (id integer, place point);
CREATE VIEW event_view AS TABLE events;
SELECT refuses(format($$memo_fold('bad', %s)$$, arguments), error) FROM (VALUES
    ($$'events', 'river', 'position', 'append', ''$$, '42703: column "river" %'),
    ($$'events', 'stream', 'place', 'append', ''$$, '42703: column "place" %'),
    ($$'events', 'stream', 'position', 'nothing', ''$$, '%"nothing" does not exist'),
    ($$'events', 'stream', 'position', 'twice', ''$$, '42804: %cannot be the step'),
    ($$'events', 'stream', 'position', 'wrong_result', ''$$, '42804: %cannot be the step'),
    ($$'events', 'stream', 'position', 'count_up', 'zero'$$, '22P02: %"zero"'),
    ($$'shapes', 'id', 'id', 'append', ''$$, '42804: %cannot be the step'),
    ($$'shapes', 'id', 'place', 'append', ''$$, '42804: %has no order'),
    ($$'shapes', 'place', 'id', 'append', ''$$, '42804: %has no hash function'),
    ($$'event_view', 'stream', 'position', 'append', ''$$, '42809: %is not a table'),
    ($$'events', 'stream', 'position', 'append', '', 0$$, '22023: %out of range'),
    ($$'events', 'stream', 'position', 'append', '', 1, '-1 s'$$, '22023: %out of range'),
    ($$'events', 'stream', 'position', 'append', '', cache => 'nothing'$$, '%"nothing" does not exist')) AS v (arguments, error);

CREATE ROLE pgtap_folds;
SELECT word('s');
SET ROLE pgtap_folds;
SELECT refuses($$word('s')$$, '42501: permission denied for table events');
RESET ROLE;
DROP ROLE pgtap_folds;

SELECT memo_unwrap('word');
SELECT hasnt_function('word', 'memo_unwrap drops a fold');

SELECT * FROM finish();
