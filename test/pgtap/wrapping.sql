-- Wrapping changes nothing but speed.
\ir setup.psql
SELECT no_plan();

-- Functions that only inlining makes fit for an index, a partition key or a generated column
CREATE FUNCTION next_to(n int) RETURNS int LANGUAGE sql AS 'SELECT n + 1';
CREATE FUNCTION after_next(n int) RETURNS bigint RETURN next_to(next_to(n));
CREATE FUNCTION ceiling() RETURNS int LANGUAGE sql AS 'SELECT 100';
CREATE FUNCTION shout(a anyelement) RETURNS text LANGUAGE sql AS 'SELECT upper(a)';
CREATE FUNCTION down(n int) RETURNS int LANGUAGE sql AS 'SELECT CASE WHEN n > 0 THEN public.down(n - 1) ELSE 0 END';
CREATE FUNCTION or_zero(n int) RETURNS int LANGUAGE sql STRICT AS 'SELECT coalesce(n, 0)';
CREATE FUNCTION counted(n int) RETURNS int LANGUAGE sql STABLE AS 'SELECT public.twice(n)';
CREATE TABLE earlier (n int);
CREATE UNIQUE INDEX ON earlier (next_to(n));
INSERT INTO earlier VALUES (1);
SELECT memo_wrap(name) FROM unnest('{next_to,after_next,ceiling(),shout,down,or_zero,counted}'::text[]) AS name;

SELECT lives_ok(statement, statement) FROM unnest(ARRAY[
    'INSERT INTO earlier VALUES (1) ON CONFLICT (next_to(n)) DO NOTHING',
    'CREATE TABLE later (n int, t text, g bigint GENERATED ALWAYS AS (after_next(n)) STORED) PARTITION BY RANGE (next_to(n))',
    'CREATE TABLE low PARTITION OF later FOR VALUES FROM (0) TO (10)',
    'CREATE TABLE high PARTITION OF later FOR VALUES FROM (10) TO (20)',
    'CREATE INDEX ON later (shout(t)) WHERE n < ceiling()',
    'CREATE UNIQUE INDEX ON low (after_next(n))',
    $$INSERT INTO later VALUES (8, 'a'), (9, 'b')$$,
    'INSERT INTO low VALUES (8) ON CONFLICT (after_next(n)) DO NOTHING',
    'ALTER TABLE earlier ALTER n TYPE int USING n + 0']) AS statement;
SELECT results_eq('SELECT tableoid::regclass::text, g, shout(t), counted(n), down(n) FROM later ORDER BY n',
                  $$VALUES ('low', 10::bigint, 'A', 16, 0), ('high', 11, 'B', 18, 0)$$, 'rows are routed and computed');
CREATE FUNCTION plan_of(query text) RETURNS SETOF text LANGUAGE plpgsql
AS $$BEGIN RETURN QUERY EXECUTE 'EXPLAIN (COSTS OFF) ' || query; END$$;
SELECT is(string_agg(substring(line FROM ' on (low|high) '), ''), 'low', 'partitions are pruned')
FROM plan_of('SELECT * FROM later WHERE next_to(n) = 9') AS line;
SELECT throws_ok(format('CREATE INDEX ON earlier (%s(n))', name), '42P17', NULL, name || ' is no more fit than unwrapped')
FROM unnest('{counted,down,or_zero}'::text[]) AS name;
SELECT next_to(n), next_to(n) FROM generate_series(5, 5) AS n;
SELECT is(hits, 1::bigint, 'elsewhere the function is cached') FROM memo_stats WHERE calculation_name = 'next_to';
SELECT gives('SELECT sum(counted(n)) FROM later', 34, 0, 'and so is, on such a table, one that is not immutable');
SELECT memo_unwrap('next_to');
SELECT is(prosupport::oid, 0::oid, 'unwrapping takes our support function off') FROM pg_proc WHERE proname = 'next_to';

CREATE FUNCTION halved(n int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT n / 2';
CREATE UNIQUE INDEX ON earlier (halved(n));
INSERT INTO earlier VALUES (4);
SELECT memo_wrap('halved');
SELECT lives_ok('INSERT INTO earlier VALUES (5) ON CONFLICT (halved(n)) DO NOTHING',
                'an index that was loaded before the wrapping is still found');

-- SETOF record in a select list
CREATE FUNCTION pairs(n int) RETURNS SETOF record LANGUAGE sql STABLE STRICT
AS 'SELECT i, twice(i) FROM generate_series(1, n) AS i';
SELECT gives('ARRAY(SELECT memo_call(pairs(2)))', '{"(1,2)","(2,4)"}'::text, 2, 'memo_call gives a set of records');
SELECT gives('ARRAY(SELECT memo_call(pairs(NULL)))', '{}'::text, 0, 'or none for a null');
SELECT memo_wrap('pairs');
SELECT gives(format('ARRAY(SELECT %s FROM generate_series(0, 2) AS n)', call), '{"(1,2)","(1,2)","(2,4)"}'::text, 3,
             call || ' gives its rows')
FROM unnest('{pairs(n),memo_call(pairs(n))}'::text[]) AS call;
SELECT gives('SELECT pairs(3) LIMIT 1', '(1,2)'::text, 1, 'a row at a time');
SELECT alike(memo_explain(pairs(2)), 'not cacheable%', 'memo_explain says that they are not cached') LIMIT 1;
SELECT gives('SELECT sum(b) FROM pairs(2) AS (a int, b int)', 6, runs, 'in FROM they are') FROM unnest('{2,0}'::int[]) AS runs;

-- The functions of a type
CREATE TYPE word;
CREATE FUNCTION word_in(cstring, oid, int) RETURNS word LANGUAGE internal IMMUTABLE STRICT AS 'varcharin';
CREATE FUNCTION word_out(word) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'textout';
CREATE FUNCTION word_send(word) RETURNS bytea LANGUAGE internal STABLE STRICT AS 'textsend';
CREATE FUNCTION word_modin(cstring[]) RETURNS int LANGUAGE internal IMMUTABLE STRICT AS 'varchartypmodin';
CREATE FUNCTION word_modout(int) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'varchartypmodout';
SELECT refuses($$memo_wrap('word_out')$$, '0A000: cannot wrap function "word_out(word)"');
CREATE TYPE word (INPUT = word_in, OUTPUT = word_out, SEND = word_send, TYPMOD_IN = word_modin,
                  TYPMOD_OUT = word_modout, LIKE = text);
SELECT refuses($$memo_wrap('word_out')$$, '0A000: cannot wrap function "word_out(word)"');
CREATE FUNCTION word_cmp(word, word) RETURNS int LANGUAGE sql IMMUTABLE STRICT AS 'SELECT bttextcmp($1::text, $2::text COLLATE "C")';
CREATE FUNCTION word_eq(word, word) RETURNS boolean LANGUAGE sql IMMUTABLE STRICT AS 'SELECT word_cmp($1, $2) = 0';
CREATE FUNCTION word_lt(word, word) RETURNS boolean LANGUAGE sql IMMUTABLE STRICT AS 'SELECT word_cmp($1, $2) < 0';
CREATE FUNCTION word_hash(word) RETURNS int LANGUAGE internal IMMUTABLE STRICT AS 'hashvarlena';
CREATE OPERATOR = (FUNCTION = word_eq, LEFTARG = word, RIGHTARG = word, HASHES);
CREATE OPERATOR < (FUNCTION = word_lt, LEFTARG = word, RIGHTARG = word);
CREATE OPERATOR CLASS word_ops DEFAULT FOR TYPE word USING btree AS OPERATOR 1 <, OPERATOR 3 =, FUNCTION 1 word_cmp;
CREATE OPERATOR CLASS word_ops DEFAULT FOR TYPE word USING hash AS OPERATOR 1 =, FUNCTION 1 word_hash;
SELECT memo_wrap('word_' || name) FROM unnest('{in,send,modin,modout,cmp,eq,lt,hash}'::text[]) AS name;
CREATE TABLE words (w word(5) PRIMARY KEY);
CREATE FUNCTION count_words(word) RETURNS bigint LANGUAGE sql STABLE AS 'SELECT count(*) FROM words WHERE w = $1';
SELECT memo_call(count_words('b')) FROM generate_series(1, 3);
INSERT INTO words VALUES ('b'), ('c'), ('a');
SELECT is(concat_ws(' ', ARRAY(SELECT w FROM words ORDER BY w), word_send('a'), format_type('word'::regtype, 9),
                    memo_call(count_words('b'))),
          '{a,b,c} \x61 word(5) 1', 'the other functions of a type and its operator classes work wrapped');

CREATE TYPE span AS RANGE (SUBTYPE = int);
SELECT memo_wrap('span(int, int)');
SELECT is(span(1, 3)::text, '[1,3)', 'so does the constructor of a range');
SELECT lives_ok('DROP TYPE span', 'and it goes with its type');

CREATE FUNCTION other_pl() RETURNS language_handler LANGUAGE c AS '$libdir/plpgsql', 'plpgsql_call_handler';
SELECT refuses($$memo_wrap('other_pl')$$, '0A000: cannot wrap function "other_pl()"');
CREATE LANGUAGE other_pl HANDLER other_pl;
CREATE FUNCTION in_other() RETURNS int LANGUAGE other_pl AS 'BEGIN RETURN 1; END';
SELECT memo_wrap('in_other');
DROP LANGUAGE other_pl CASCADE;
SELECT hasnt_function('in_other', 'a wrapped function goes with its language');
SELECT has_extension('ashmemo', 'and the extension does not');

-- One role opens a cursor and fetches from it, and then its caller does
CREATE ROLE regress_opener;
CREATE ROLE regress_fetcher;
CREATE TABLE notes AS SELECT unnest('{regress_opener,regress_fetcher}'::text[]) AS author;
ALTER TABLE notes ENABLE ROW LEVEL SECURITY, OWNER TO regress_opener;
CREATE POLICY own ON notes USING (author = current_user);
GRANT SELECT ON notes TO PUBLIC;
CREATE FUNCTION who(int) RETURNS text LANGUAGE sql STABLE AS 'SELECT current_user::text WHERE tick()';
CREATE FUNCTION newest(int) RETURNS text LANGUAGE sql STABLE AS 'SELECT max(author) FROM notes HAVING tick()';
CREATE FUNCTION wrapped_newest(int) RETURNS text LANGUAGE sql STABLE AS 'SELECT max(author) FROM notes HAVING tick()';
SELECT memo_wrap('wrapped_newest');
CREATE FUNCTION opened(call text, INOUT c refcursor DEFAULT NULL, OUT first text) SECURITY DEFINER LANGUAGE plpgsql AS $$
BEGIN
    OPEN c FOR EXECUTE format('SELECT %s FROM generate_series(1, 2) AS n', call);
    FETCH c INTO first;
END $$;
ALTER FUNCTION opened OWNER TO regress_opener;
CREATE FUNCTION fetched(call text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    c refcursor;
    first text;
    second text;
BEGIN
    SELECT * INTO c, first FROM opened(call);
    FETCH c INTO second;
    RETURN first || ' ' || second;
END $$;
SELECT memo_call(newest(0)) FROM generate_series(1, 3);
SET ROLE regress_fetcher;
SELECT is(fetched(call), 'regress_opener regress_fetcher', 'each fetch of ' || call || ' is its own role''s')
FROM unnest('{who(n),memo_call(who(1)),memo_call(who(n)),memo_call(newest(n)),wrapped_newest(n)}'::text[]) AS call;
SELECT gives(call, 'regress_fetcher'::text, 0, 'and so is the entry of ' || call)
FROM unnest('{memo_call(who(2)),memo_call(newest(2)),wrapped_newest(2)}'::text[]) AS call;
RESET ROLE;
DROP OWNED BY regress_opener, regress_fetcher CASCADE;
DROP ROLE regress_opener, regress_fetcher;

SELECT * FROM finish();
