-- Totals are brought up to date from the changed rows, and equal the plain query's.
\i test/sql/harness.psql
\i test/sql/totals.psql
CREATE TABLE shop (id int PRIMARY KEY, gone int, region text, rent int) WITH (autovacuum_enabled = off);
ALTER TABLE shop DROP gone;
CREATE TABLE sale (id int PRIMARY KEY, shop int, n int, price numeric, paid bool) WITH (autovacuum_enabled = off);
INSERT INTO shop VALUES (1, 'north', 10), (2, 'north', 20), (3, 'south', 30);
INSERT INTO sale VALUES (1, 1, 1, 1.5, true), (2, 1, 5, 2.5, false), (3, 2, 3, 3.5, true), (4, 3, NULL, NULL, NULL);

-- Every aggregate; a group's first and last row; a null key; nothing but nulls
CALL keep('SELECT shop, count(*) AS rows, count(n), sum(n), avg(n), min(n), max(n), bool_and(paid), bool_or(paid) FROM sale GROUP BY shop');
CALL after('INSERT INTO sale VALUES (5, 1, 3, 1.5, true)');
SELECT reread();
CALL after('UPDATE sale SET paid = true WHERE id = 2');
CALL after('INSERT INTO sale VALUES (6, NULL, 7, 1.5, false), (7, 9, 8, 1.5, false)');
CALL after('DELETE FROM sale WHERE id IN (5, 7)');
CALL after('UPDATE sale SET shop = 3 WHERE id = 6');
CALL after('DELETE FROM sale WHERE id = 6');

-- An extreme outlasts all but the last row that has it
CALL keep('SELECT shop, min(n), max(n::text) FROM sale GROUP BY shop');
CALL after('INSERT INTO sale VALUES (5, 1, 1), (6, 1, 2)');
CALL after('DELETE FROM sale WHERE id = 1');
CALL after('DELETE FROM sale WHERE id = 5');
CALL after('UPDATE sale SET n = 1, id = 1, price = 1.5, paid = true WHERE id = 6');
CALL after('INSERT INTO sale VALUES (5, NULL, 1), (6, NULL, 2)');
CALL after('DELETE FROM sale WHERE id = 5');
CALL after('DELETE FROM sale WHERE id = 6');

-- Without GROUP BY, the one row stays when the table's last goes; FILTER guards its argument
CALL keep('SELECT count(*), sum(10 / n) FILTER (WHERE n <> 0), count(*) FILTER (WHERE paid) AS paid, every(paid) FROM sale WHERE shop = 7');
CALL after('INSERT INTO sale VALUES (5, 7, 0, 1, true), (6, 7, 5, 1, false)');
CALL after('DELETE FROM sale WHERE shop = 7');

-- A numeric sum has the scale of its widest row, and an average's follows from it
CALL keep('SELECT shop, sum(price), avg(price) FROM sale WHERE shop = 1 GROUP BY shop');
CALL after('INSERT INTO sale VALUES (5, 1, 0, 1.00000000000000000001), (6, 1, 0, 2.00000000000000000000)');
CALL after('DELETE FROM sale WHERE id = 5');
CALL after('DELETE FROM sale WHERE id = 6');

-- NaN and infinity come, stay while others go, and go
CALL after($$INSERT INTO sale VALUES (5, 1, 0, 'Infinity'), (6, 1, 0, 1)$$);
CALL after($$UPDATE sale SET price = '-Infinity' WHERE id = 6$$);
CALL after('DELETE FROM sale WHERE id = 5');
CALL after($$UPDATE sale SET price = 'NaN' WHERE id = 6$$);
CALL after('DELETE FROM sale WHERE id = 6');
CALL keep('SELECT shop, sum(price), avg(price), max(price::float8) FROM sale WHERE shop = 7 GROUP BY shop');
CALL after($$INSERT INTO sale VALUES (5, 7, 0, 'NaN'), (6, 7, 0, 1)$$);
CALL after('DELETE FROM sale WHERE id = 6');
CALL after('DELETE FROM sale WHERE id = 5');

-- The other exact types
CALL keep($$SELECT sum(n::int2) AS a, avg(n::int2) AS b, sum(n * 1000000000000000000) AS c, avg(n::int8) AS d, sum(price::numeric(6, 3)) AS e,
                   sum(n * interval '1 month 1 day 1 hour') AS f, avg(n * interval '1 month') AS g, sum(n * '1'::money)::numeric AS h FROM sale$$);
CALL after('UPDATE sale SET n = 9, price = 0.0004 WHERE id = 1');
CALL after('UPDATE sale SET n = 1, price = 1.5 WHERE id = 1');

-- Equal keys that print differently
CALL keep('SELECT price, count(*) FROM sale GROUP BY price');
CALL after('INSERT INTO sale VALUES (5, 1, 0, 1.5)');
CALL after('UPDATE sale SET price = 1.50 WHERE id = 5');
CALL after('DELETE FROM sale WHERE id = 1');
CALL after('UPDATE sale SET price = 1.5, id = 1, n = 1, paid = true WHERE id = 5');
CALL keep($$SELECT CASE WHEN paid THEN interval '1 day' ELSE '24 hours' END AS i, CASE WHEN paid THEN 'a'::bpchar ELSE 'a ' END AS c, count(*)
            FROM sale WHERE id = 2 GROUP BY 1, 2$$);
CALL after('UPDATE sale SET paid = false WHERE id = 2');
CALL keep($$SELECT CASE WHEN paid THEN 'a'::bpchar ELSE 'a ' END, count(*) FROM sale WHERE id = 2 GROUP BY 1$$);
CALL after('UPDATE sale SET paid = true WHERE id = 2');

-- ... and equal extremes
CALL keep('SELECT shop, min(price), max(price::text::float8 * 0) FROM sale WHERE shop = 7 GROUP BY shop');
CALL after('INSERT INTO sale VALUES (5, 7, 0, -1.0)');
CALL after('INSERT INTO sale VALUES (6, 7, 0, -1.00), (7, 7, 0, 1)');
CALL after('DELETE FROM sale WHERE id > 5');
DELETE FROM sale WHERE id = 5;

-- Joins: a change on either side, and on both
CALL keep('SELECT upper(region), count(*), sum(n * rent), max(rent) FROM sale JOIN shop ON shop.id = sale.shop GROUP BY 1');
CALL after('INSERT INTO sale VALUES (5, 3, 2)');
CALL after($$UPDATE shop SET region = 'south' WHERE id = 2$$);
CALL after($$INSERT INTO shop VALUES (4, 'east', 40); INSERT INTO sale VALUES (6, 4, 1)$$);
CALL after($$UPDATE shop SET rent = 5 WHERE id = 4; UPDATE sale SET n = 2 WHERE id = 6$$);
CALL after('DELETE FROM shop WHERE id = 4; DELETE FROM sale WHERE id > 4');

-- A self-join, USING, and a view below the groups
CREATE VIEW paid_sale WITH (security_barrier) AS SELECT shop, n, 1 / (n - n) AS unused FROM sale WHERE paid;
CALL keep('SELECT shop, count(*), sum(a.n * b.n) FROM sale AS a JOIN paid_sale AS b USING (shop) GROUP BY shop');
CALL after('INSERT INTO sale VALUES (5, 1, 2, 0, true), (6, 1, 3, 0, false)');
CALL after('UPDATE sale SET shop = 2 WHERE id = 5');
CALL after('DELETE FROM sale WHERE id > 4');

-- Dates and times in the session's zone, and today's date
CALL keep($$SELECT to_char(date_trunc('month', to_timestamp(n * 2000000)), 'YYYY-MM'), count(*) FROM sale
            WHERE to_timestamp(n * 2000000) < current_date - 7 GROUP BY 1$$);
CALL after('INSERT INTO sale VALUES (5, 1, 2)');
CALL after('DELETE FROM sale WHERE id = 5');

-- Columns that a primary key decides
CALL keep('SELECT shop.id, region, sum(n) FROM shop, sale WHERE shop.id = sale.shop GROUP BY shop.id');
CALL after($$UPDATE shop SET region = 'north' WHERE id = 2$$);

-- HAVING, expressions, windows, ORDER BY and LIMIT see all the groups
CREATE FUNCTION praise(bigint) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$BEGIN RETURN $1 || '!'; END$$;
CALL keep('SELECT shop * 10 AS shop, praise(sum(n) + count(*)), rank() OVER (ORDER BY sum(n)) FROM sale
           GROUP BY shop HAVING sum(n) > 0 ORDER BY sum(n) DESC LIMIT 2');
CALL after('UPDATE sale SET n = 50 WHERE id = 4');
TABLE v;
CALL after('UPDATE sale SET n = NULL WHERE id = 4');

-- A reader's conditions, and the columns that it leaves out, spare the rest
CALL define('SELECT shop, sum(10 / (shop - 2)), percentile_disc(0.5) WITHIN GROUP (ORDER BY n) AS median FROM sale GROUP BY shop');
SELECT settle('SELECT sum FROM test.v WHERE shop = 1'), settle('SELECT sum FROM test.v WHERE shop = 3');
CALL after('INSERT INTO sale VALUES (5, 1), (6, 2), (7, 3)', 'SELECT sum FROM test.v WHERE shop = 1');
SELECT reread('SELECT sum FROM test.v WHERE shop = 3');
DELETE FROM sale WHERE id > 4;

-- A row that came and went raises no error, nor does a pair that never met; one that stays does
CALL keep('SELECT sum(100 / (n - rent)) FROM sale JOIN shop ON shop.id = sale.shop');
INSERT INTO sale VALUES (5, 1, 10);
CALL after('UPDATE sale SET n = 11 WHERE id = 5');
SET client_min_messages = debug1;
CALL after('UPDATE sale SET n = 10 WHERE id = 5; UPDATE shop SET rent = 11 WHERE id = 1');
RESET client_min_messages;
CALL after('UPDATE sale SET n = 11 WHERE id = 5');
CALL after('DELETE FROM sale WHERE id = 5');

-- Nor do rows and aggregates that the planner spares the plain query
CALL define('SELECT 1 AS one FROM sale WHERE 1 / (n - n) = 1 HAVING 1 < 2'); SELECT settle();
CALL define('SELECT count(*) FROM sale WHERE 1 / (n - n) = 1 HAVING 1 > 2'); SELECT settle();
-- A backend remembers why it gave up until its catalog caches are dropped
SET harness.keep_caches = on;
CALL keep('SELECT shop, CASE WHEN false THEN sum(1 / (n - n)) END FROM sale GROUP BY 1');
RESET harness.keep_caches;

-- What is cheap is computed whole once many transactions have passed
CALL keep('SELECT count(*) FROM sale');
DO $$ BEGIN FOR i IN 1..200 LOOP UPDATE shop SET rent = rent WHERE id = 1; COMMIT; END LOOP; END $$;
CALL after('INSERT INTO sale VALUES (5)');
CALL after('DELETE FROM sale WHERE id = 5');

-- Rollbacks count for nothing, own writes count, and too many changes are computed whole
CALL keep('SELECT count(*), sum(n) FROM sale');
BEGIN; INSERT INTO sale VALUES (5, 1, 100); SAVEPOINT s; INSERT INTO sale VALUES (6, 1, 1000); ROLLBACK TO s; COMMIT;
BEGIN; INSERT INTO sale VALUES (6, 1, 200); SELECT reread(); ROLLBACK;
BEGIN READ ONLY; SELECT reread(), pg_current_xact_id_if_assigned() IS NULL; COMMIT;
CALL after('INSERT INTO sale SELECT g, 1, 1 FROM generate_series(10, 309) AS g');
CALL after('INSERT INTO sale SELECT g, 1, 1 FROM generate_series(310, 5009) AS g');
CALL after('DELETE FROM sale WHERE id = 5');

-- Workers may compute the first state
ANALYZE sale;
SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
CALL keep($$SELECT id % 2 AS odd, min(id / 100), max(repeat('x', id % 200)) = repeat('x', 199) AS longest, sum(id / 8.0) FROM sale GROUP BY 1$$);
RESET parallel_setup_cost; RESET parallel_tuple_cost; RESET min_parallel_table_scan_size;
SELECT settle();
CALL after('DELETE FROM sale WHERE id BETWEEN 10 AND 99');

-- What an index answers at once, or has too many groups, is left to the plain query
SET harness.keep_caches = on;
CALL keep('SELECT max(id) FROM sale');
CALL keep('SELECT id, count(*) FROM sale GROUP BY id ORDER BY id LIMIT 1');
CALL keep('SELECT repeat(id::text, 250) = $$$$ AS empty FROM sale GROUP BY repeat(id::text, 250) HAVING max(id) = 1');
CALL keep('SELECT count(*), sum(n) FROM sale');
RESET harness.keep_caches;
CALL after('TRUNCATE sale');
CALL after('INSERT INTO sale VALUES (1, 1, 1)');

-- Other shapes, and why
CREATE MATERIALIZED VIEW frozen AS SELECT 1 AS n;
CREATE DOMAIN positive AS int CHECK (VALUE > 0);
CREATE FUNCTION reason(query text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    CALL define(query);
    RETURN format(E'%s\n    %s', query, forecast());
END $$;
SELECT reason(query) FROM unnest(ARRAY[
    'SELECT n FROM sale', 'SELECT count(*)', 'SELECT sum(n::float8) FROM sale', 'SELECT count(DISTINCT n) FROM sale',
    'SELECT array_agg(n) FROM sale', 'SELECT count(*) FROM sale GROUP BY ROLLUP (n)', 'SELECT count(*) FROM sale LEFT JOIN shop USING (id)',
    'SELECT count(*) FROM sale WHERE shop IN (SELECT id FROM shop)', 'SELECT max(praise(n)) FROM sale',
    'SELECT count(*) FROM sale WHERE now() > make_date(n, 1, 1)', 'SELECT count(*) FROM sale WHERE localtimestamp > make_date(n, 1, 1)',
    'SELECT max(age(make_date(n, 1, 1))) FROM sale', 'SELECT count(n::text::date) FROM sale', 'SELECT count(*) + random() AS x FROM sale',
    'SELECT count(sale) FROM sale', 'SELECT max(ctid) FROM sale', 'SELECT count(*) FROM frozen', 'SELECT sum(n::positive) FROM sale',
    'SELECT count(*) FROM sale TABLESAMPLE system (50) REPEATABLE (1)', 'SELECT count(*) FROM sale, generate_series(1, 2)',
    'SELECT count(*) FROM (SELECT DISTINCT n FROM sale) AS s', 'SELECT count(*) FROM sale, LATERAL (SELECT n AS m) AS s',
    'WITH s AS (TABLE sale) SELECT count(*) FROM s', 'SELECT count(*) FROM sale GROUP BY generate_series(1, n)',
    'SELECT count(*) FROM sale GROUP BY n::bit(4)', 'SELECT count(*) FROM sale GROUP BY ROW(n, n), n',
    'SELECT sum(max(n::float8)) OVER () FROM sale GROUP BY shop',
    'SELECT max(current_setting(n::text)) FROM sale', 'SELECT max(concat(n::regclass)) FROM sale', 'SELECT count(n::text::date[]) FROM sale']) AS query;

-- The aggregate's support functions trust their state
CREATE ROLE regress_totals;
SET ROLE regress_totals;
SELECT refusal($$SELECT ashmemo.extreme_combine('\x00', '\x00')$$), refusal($$SELECT ashmemo.extreme('{}'::json, true)$$);
RESET ROLE;
SELECT refusal($$SELECT ashmemo.extreme_step('\x00', 1, true)$$);
DROP ROLE regress_totals;
