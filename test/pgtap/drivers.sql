-- Types that the parser treats like text, parameters without a type, and memo_explain of a fold.
\ir setup.psql
SELECT no_plan();

CREATE EXTENSION citext;
CREATE DOMAIN email AS text;
SELECT memo_set('citext', 'Ab'::citext), memo_set('char', 'a'::char(3)), memo_set('domain', 'a@b'::email),
       memo_set('null', NULL::citext), memo_set('text', 'x'), memo_set('int', 1);
SELECT is(memo_get('citext', NULL::citext)::text, 'Ab', 'memo_get reads a citext');
SELECT is(memo_get('null', 'x'::citext)::text, NULL, 'and a null one');
SELECT is(memo_get('none', 'Cd'::citext)::text, 'Cd', 'or gives the fallback');
SELECT is(format('<%s> %s', v, pg_typeof(v)), '<a  > character', 'char(n) keeps its padding and its type')
FROM memo_get('char', NULL::char(3)) AS v;
SELECT is(memo_get('text', NULL::char(3))::text, 'x', 'and serves as the fallback of a text');
SELECT is(memo_get('domain', NULL::email)::text, 'a@b', 'a domain over text is read');
SELECT is(pg_typeof(memo_get('none', 'literal'))::text, 'text', 'a literal is still a fallback of type text');
SELECT refuses($$memo_get('int', NULL::citext)$$, '42804: key "int" holds a value of type integer, not text');

-- Like PostGIS's geometry, this is no string, and casts to text and back by itself.
CREATE TYPE shape;
CREATE FUNCTION shape_in(cstring) RETURNS shape LANGUAGE internal IMMUTABLE STRICT AS 'textin';
CREATE FUNCTION shape_out(shape) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'textout';
CREATE TYPE shape (INPUT = shape_in, OUTPUT = shape_out, LIKE = text);
CREATE CAST (shape AS text) WITH INOUT AS IMPLICIT;
SELECT memo_set('shape', 'round'::shape);
SELECT is(memo_get('shape')::shape::text, 'round', 'such a type is read through text');

CREATE TABLE item (id int PRIMARY KEY, stream int, amount int);
INSERT INTO item VALUES (1, 1, 10);
CREATE FUNCTION due(n bigint, day date, note text DEFAULT '') RETURNS date LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN day + n::int; END';
CREATE FUNCTION worth(i item) RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN PERFORM tick(); RETURN i.amount; END';
SELECT memo_wrap('due'), memo_wrap('worth');
SELECT due(1, '2024-01-01'), due(2, '2024-01-01'), due(NULL, '2024-01-01'), worth(item) FROM item;
PREPARE call AS SELECT memo_invalidate($1, $2, $3);
PREPARE record AS SELECT memo_invalidate_resource($1, $2);
SELECT gives($$due(1, '2024-01-01')$$, date '2024-01-02', 0, 'a call hits');
EXECUTE call('due', '01', 'January 1, 2024');
SELECT gives($$due(1, '2024-01-01')$$, date '2024-01-02', 1, 'untyped parameters are read as the function''s types');
SELECT gives($$due(2, '2024-01-01')$$, date '2024-01-03', 0, 'and name that call alone');
EXECUTE call('due', NULL, '2024-01-01');
SELECT gives($$due(NULL, '2024-01-01')$$, NULL::date, 1, 'one may be null');
SELECT gives('SELECT worth(item) FROM item', 10, 0, 'a record''s calculation hits');
EXECUTE record('item', '1');
SELECT gives('SELECT worth(item) FROM item', 10, 1, 'an untyped primary key is read as its column''s type');
SELECT throws_ok($$EXECUTE call('due', 'one', '2024-01-01')$$, '22P02', NULL, 'a value that does not fit is refused');

CREATE ROLE regress_driver;
REVOKE EXECUTE ON FUNCTION memo_invalidate(text, "any"), memo_invalidate_resource(text, "any"), memo_get(text, text, text) FROM PUBLIC;
SET ROLE regress_driver;
SELECT refuses(call, '42501: permission denied for function memo%')
FROM unnest(ARRAY[$$memo_invalidate('due', '1', '2024-01-01')$$, $$memo_invalidate_resource('item', '1')$$,
                  $$memo_get('char', NULL::char)$$]) AS call;
RESET ROLE;
DROP ROLE regress_driver;

CREATE FUNCTION step(state int, event item) RETURNS int LANGUAGE sql STABLE AS 'SELECT state + event.amount WHERE tick()';
SELECT memo_fold('balance', 'item', 'stream', 'id', 'step', '0');
SELECT gives($$split_part(memo_explain(balance(1)), E'\n', 1)$$, 'miss: there is no entry'::text, 0,
             'memo_explain of a fold says miss, and runs no step');
SELECT balance(1) FROM generate_series(1, 3);
SELECT gives('(balance(1)).state', 10, 0, 'the fold hits');
SELECT alike(memo_explain(balance(1)), E'hit\ncalculation: balance,%', 'and memo_explain says so');
UPDATE item SET amount = 11;
SELECT alike(memo_explain(balance(1)), 'miss: %', 'until an event changes');

SELECT * FROM finish();
