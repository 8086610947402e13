-- Totals over tables with policies, partitions, children and wide values, and over random writes.
\i test/sql/harness.psql
\i test/sql/totals.psql

-- A policy applies to the changed rows, before any condition that could fail on them
CREATE ROLE regress_clerk;
CREATE TABLE sale (id int, tenant text, n int) WITH (autovacuum_enabled = off);
INSERT INTO sale VALUES (1, 'a', 1), (2, 'b', 2);
GRANT ALL ON sale TO regress_clerk;
ALTER TABLE sale ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON sale USING (lower(lower(tenant)) IN (current_setting('app.tenant'), current_user));
CALL define('SELECT count(*), sum(n) FROM sale WHERE 10 / n > 0');
SET ROLE regress_clerk;
SET app.tenant = 'a'; SELECT settle();
SET app.tenant = 'b'; SELECT settle();
RESET ROLE;
INSERT INTO sale VALUES (3, 'a', 3), (4, 'c', 0), (5, 'regress_clerk', 5);
UPDATE sale SET tenant = 'a' WHERE id = 2;
SET ROLE regress_clerk;
SELECT reread();
SET app.tenant = 'a'; SELECT reread();
RESET ROLE;

-- A change of policy or of rights is not bridged
ALTER POLICY own ON sale USING (n > 2);
INSERT INTO sale VALUES (6, 'c', 6);
SET ROLE regress_clerk; SELECT reread(); SELECT settle(); RESET ROLE;
REVOKE SELECT ON sale FROM regress_clerk;
INSERT INTO sale VALUES (7, 'c', 7);
SET ROLE regress_clerk; SELECT reread(); RESET ROLE;

-- No user's function meets a row that is gone, even in a policy
CREATE FUNCTION peek(int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN $1 > 0; END';
GRANT SELECT ON sale TO regress_clerk;
ALTER POLICY own ON sale USING (peek(n));
SET ROLE regress_clerk; SELECT forecast(); RESET ROLE;
DROP TABLE sale CASCADE;
DROP ROLE regress_clerk;

-- Partitions: another order of columns, a row that moves, one that is pruned, one that leaves
CREATE TABLE sale (id int, day int, n int) PARTITION BY RANGE (day);
CREATE TABLE sale_1 PARTITION OF sale FOR VALUES FROM (0) TO (10) WITH (autovacuum_enabled = off);
CREATE TABLE sale_2 (n int, day int, id int) WITH (autovacuum_enabled = off);
ALTER TABLE sale ATTACH PARTITION sale_2 FOR VALUES FROM (10) TO (20);
CREATE TABLE sale_3 PARTITION OF sale FOR VALUES FROM (20) TO (30) WITH (autovacuum_enabled = off);
INSERT INTO sale VALUES (1, 1, 1), (2, 11, 2), (3, 21, 3);
-- Once its catalog caches are dropped, a transaction stores no plan whose pruning it cannot repeat
SET harness.keep_caches = on;
CALL keep('SELECT day / 10 AS decade, sum(n) FROM sale WHERE day < 20 GROUP BY 1');
CALL after('INSERT INTO sale VALUES (4, 2, 40), (5, 12, 50), (6, 22, 60)');
CALL after('UPDATE sale SET day = day + 10 WHERE id IN (4, 5)');
CALL after('UPDATE sale_2 SET n = n + 1');
CALL after('UPDATE sale SET day = CASE id WHEN 4 THEN 2 ELSE day END, n = n + 1');
CALL after('CREATE TABLE sale_4 PARTITION OF sale FOR VALUES FROM (30) TO (40); INSERT INTO sale VALUES (8, 31, 8)');
CALL after('CREATE TABLE sale_0 PARTITION OF sale FOR VALUES FROM (-10) TO (0); INSERT INTO sale VALUES (9, -10, 9)');
CALL after('ALTER TABLE sale DETACH PARTITION sale_1; INSERT INTO sale VALUES (7, 13, 700)');
RESET harness.keep_caches;
DROP TABLE sale, sale_1 CASCADE;

-- Children, and ONLY
CREATE TABLE sale (id int PRIMARY KEY, n int) WITH (autovacuum_enabled = off);
CREATE TABLE sale_child (note text) INHERITS (sale) WITH (autovacuum_enabled = off);
INSERT INTO sale VALUES (1, 1);
CALL keep('SELECT count(*), sum(a.n * b.n) FROM sale AS a, ONLY sale AS b');
CALL after('INSERT INTO sale_child VALUES (1, 10)');
CALL after('INSERT INTO sale VALUES (2, 100)');
CALL define('SELECT id, n, count(*) FROM sale GROUP BY id');
SELECT forecast();
DROP TABLE sale CASCADE;

-- Wide values: compressed, and too wide for the log; a generated column; one that old rows lack
CREATE TABLE sale (id int, note text, twice int GENERATED ALWAYS AS (id * 2) STORED) WITH (autovacuum_enabled = off);
INSERT INTO sale VALUES (1, repeat('a', 3000));
ALTER TABLE sale ADD n int DEFAULT 7;
CALL keep('SELECT length(note), length(max(note)) AS longest, sum(twice + n) FROM sale GROUP BY note');
CALL after($$INSERT INTO sale VALUES (2, repeat('a', 3000)), (3, 'b')$$);
CALL after('DELETE FROM sale WHERE id = 1');
CALL after($$INSERT INTO sale SELECT 4, string_agg(md5(g::text), '') FROM generate_series(1, 2000) AS g$$);
CALL after('DELETE FROM sale WHERE id = 3');
DROP TABLE sale CASCADE;

-- A row without a partner costs no refresh, until another table has changed
CREATE TABLE sale (id int, shop int, n int) WITH (autovacuum_enabled = off);
CREATE TABLE shop (id int, region int) WITH (autovacuum_enabled = off);
INSERT INTO shop SELECT i, i % 10 FROM generate_series(1, 50) AS i;
INSERT INTO sale SELECT i, 1 + i % 50, 1 FROM generate_series(1, 1000) AS i;
ANALYZE sale, shop;
CALL keep('SELECT count(*), sum(n) FROM sale JOIN shop ON shop.id = shop WHERE region = 1');
CALL after('INSERT INTO sale VALUES (0, 2, 10)');
CALL after('INSERT INTO sale SELECT 0, 3, 1 FROM generate_series(1, 10000)');
CALL after('INSERT INTO sale VALUES (0, 1, 100)');
CALL after('INSERT INTO sale VALUES (0, 2, 1000)');
CALL after('UPDATE shop SET region = 1 WHERE id = 2');
CALL after('INSERT INTO sale VALUES (0, 2, 10000)');
-- In a self-join, the other table is the same one
CALL keep('SELECT count(*), sum(b.n) FROM sale AS a JOIN sale AS b ON b.id = a.shop WHERE a.id = 5');
CALL after('UPDATE sale SET n = 7 WHERE id = 7');
CALL after('UPDATE sale SET shop = 7 WHERE id = 5');
CALL after('UPDATE sale SET n = 8 WHERE id = 7');
DROP TABLE sale, shop CASCADE;

-- Random writes to three joined tables.  Most reads are refreshes, and none is wrong.
CREATE TABLE sale (id int, shop int, n int, price numeric) WITH (autovacuum_enabled = off);
CREATE TABLE shop (id int, region int, rent int) WITH (autovacuum_enabled = off);
CREATE FUNCTION pick(int) RETURNS int LANGUAGE sql RETURN floor(random() * $1);
CREATE FUNCTION some_price() RETURNS numeric LANGUAGE sql
RETURN CASE pick(30) WHEN 0 THEN 'NaN' WHEN 1 THEN 'Infinity' WHEN 2 THEN NULL ELSE round(pick(1000) / 7.0, pick(4)) END;
CREATE PROCEDURE stir(query text, INOUT outcome text DEFAULT NULL) LANGUAGE plpgsql AS $$
DECLARE
    refreshes int := 0;
BEGIN
    CALL keep(query, outcome);
    FOR round IN 1..100 LOOP
        FOR write IN 0..pick(4) LOOP
            EXECUTE (ARRAY[
                'INSERT INTO sale VALUES ($1, pick(6), nullif(pick(9), 0), some_price())',
                'INSERT INTO sale VALUES ($1, pick(6), nullif(pick(9), 0), some_price())',
                'UPDATE sale SET n = pick(9), price = some_price() WHERE id = $1',
                'UPDATE sale SET shop = pick(6) WHERE id = $1', 'DELETE FROM sale WHERE id = $1',
                'INSERT INTO shop VALUES ($1 % 6, nullif(pick(4), 0), pick(5))',
                'UPDATE shop SET region = pick(4), rent = pick(5) WHERE id = $1 % 6',
                'DELETE FROM shop WHERE id = $1 % 12'])[pick(8) + 1] USING pick(20);
            IF pick(8) = 0 THEN ROLLBACK; ELSE COMMIT; END IF;
        END LOOP;
        outcome := reread();
        EXIT WHEN outcome ~ '^(WRONG|error)';
        refreshes := refreshes + (outcome ~ '^refreshed')::int;
        outcome := CASE WHEN refreshes > 50 THEN 'all equal, most refreshed' ELSE refreshes || ' refreshed' END;
    END LOOP;
END $$;
SELECT setseed(0.13);
CALL stir('SELECT shop % 3 AS k, count(*), sum(price), avg(price), min(n), max(n), bool_and(n > 1) FROM sale GROUP BY 1');
CALL stir('SELECT region, n > 4 AS many, sum(price * rent), avg(n) FILTER (WHERE rent > 1), min(n + rent)
           FROM sale JOIN shop ON shop.id = shop GROUP BY 1, 2 HAVING count(*) > 1');
CALL stir('SELECT region, count(*), sum(a.n - b.n), max(a.id * b.id) FROM sale AS a, sale AS b, shop
           WHERE a.shop = b.shop AND a.id <= b.id AND shop.id = a.n GROUP BY 1');
