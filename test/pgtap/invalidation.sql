-- Invalidation by hand.
\ir setup.psql
SELECT plan(106);

CREATE SCHEMA other;
CREATE TABLE person (id bigint PRIMARY KEY) WITH (autovacuum_enabled = off);
CREATE TABLE seat (aisle text, place integer, PRIMARY KEY (aisle, place)) WITH (autovacuum_enabled = off);
INSERT INTO person VALUES (1), (2);
INSERT INTO seat VALUES ('a', 1), ('a', 2);
CREATE FUNCTION wrapped(n bigint, unit text DEFAULT 'm') RETURNS boolean LANGUAGE sql STABLE AS 'SELECT tick()';
CREATE FUNCTION other.far() RETURNS boolean LANGUAGE sql STABLE AS 'SELECT tick()';
CREATE FUNCTION badge(person) RETURNS boolean LANGUAGE sql STABLE AS 'SELECT tick()';
CREATE FUNCTION ticket(seat) RETURNS boolean LANGUAGE sql STABLE AS 'SELECT tick()';
CREATE FUNCTION around() RETURNS integer LANGUAGE sql STABLE AS 'SELECT memo_call(twice(7), tags => ''{inner}'')';
SELECT memo_configure('side');
SELECT memo_wrap('wrapped'), memo_wrap('badge'), memo_wrap('ticket'), memo_wrap('other.far', cache => 'side'),
       memo_view('report', 'SELECT tick()', tags => '{red}');

CREATE TABLE calls AS SELECT * FROM (VALUES
    ('twice1', 'memo_call(twice(1))'),
    ('twice2', $$memo_call(twice(2), tags => '{red,blue}')$$),
    ('twice_null', $$memo_call(twice(NULL), freshness => 'ttl')$$),
    ('wrapped1', 'wrapped(1)'),
    ('wrapped1km', $$wrapped(1, 'km')$$),
    ('far', 'other.far()'),
    ('person1', 'SELECT badge(p) FROM person AS p WHERE id = 1'),
    ('person2', 'SELECT badge(p) FROM person AS p WHERE id = 2'),
    ('seat1', 'SELECT ticket(s) FROM seat AS s WHERE place = 1'),
    ('seat2', 'SELECT ticket(s) FROM seat AS s WHERE place = 2'),
    ('view', 'TABLE report')) AS v (name, expression);

-- Make every call, and name those that did not hit.
CREATE FUNCTION recomputed() RETURNS text LANGUAGE sql AS $$
    SELECT coalesce(string_agg(name, ' ' ORDER BY name COLLATE "C"), '')
    FROM calls WHERE outcome(expression) NOT LIKE '% in 0 runs'
$$;
\set everything 'far person1 person2 seat1 seat2 twice1 twice2 twice_null view wrapped1 wrapped1km'
SELECT is(recomputed(), :'everything', 'each call computes once');
SELECT is(recomputed(), '', 'and then hits');

-- Each case runs with the entries flushed to the table, and without waiting for that.
SELECT flush, 'SELECT ' || action,
       format('SELECT is(recomputed(), %L, %L)', dropped, action),
       $$SELECT is(recomputed(), '', 'then all hit again')$$
FROM (VALUES ('SELECT memo_flush()'), (NULL)) AS f (flush), (VALUES
    ($$memo_invalidate('twice', 1)$$, 'twice1'),
    ($$memo_invalidate('twice', '2')$$, 'twice2'),
    ($$memo_invalidate('twice', 1::smallint)$$, 'twice1'),
    ($$memo_invalidate('twice', NULL::integer)$$, 'twice_null'),
    ($$memo_invalidate('twice', 99)$$, ''),
    ($$memo_invalidate('twice')$$, 'twice1 twice2 twice_null'),
    ($$memo_invalidate('wrapped', 1)$$, 'wrapped1'),
    ($$memo_invalidate('wrapped', 1, 'km')$$, 'wrapped1km'),
    ($$memo_invalidate('public.wrapped(bigint, text)')$$, 'wrapped1 wrapped1km'),
    ($$memo_invalidate('badge', p) FROM person AS p WHERE id = 2$$, 'person2'),
    ($$memo_invalidate('report')$$, 'view'),
    ($$memo_invalidate_resource('other')$$, 'far'),
    ($$memo_invalidate_resource('person')$$, 'person1 person2'),
    ($$memo_invalidate_resource('person', 1)$$, 'person1'),
    ($$memo_invalidate_resource('public.seat', 'a', '2')$$, 'seat2'),
    ($$memo_invalidate_tag('red')$$, 'twice2 view'),
    ($$memo_invalidate_tag(' blue ')$$, 'twice2'),
    ($$memo_invalidate_tag('green')$$, ''),
    ($$memo_clear('side')$$, 'far'),
    ($$memo_clear()$$, :'everything')) AS v (action, dropped) \gexec

BEGIN;
SELECT memo_invalidate('twice', 1);
SELECT recomputed() AS inside \gset
ROLLBACK;
SELECT is(:'inside'::text, 'twice1', 'a transaction sees its own invalidation');
SELECT recomputed();
BEGIN;
SELECT memo_clear();
ROLLBACK;
SELECT is(recomputed(), '', 'a rollback undoes an invalidation');
BEGIN;
SELECT memo_invalidate('twice', 1);
SAVEPOINT s;
SELECT memo_invalidate('twice', 2);
ROLLBACK TO s;
COMMIT;
SELECT is(recomputed(), 'twice1', 'and so does a rollback to a savepoint');

CREATE TABLE signals (n integer);
CREATE FUNCTION relay() RETURNS trigger LANGUAGE plpgsql
AS $$ BEGIN PERFORM memo_invalidate('twice', NEW.n); RETURN NULL; END $$;
CREATE TRIGGER relay AFTER INSERT ON signals FOR EACH ROW EXECUTE FUNCTION relay();
INSERT INTO signals VALUES (2), (NULL);
SELECT is(recomputed(), 'twice2 twice_null', 'a user''s trigger can invalidate');

SELECT memo_call(around());
SELECT gives('memo_call(around())', 14, 0, 'a call around a cached call hits');
SELECT memo_invalidate_tag('inner');
SELECT gives('memo_call(around())', 14, 1, 'and goes with the inner one');

-- The cost does not grow with the entries: none is read or written.
CREATE FUNCTION rows_touched(action text) RETURNS bigint[] LANGUAGE plpgsql AS $$
DECLARE
    measure text := $q$SELECT ARRAY[sum(n_tup_ins), sum(n_tup_upd + n_tup_del + seq_tup_read + idx_tup_fetch)
                                                    FILTER (WHERE relname = 'entries')]
                       FROM pg_stat_xact_all_tables WHERE schemaname = 'ashmemo'$q$;
    before bigint[];
    after bigint[];
BEGIN
    EXECUTE measure INTO before;
    EXECUTE 'SELECT ' || action;
    EXECUTE measure INTO after;
    RETURN ARRAY[after[1] - before[1], after[2] - before[2]];
END
$$;
CREATE TABLE costs AS
SELECT action, (rows_touched(action))[1] AS rows_logged
FROM unnest(ARRAY[$$memo_invalidate_tag('many')$$, $$memo_invalidate('twice')$$,
                  $$memo_invalidate_resource('public')$$, 'memo_clear()']) AS action;
SELECT count(memo_call(twice(n), tags => '{many}')) FROM generate_series(1, 1000) AS n;
SELECT memo_flush();
SELECT is(rows_touched(action), ARRAY[rows_logged, 0], action || ' costs no more with 1,000 entries, and touches none')
FROM costs WHERE rows_logged > 0;
SELECT is(count(*), 0::bigint, 'yet memo_entries shows none of them') FROM memo_entries;

SELECT refuses(expression, error) FROM (VALUES
    ($$memo_invalidate('nothing')$$, '%"nothing" does not exist'),
    ($$memo_invalidate('twice', 1, 2)$$, '42883: %twice%'),
    ($$memo_invalidate('twice', 'one')$$, '22P02: %"one"'),
    ($$memo_invalidate_resource('nothing')$$, '42704: table or schema "nothing" does not exist'),
    ($$memo_invalidate_resource('seat', 'a')$$, '22023: the primary key of seat has 2 columns, not 1'),
    ($$memo_invalidate_resource('person', NULL::integer)$$, '42804: %non-null bigint'),
    ($$memo_invalidate_tag(NULL)$$, '22004: %tag%'),
    ($$memo_clear('nothing')$$, '%cache "nothing" does not exist')) AS v (expression, error);

CREATE ROLE pgtap_invalidation;
REVOKE EXECUTE ON FUNCTION wrapped FROM PUBLIC;
SET ROLE pgtap_invalidation;
SELECT refuses(expression, '42501: permission denied%')
FROM unnest(ARRAY[$$memo_invalidate('wrapped')$$, $$memo_invalidate('wrapped', 1)$$, $$memo_invalidate('report')$$,
                  $$memo_invalidate_resource('person', 1)$$, 'memo_clear()']) AS expression;
RESET ROLE;
DROP ROLE pgtap_invalidation;

SELECT * FROM finish();
