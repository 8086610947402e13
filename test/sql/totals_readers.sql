-- Totals for all kinds of readers, and over keys of all kinds of types.
\i test/sql/harness.psql
\i test/sql/totals.psql
CREATE TABLE sale (id int, shop int, n int, note text) WITH (autovacuum_enabled = off);
INSERT INTO sale VALUES (1, 1, 1, 'a'), (2, 1, 2, 'B'), (3, 2, 3, 'c');
CALL keep('SELECT shop, sum(n) FROM sale GROUP BY shop');

-- A cached call around the view depends on its table, also when the view was only refreshed for it
CREATE FUNCTION grand() RETURNS numeric LANGUAGE plpgsql STABLE
AS 'BEGIN RAISE WARNING ''grand() runs''; RETURN (SELECT sum(sum + shop) FROM test.v); END';
INSERT INTO sale VALUES (4, 2, 10);
SELECT memo_call(grand()), (counters()).refreshes;
SELECT memo_call(grand()), (counters()).refreshes;
DELETE FROM sale WHERE id = 4;
SELECT memo_call(grand()), (counters()).refreshes;

-- A scrollable cursor, whose snapshot is older than a write of its own transaction
INSERT INTO sale VALUES (4, 2, 10);
BEGIN;
DECLARE c SCROLL CURSOR FOR TABLE v ORDER BY shop;
INSERT INTO sale VALUES (5, 2, 100);
FETCH ALL c;
FETCH BACKWARD 1 c;
ROLLBACK;

-- One look-up for each outer row
\set each 'SELECT g, (SELECT sum FROM test.v WHERE shop = g) FROM generate_series(1, 3) AS g'
SELECT settle(:'each');
CALL after('UPDATE sale SET shop = 3 WHERE id = 4', :'each');

-- A function above the groups reads a table of its own
CREATE TABLE rate (rate int) WITH (autovacuum_enabled = off);
INSERT INTO rate VALUES (2);
CREATE FUNCTION converted(bigint) RETURNS bigint LANGUAGE plpgsql STABLE
AS 'BEGIN RETURN $1 * (SELECT rate FROM test.rate); END';
CALL keep('SELECT shop, converted(sum(n)) FROM sale GROUP BY shop');
CALL after('UPDATE rate SET rate = 3');
CALL after('DELETE FROM sale WHERE id = 4');
CALL after('UPDATE rate SET rate = 4');

-- A view with its owner's rights: the owner's policy, and a barrier before the reader's function
CREATE ROLE regress_owner;
CREATE ROLE regress_guest;
GRANT SELECT (shop, n) ON sale TO regress_owner;
ALTER TABLE sale ENABLE ROW LEVEL SECURITY;
CREATE POLICY small ON sale TO regress_owner USING (n < 50);
CALL define('SELECT shop, sum(n) FROM sale WHERE shop <> 9 GROUP BY shop');
ALTER VIEW v SET (security_invoker = false, security_barrier);
ALTER VIEW plain SET (security_invoker = false, security_barrier);
ALTER VIEW v OWNER TO regress_owner;
ALTER VIEW plain OWNER TO regress_owner;
\set leaky 'SELECT * FROM test.v WHERE 100 / (shop - 9) <> 0'
SET ROLE regress_guest; SELECT settle(), settle(:'leaky'); RESET ROLE;
INSERT INTO sale VALUES (4, 1, 10), (5, 1, 100), (6, 9, 1);
SET ROLE regress_guest; SELECT reread(), reread(:'leaky'); RESET ROLE;
DELETE FROM sale WHERE id > 3;
REVOKE SELECT (n) ON sale FROM regress_owner;
SET ROLE regress_guest; SELECT reread(); RESET ROLE;
DROP OWNED BY regress_owner, regress_guest;
DROP ROLE regress_owner, regress_guest;

-- A refresh leaves the TTL as it was, and an invalidation is not bridged
CALL define('SELECT count(*), sum(n) FROM sale');
SELECT memo_wrap('v', ttl => '10 min');
SELECT settle();
SET ashmemo.clock_offset = '9 min';
CALL after('INSERT INTO sale VALUES (4, 1, 1)');
SET ashmemo.clock_offset = '11 min';
CALL after('INSERT INTO sale VALUES (5, 1, 1)');
RESET ashmemo.clock_offset;
DO $$ BEGIN PERFORM memo_clear(); END $$;
CALL after('DELETE FROM sale WHERE id > 3');

-- Each time zone has groups of its own
CALL keep($$SELECT to_timestamp(n * 30000)::date, count(*) FROM sale GROUP BY 1$$);
SET TimeZone = 'Asia/Tokyo';
SELECT settle();
CALL after('INSERT INTO sale VALUES (4, 1, 2)');
SET TimeZone = 'UTC';
SELECT reread();

-- An enum, a domain, an array, jsonb and a range as keys and extremes
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE DOMAIN amount AS numeric;
CREATE TABLE sale_of_types (m mood, a amount, list numeric[], doc jsonb, span numrange, name name) WITH (autovacuum_enabled = off);
INSERT INTO sale_of_types VALUES ('glad', 1.0, '{1.0}', '[1.0]', '[1.0,2)', 'x');
CALL keep('SELECT m, a, list, doc, span, name, min(m), max(list), sum(a) FROM sale_of_types GROUP BY 1, 2, 3, 4, 5, 6');
CALL after($$INSERT INTO sale_of_types VALUES ('sad', 2, '{2}', '[2]', '[2,3)', 'y'), ('glad', 1.0, '{1.0}', '[1.0]', '[1.0,2)', 'x')$$);
CALL after($$UPDATE sale_of_types SET doc = '[2.0]' WHERE m = 'sad'$$);
CALL after($$UPDATE sale_of_types SET list = '{2.00}', span = '[2.00,3)' WHERE m = 'sad'$$);
CALL after($$UPDATE sale_of_types SET a = 2.000 WHERE m = 'sad'$$);

-- A collation orders the extremes, and may take two keys for one
CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CALL keep('SELECT min(note COLLATE "C"), max(note COLLATE caseless) FROM sale');
CALL after($$INSERT INTO sale VALUES (5, 1, 1, 'D'), (6, 1, 1, 'A')$$);
CALL keep('SELECT note COLLATE caseless, count(*) FROM sale WHERE id < 3 GROUP BY 1');
CALL after($$INSERT INTO sale VALUES (0, 1, 1, 'a')$$);
CALL after($$UPDATE sale SET note = 'b' WHERE id = 2$$);

-- A key that lay in TOAST when the groups were formed, and whose row has gone since
INSERT INTO sale SELECT -1, 1, 1, string_agg(md5(g::text), '') FROM generate_series(1, 90) AS g;
CALL keep('SELECT length(note), md5(note) = md5(max(note)) AS same, count(*) FROM sale WHERE id < 0 GROUP BY note');
CALL after($$INSERT INTO sale SELECT -2, 1, 1, note || '' FROM sale WHERE id = -1$$);
DELETE FROM sale WHERE id = -1;
SELECT reread();
VACUUM sale;
CALL after($$INSERT INTO sale VALUES (-3, 1, 1, 'z')$$);
