-- Connections that have not loaded the library, and an extension that is installed anew.
\i test/sql/harness.psql
CREATE TABLE item (n int);
INSERT INTO item VALUES (1);
CREATE FUNCTION total() RETURNS bigint LANGUAGE plpgsql STABLE
AS $$BEGIN RAISE NOTICE 'total runs'; RETURN (SELECT sum(n) FROM test.item); END$$;
CREATE FUNCTION wrapped() RETURNS bigint LANGUAGE sql STABLE AS 'SELECT test.total()';
CREATE FUNCTION folded(n int) RETURNS int LANGUAGE sql IMMUTABLE RETURN n + 1;
SELECT memo_wrap('wrapped'), memo_view('cached', 'SELECT test.total()'), memo_watch('item');

-- Each front end computes in a connection's first statement, and hits in the next connection's
\set each '\\connect \\\\ SELECT memo_call(test.total()); \\connect \\\\ SELECT test.wrapped(); \\connect \\\\ TABLE test.cached;'
:each
:each

-- A write as the first statement is tracked
\connect
UPDATE test.item SET n = 2;
:each

-- The planner folds this call before it loads the library.  Without preloading, a notice says so.
\connect
SET client_min_messages = warning;
SELECT memo_call(test.folded(1));
RESET client_min_messages;

-- Nothing tracks writes while the extension is gone, so no entry outlives it
SELECT memo_call(test.total());
SELECT memo_unwrap('test.wrapped'), memo_unwrap('test.cached');
DROP EXTENSION ashmemo;
UPDATE test.item SET n = 3;
CREATE EXTENSION ashmemo;
SELECT memo_watch('test.item');
SELECT memo_call(test.total());
SELECT memo_call(test.total());
