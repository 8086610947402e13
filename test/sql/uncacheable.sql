-- What cannot be proved is computed, and memo_explain says why.
\i test/sql/harness.psql
CREATE TABLE item (n int);
INSERT INTO item VALUES (1);
\set by_ttl 'SELECT outcome($$memo_call(by_call(), freshness => ''ttl'')$$);'

-- These cannot be watched, so they need freshness => 'ttl'
CREATE UNLOGGED TABLE unlogged AS SELECT 1 AS n;
CALL cache('TABLE unlogged'); SELECT why(); :by_ttl
CREATE SEQUENCE counter;
CALL cache('SELECT last_value FROM counter'); SELECT why(); :by_ttl
CALL cache($$nextval('counter') > 0$$); SELECT why(); :by_ttl
CALL cache($$SELECT count(*) FROM pg_class WHERE relname = 'unlogged'$$); SELECT why(); :by_ttl
CALL cache($$has_table_privilege('item', 'SELECT')$$); SELECT why(); :by_ttl
CREATE EXTENSION file_fdw SCHEMA test;
CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
CREATE FOREIGN TABLE version (major text) SERVER files OPTIONS (filename 'PG_VERSION');
CALL cache('SELECT count(*) FROM version'); SELECT why(); :by_ttl
SELECT lo_from_bytea(424242, 'large');
CALL cache('lo_get(424242)'); SELECT why();
SELECT lo_unlink(424242);

-- These are never stored
CREATE TEMP TABLE scratch AS SELECT 1 AS n;
CALL cache('TABLE scratch', view => false); SELECT why(); :by_ttl
CREATE FUNCTION run(statement text) RETURNS int LANGUAGE plpgsql AS 'BEGIN EXECUTE statement; RETURN 1; END';
CALL cache($$run('UPDATE item SET n = 1')$$); SELECT why(); :by_ttl
CALL cache($$run('WITH w AS (UPDATE item SET n = 1) SELECT')$$); SELECT why();
CALL cache($$run('SELECT FROM item FOR SHARE')$$); SELECT why(); :by_ttl
CALL cache($$run('NOTIFY somebody')$$); SELECT why(); :by_ttl
CALL cache($$set_config('app.mode', 'x', true)$$); SELECT why(); :by_ttl
CALL cache($$setval('counter', 1)$$); SELECT why(); :by_ttl

-- A nested call that is not stored keeps the outer one from being stored
CALL cache($$memo_call(run('UPDATE item SET n = 1'))$$);
CALL cache($$memo_call(by_execute('TABLE unlogged'))$$);

-- A function that only sometimes writes is cached when it does not
CREATE FUNCTION ensure(wanted int) RETURNS int LANGUAGE plpgsql AS $$
BEGIN
    PERFORM ran();
    IF NOT EXISTS (SELECT FROM item WHERE n = wanted) THEN
        INSERT INTO item VALUES (wanted);
    END IF;
    RETURN wanted;
END $$;
SELECT memo_call(ensure(2));
SELECT outcome('memo_call(ensure(2))');
DELETE FROM item WHERE n = 2;
SELECT memo_call(ensure(2));
SELECT count(*) FROM item WHERE n = 2;

-- A cursor from outside has a position that no key holds
CREATE FUNCTION next_of(c refcursor) RETURNS int LANGUAGE plpgsql AS 'DECLARE n int; BEGIN FETCH c INTO n; RETURN n; END';
BEGIN;
DECLARE c CURSOR FOR SELECT generate_series(1, 3);
SELECT memo_call(next_of('c')) FROM generate_series(1, 2);
COMMIT;
DECLARE held CURSOR WITH HOLD FOR SELECT generate_series(1, 3);
SELECT memo_call(next_of('held')) FROM generate_series(1, 2);
CLOSE held;

-- A function that returns a cursor must open it each time
CREATE FUNCTION open_items() RETURNS refcursor LANGUAGE plpgsql
AS $$DECLARE c refcursor := 'items'; BEGIN OPEN c FOR SELECT 7; RETURN c; END$$;
BEGIN; SELECT memo_call(open_items()); FETCH items; COMMIT;
BEGIN; SELECT memo_call(open_items()); FETCH items; COMMIT;

-- Too large a result is returned all the same
SET ashmemo.max_value_size = '1kB';
CREATE FUNCTION noise(n int) RETURNS text LANGUAGE sql STABLE
AS $$SELECT string_agg(md5(i::text), '') FROM generate_series(1, n) AS i WHERE ran()$$;
SELECT outcome('length(memo_call(noise(1000)))');
SELECT steady(memo_explain(noise(1000)));
SELECT outcome('length(memo_call(noise(10)))');
