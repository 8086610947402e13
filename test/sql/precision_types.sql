-- Rows are told apart by their type's equality, however a value is spelled or stored.
\i test/sql/harness.psql
CREATE EXTENSION citext SCHEMA test;
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE TYPE pair AS (a numeric, b text);
CREATE DOMAIN amount AS numeric CHECK (VALUE > 0);

-- Count the rows that meet a condition; then add one that does not, and one that does.
CREATE PROCEDURE try(type text, condition text, other text, equal text, INOUT outcome text DEFAULT NULL)
LANGUAGE plpgsql AS $$
DECLARE
    call text := format('memo_call(by_execute(%L))', 'SELECT count(*) FROM typed WHERE ' || condition);
    value text;
BEGIN
    EXECUTE format('CREATE TABLE typed (k %s)', type);
    COMMIT;
    outcome := outcome(call);
    FOREACH value IN ARRAY ARRAY[other, equal] LOOP
        EXECUTE format('INSERT INTO typed VALUES (%L)', value);
        COMMIT;
        outcome := outcome || ' / ' || outcome(call);
    END LOOP;
    DROP TABLE typed;
    outcome := CASE outcome
        WHEN 'computed, then hit: 0 / hit: 0 / computed, then hit: 1' THEN 'by rows'
        WHEN 'computed, then hit: 0 / computed, then hit: 0 / computed, then hit: 1' THEN 'by table'
        ELSE outcome END;
END $$;

CALL try('smallint', 'k = -1::bigint', '1', '-1');
CALL try('int', 'k = -1::smallint', '1', '-1');
CALL try('bigint', 'k = -1', '1', '-1');
CALL try('bigint', 'k = 5000000000', '705032704', '5000000000');
CALL try('numeric', 'k = 1.0', '1.01', '1.00');
CALL try('numeric', $$k = 'NaN'$$, '0', 'NaN');
CALL try('amount', 'k = 1', '2', '1.000');
CALL try('float8', 'k = 0', '1', '-0');
CALL try('float4', 'k = 0.5::float8', '1', '0.5');
CALL try('float8', $$k = 'NaN'::float4$$, '1', '-NaN');
CALL try('boolean', $$k = ANY ('{t}')$$, 'f', 't');
CALL try('oid', 'k = 7', '8', '7');
CALL try('text', $$k = 'a'$$, 'A', 'a');
CALL try('text', $$k = 'a'::name$$, 'A', 'a');
CALL try('text', $$k = 'a' COLLATE "C"$$, 'A', 'a');
CALL try('text', $$k = repeat('long', 100000)$$, repeat('long', 99999), repeat('long', 100000));
CALL try('name', $$k = 'a'::text$$, 'b', 'a');
CALL try('varchar(5)', $$k IN ('a', 'b')$$, 'a ', 'b');
CALL try('char(5)', $$k = 'a '$$, 'b', 'a');
CALL try('"char"', $$k = 'a'$$, 'b', 'a');
CALL try('citext', $$k = 'Ab'$$, 'b', 'aB');
CALL try('bytea', $$k = '\x00'$$, '\x0000', '\x00');
CALL try('uuid', $$k = md5('a')::uuid$$, md5('b'), md5('a'));
CALL try('date', $$k = '2024-02-29'$$, '2024-03-01', '2024-02-29');
CALL try('time', $$k = '12:00'$$, '12:01', '12:00:00');
CALL try('timestamp', $$k = 'infinity'$$, '-infinity', 'infinity');
CALL try('timestamptz', $$k = '2024-01-01 12:00+00'$$, '2024-01-01 12:00+01', '2024-01-01 13:00+01');
CALL try('interval', $$k = '1 day'$$, '23 hours', '24 hours');
CALL try('inet', $$k = '192.0.2.0/24'::cidr$$, '192.0.2.0/25', '192.0.2.0/24');
CALL try('macaddr', $$k = '08:00:2b:01:02:03'$$, '08002b010204', '08002b010203');
CALL try('jsonb', $$k = '{"a": 1.0, "b": 2}'$$, '{"a": 1}', '{"b": 2, "a": 1}');
CALL try('mood', $$k = 'glad'$$, 'sad', 'glad');
CALL try('numeric[]', $$k = '{1.0,NULL}'$$, '{1}', '{1.00,NULL}');
CALL try('pair', $$k = (1.0, 'a')::pair$$, '(1,b)', '(1.00,a)');
CALL try('int4range', $$k = '[1,2]'$$, '[1,2)', '[1,3)');
CALL try('nummultirange', $$k = '{[1,3)}'$$, '{[1,2)}', '{[1.0,2),[2,3.0)}');

-- With no hash, or an equality that is not the one that writers hash by, the condition itself is run
CALL try('money', 'k = 1::money', '2', '1');
CALL try('money[]', 'k = ARRAY[1::money]', '{2}', '{1}');
CALL try('tsvector', $$k = 'a b'$$, 'a', 'b a');
CALL try('box', $$k = '(0,0),(1,4)'$$, '(0,0),(1,1)', '(0,0),(2,2)');
CALL try('date', $$k = timestamp '2024-02-29'$$, '2024-03-01', '2024-02-29');
CALL try('timestamp', $$k = timestamptz '2024-01-01 13:00+01'$$, '2024-01-01 13:00', '2024-01-01 12:00');
CALL try('int', 'k = 1.0', '2', '1');
CALL try('varchar', $$k = 'a'::char(3)$$, 'b', 'a ');
CALL try('text', $$k::citext = 'a'$$, 'b', 'A');
CALL try('citext', $$k::text = 'A'$$, 'a', 'A');

-- Nondeterministic collations, the column's or the condition's
CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CALL try('text COLLATE nocase', $$k = 'Ab'$$, 'b', 'aB');
CALL try('text COLLATE nocase', $$k = 'Ab' COLLATE "C"$$, 'b', 'Ab');
CALL try('text', $$k = 'Ab' COLLATE nocase$$, 'b', 'aB');
CALL try('text[]', $$k = '{Ab}' COLLATE nocase$$, '{b}', '{aB}');
