-- A seeded fuzz of what we parse: cursors, order_by and stored rows.
-- FUZZ_ROUNDS and FUZZ_SEED (between -1 and 1) in the environment give a longer or another run.
\ir setup.psql
SELECT plan(11);

\set rounds 300
\set seed 0.5
\getenv rounds FUZZ_ROUNDS
\getenv seed FUZZ_SEED
SET statement_timeout = 0;
SELECT setseed(:seed);

CREATE FUNCTION below(n integer) RETURNS integer LANGUAGE sql RETURN floor(random() * n);

-- Bytes that differ from those given.
CREATE FUNCTION mutate(original bytea) RETURNS bytea LANGUAGE plpgsql AS $$
DECLARE
    bytes bytea := original;
    at integer;
    noise bytea;
BEGIN
    WHILE bytes = original OR below(3) = 0 LOOP
        at := below(length(bytes));
        noise := substr(decode(md5(random()::text), 'hex'), 1, 1 + below(8));
        bytes := CASE CASE WHEN bytes = '' THEN 0 ELSE below(7) END
            WHEN 0 THEN bytes || noise
            WHEN 1 THEN substr(bytes, 1, at)
            WHEN 2 THEN overlay(bytes PLACING noise FROM at + 1 FOR below(9))
            WHEN 3 THEN overlay(bytes PLACING '' FROM at + 1 FOR 1 + below(8))
            WHEN 4 THEN set_byte(bytes, at, (ARRAY[0, 1, 45, 57, 127, 128, 255])[1 + below(7)])
            ELSE set_bit(bytes, 8 * at + below(8), below(2))
        END;
    END LOOP;
    RETURN bytes;
END
$$;

--
-- Cursors
--

-- CRC-32C, lowest byte first.
CREATE FUNCTION checksum(bytes bytea, OUT crc bytea) LANGUAGE plpgsql AS $$
DECLARE
    state bigint := 4294967295;
BEGIN
    FOR i IN 0..length(bytes) - 1 LOOP
        state := state # get_byte(bytes, i);
        FOR bit IN 1..8 LOOP
            state := (state >> 1) # (state & 1) * x'82F63B78'::bigint;
        END LOOP;
    END LOOP;
    crc := '';
    FOR i IN 0..3 LOOP
        crc := crc || set_byte('\x00', 0, (~state >> 8 * i & 255)::integer);
    END LOOP;
END
$$;
CREATE FUNCTION to_cursor(bytes bytea) RETURNS text LANGUAGE sql
RETURN translate(encode(bytes, 'base64'), E'+/=\n', '-_');
CREATE FUNCTION from_cursor(cursor text) RETURNS bytea LANGUAGE sql
RETURN decode(rpad(translate(cursor, '-_', '+/'), (length(cursor) + 3) / 4 * 4, '='), 'base64');

CREATE VIEW things AS
SELECT n, nullif(n % 3, 0) * 1.5 AS amount, 'é' || n % 4 AS name, ARRAY[n % 2] AS list, date '2024-01-01' + n % 5 AS day
FROM generate_series(1, 20) AS n;
CREATE FUNCTION page(after text, ttl interval DEFAULT NULL) RETURNS TABLE (item jsonb, cursor text) LANGUAGE sql
AS $$ SELECT * FROM public.memo_page('TABLE things', '{amount DESC,name,list,day}', 50, after, ttl => ttl) $$;
CREATE TABLE cursors AS
SELECT position, item, cursor, substr(from_cursor(cursor), 1, length(from_cursor(cursor)) - 4) AS body
FROM page(NULL) WITH ORDINALITY AS p (item, cursor, position);

-- 'tail' if the cursor gives the rows from some row on, else the SQLSTATE.
CREATE FUNCTION try_cursor(after text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    items jsonb[];
BEGIN
    items := ARRAY(SELECT item FROM page(after, CASE below(2) WHEN 0 THEN interval '0' END));
    RETURN CASE items WHEN ARRAY(SELECT item FROM cursors WHERE position > 20 - cardinality(items) ORDER BY position)
           THEN 'tail' ELSE 'wrong rows' END;
EXCEPTION WHEN OTHERS THEN
    RETURN SQLSTATE;
END
$$;

CREATE TABLE tried AS
SELECT kind, input, try_cursor(input) AS result
FROM generate_series(1, :rounds) AS round JOIN cursors ON position = 1 + round % 20,
     LATERAL (SELECT mutate(body) AS forged OFFSET 0) AS f,
     LATERAL (VALUES ('bytes', to_cursor(mutate(from_cursor(cursor)))),
                     ('text', encode(mutate(convert_to(cursor, 'UTF8')), 'escape')),
                     ('forged', to_cursor(forged || checksum(forged)))) AS v (kind, input);

SELECT is_empty($$SELECT * FROM tried WHERE kind = 'bytes' AND result <> '22023'$$, 'damaged bytes are refused');
SELECT is_empty($$SELECT * FROM tried WHERE kind = 'text' AND result NOT IN ('22023', 'tail')$$,
                'damaged text is refused, unless it decodes to the same');
SELECT is_empty($$SELECT * FROM tried WHERE kind = 'forged' AND result !~ '^(22|tail)'$$,
                'with a valid checksum, a cursor is bad data or a place in the order');
SELECT CASE get_byte(body, 0) WHEN 0 THEN skip('the checksum is forged in little-endian order')
       ELSE ok(EXISTS (SELECT FROM tried WHERE kind = 'forged' AND result = 'tail'), 'some forgeries pass the checksum') END
FROM cursors WHERE position = 1;

--
-- order_by: an item is refused, or sorts as ORDER BY does.
--

CREATE FUNCTION try_order(item text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    paged integer[];
    plain integer[];
BEGIN
    BEGIN
        paged := ARRAY(SELECT (p.item ->> 'n')::integer FROM memo_page('TABLE things', ARRAY[item, 'n']) AS p);
    EXCEPTION WHEN data_exception OR syntax_error_or_access_rule_violation OR feature_not_supported
                   OR invalid_schema_name THEN
        RETURN 'refused';
    END;
    EXECUTE format(E'SELECT ARRAY(SELECT n FROM things ORDER BY %s\n, n)', item) INTO plain;
    RETURN CASE paged WHEN plain THEN 'sorted' ELSE 'wrong order' END;
EXCEPTION WHEN OTHERS THEN
    RETURN SQLERRM;
END
$$;
CREATE FUNCTION pick(VARIADIC words text[]) RETURNS text LANGUAGE sql RETURN words[1 + below(cardinality(words))];
CREATE FUNCTION noise() RETURNS text LANGUAGE sql RETURN CASE WHEN below(5) = 0 THEN pick(
    '(', ')', ',', ';', '"', '''', '--', '/*', '/**/', '*', '.', '.*', '[1]', '::text', '$1', '$$', '1', 'é', E'\n', 'U&"\d800"',
    'USING <', 'LIMIT 1', 'OFFSET 1', 'FOR UPDATE', 'UNION SELECT', '; SELECT', 'COLLATE a.b.c', 'NULL', repeat('x', 100)) END;

CREATE TABLE orders AS
SELECT input, try_order(input) AS result
FROM (SELECT concat_ws(' ', noise(), pick('amount', 'NAME', '"name"', '(list)', 'day', 'other', '*', 'things.n'), noise(),
                       pick('', '', '', 'COLLATE "C"', 'COLLATE pg_catalog."POSIX"'), pick('', 'asc', 'DESC'), noise(),
                       pick('', 'NULLS FIRST', 'nulls last'), noise()) AS input
      FROM generate_series(1, 3 * :rounds)) AS inputs;
SELECT is_empty($$SELECT * FROM orders WHERE result NOT IN ('refused', 'sorted')$$, 'an item is refused, or sorts right');
SELECT is(count(DISTINCT result), 2::bigint, 'and both happen') FROM orders;

--
-- Stored rows.  Memory must not have the entry, so each row is put back after a sweep has removed it from both tiers.
--

CREATE FUNCTION essay(n integer) RETURNS text LANGUAGE plpgsql STABLE
AS $$ BEGIN PERFORM tick(); RETURN repeat(md5(n::text), n); END $$;
SELECT memo_configure('stored'), memo_view('rows_view', 'SELECT * FROM things WHERE (SELECT tick())', cache => 'stored');
CREATE TABLE calls (expression) AS VALUES
    ($$memo_call(twice(21), cache => 'stored')$$),
    ($$md5(memo_call(essay(500), cache => 'stored'))$$),
    ($$memo_get_or_set('k', essay(2), cache => 'stored')$$),
    ($$SELECT md5(array_agg(r)::text) FROM rows_view AS r$$),
    ($$SELECT md5(array_agg(item)::text)
       FROM memo_page('SELECT * FROM things WHERE (SELECT tick())', '{n}', cache => 'stored')$$);
ALTER TABLE calls ADD computed text;
UPDATE calls SET computed = outcome(expression);
SELECT is(count(*), 5::bigint, 'five calls are computed') FROM calls WHERE computed LIKE '% in 1 runs';

-- A miss looks in the table only while memory lacks some entry, as it does this one.
SELECT length(memo_call(essay(200000), ttl => '1 hour'));

CREATE TABLE saved (LIKE ashmemo.entries);
CREATE TABLE readings (damaged name, expression text, computed text, result text);
CREATE PROCEDURE read_back(damaged name) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM memo_flush();
    DELETE FROM saved;
    INSERT INTO saved SELECT * FROM ashmemo.entries WHERE cache = 'stored';
    COMMIT;
    WHILE EXISTS (SELECT FROM ashmemo.entries WHERE cache = 'stored') LOOP
        SET LOCAL ashmemo.clock_offset = '1 day';
        PERFORM memo_sweep();
        COMMIT;
    END LOOP;

    INSERT INTO ashmemo.entries TABLE saved;
    IF damaged IS NOT NULL THEN
        EXECUTE format('UPDATE ashmemo.entries SET %1$I = mutate(%1$I::text::bytea)::text::ashmemo.sealed '
                       'WHERE cache = ''stored''', damaged);
    END IF;
    INSERT INTO readings SELECT damaged, expression, computed, outcome(expression) FROM calls;
    COMMIT;
END
$$;

-- The trigger is for restores, and would turn these rows away.
ALTER TABLE ashmemo.entries DISABLE TRIGGER screen;
SELECT format('CALL read_back(%L)', damaged)
FROM generate_series(1, 1 + :rounds / 100), unnest('{NULL,proof,proof,value}'::name[]) AS damaged \gexec
ALTER TABLE ashmemo.entries ENABLE ALWAYS TRIGGER screen;

SELECT is_empty($$SELECT * FROM readings WHERE damaged IS NULL AND result <> replace(computed, 'in 1 runs', 'in 0 runs')$$,
                'a row that is put back whole hits');
SELECT is_empty(format('SELECT * FROM readings WHERE damaged = %L AND result <> computed', damaged),
                format('a damaged %s is a miss, with the right result', damaged))
FROM unnest('{proof,value}'::text[]) AS damaged;
SELECT is(count(*), 20::bigint * (1 + :rounds / 100), 'every call was made in every round') FROM readings;

SELECT * FROM finish();
