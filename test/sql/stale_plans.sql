-- PostgreSQL keeps some plans across a change that a new connection would notice.  What such a
-- plan gives must not be stored as the result under the new definition.
\i test/sql/harness.psql
CREATE SCHEMA front;
CREATE TABLE item AS SELECT 1 AS n;
CREATE FUNCTION folded() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 1';
CREATE FUNCTION inlined() RETURNS int LANGUAGE sql STABLE RETURN folded() + 10;
CREATE FUNCTION pick(numeric) RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN 1; END';
SET search_path = front, test, public;

-- A function that was folded within an inlined one
CALL cache('inlined()', view => false);
CREATE OR REPLACE FUNCTION test.folded() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 2'; :look

-- A better overload
CALL cache('pick(1)', view => false);
CREATE FUNCTION test.pick(int) RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN 2; END'; :look

-- A table that hides another
CALL cache('TABLE item', view => false);
CREATE TABLE front.item AS SELECT 2 AS n; :look

-- A literal that was read in another time zone
CALL cache($$extract(epoch FROM timestamptz '1970-01-02')::int$$, view => false);
SET TimeZone = 'Asia/Tokyo'; :look

-- ... also on the way back to the first one
CREATE FUNCTION test.midnight(day int) RETURNS int LANGUAGE plpgsql STABLE
AS $$ BEGIN RETURN extract(epoch FROM timestamptz '1970-01-02'); END $$;
SET TimeZone = 'UTC';
SELECT memo_call(midnight(1)), memo_call(midnight(2));
SET TimeZone = 'Asia/Tokyo';
SELECT memo_call(midnight(3)), memo_call(midnight(4));
SET TimeZone = 'UTC';
SELECT memo_call(midnight(5)), memo_call(midnight(6));

DROP TABLE front.item;
DROP SCHEMA front;
