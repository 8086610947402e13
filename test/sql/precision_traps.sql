-- Writes that look as if they could not matter to an entry, and do.
\i test/sql/harness.psql

--
-- Conditions run on rows that the reader may not see.
--
CREATE TABLE reading (id int, v int, at timestamptz);
INSERT INTO reading SELECT i, i, '2024-03-01 12:00+00' FROM generate_series(1, 9) AS i;
CREATE FUNCTION sighted(v int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN v; END';
CREATE FUNCTION spy(v int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS
'BEGIN IF v < 0 THEN PERFORM test.sighted(v); END IF; RETURN v; END';

-- No snapshot sees the negative value, and so no user's function does.
CALL cache('SELECT count(*) FROM reading WHERE spy(v) = 5');
BEGIN; UPDATE reading SET v = -1 WHERE id = 1; UPDATE reading SET v = 1 WHERE id = 1; COMMIT;
BEGIN; :look SELECT pg_stat_get_xact_function_calls('sighted'::regproc) IS NULL AS unseen; COMMIT;

-- A row that makes a condition fail ends the entry in silence, and the query fails if it meets the row.
CALL cache('SELECT count(*) FROM reading WHERE 10 / v = 2');
UPDATE reading SET v = 10 WHERE id = 9; :look
BEGIN; UPDATE reading SET v = 0 WHERE id = 1; UPDATE reading SET v = 1 WHERE id = 1; COMMIT; :look
UPDATE reading SET v = 0 WHERE id = 1; :look

-- Whoever prunes the log tests it under the entry's settings.
SET TimeZone = 'Pacific/Kiritimati';
CALL cache($$SELECT count(*) FROM reading WHERE at::date = '2024-03-05'$$);
INSERT INTO reading VALUES (10, 1, '2024-03-05 23:00+00'); :look
INSERT INTO reading VALUES (11, 1, '2024-03-04 10:30+00'); SELECT FROM memo_sweep(); :look
SET TimeZone = 'UTC';

-- An operand is not evaluated again at each level of a recursion, nor past its end.
CREATE FUNCTION depth(n int) RETURNS bigint LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN (SELECT count(*) + n FROM test.reading WHERE id = 1 AND CASE WHEN n > 0 THEN v < test.depth(n - 1) ELSE true END);
END $$;
CALL cache('depth(40)');

--
-- Indexes
--
CREATE TABLE account (id int, email text, active bool, rank int) WITH (autovacuum_enabled = off);
INSERT INTO account SELECT i, 'User' || i, i % 2 = 0, i FROM generate_series(1, 100) AS i;
CREATE INDEX ON account (id) WHERE active;
CREATE INDEX ON account (lower(email)) INCLUDE (email);
VACUUM ANALYZE account;

-- The plan does not mention a partial index's predicate.
SET enable_seqscan = off; SET enable_bitmapscan = off;
CALL cache('SELECT count(*) FROM account WHERE id < 10 AND active');
UPDATE account SET id = 5 WHERE id = 51; :look
UPDATE account SET active = true WHERE id = 3; :look
SET enable_bitmapscan = on; SET enable_indexscan = off;
CALL cache('SELECT count(*) FROM account WHERE id < 10 AND active');
UPDATE account SET active = false WHERE id = 3; :look
SET enable_bitmapscan = off; SET enable_indexscan = on;

-- An index-only scan knows the expression as its first column.
CALL cache($$SELECT count(*) FROM account WHERE lower(email) = 'user7'$$);
UPDATE account SET email = 'USER9' WHERE id = 8; :look
UPDATE account SET email = 'USER7' WHERE id = 8; :look

-- A scan that stops early in an index with a column that it does not read.
CREATE INDEX ON account (rank, email);
CALL cache('SELECT EXISTS (SELECT FROM account WHERE rank BETWEEN 20 AND 30)');
UPDATE account SET rank = 70 WHERE id = 60; :look
DELETE FROM account WHERE rank BETWEEN 20 AND 30; :look
RESET enable_seqscan; RESET enable_bitmapscan;

--
-- What "differs" means
--
CREATE TABLE item (id int, price numeric, note text, stamp int, twice int GENERATED ALWAYS AS (2 * stamp) STORED);
INSERT INTO item VALUES (1, 1.0, 'a', 1);
CALL cache('SELECT price FROM item');
UPDATE item SET price = 1.0; :look
UPDATE item SET price = 1.00; :look
CALL cache('SELECT twice FROM item');
UPDATE item SET stamp = 2; :look
CALL cache('SELECT item::text FROM item');
UPDATE item SET note = 'b'; :look
CALL cache('SELECT ctid FROM item');
UPDATE item SET note = note; :look

CREATE TABLE stamped (id int, note text, edits int);
CREATE FUNCTION count_edit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.edits := OLD.edits + 1; RETURN NEW; END';
CREATE TRIGGER count_edit BEFORE UPDATE ON stamped FOR EACH ROW EXECUTE FUNCTION count_edit();
INSERT INTO stamped VALUES (1, 'a', 0);
CALL cache('SELECT edits FROM stamped');
UPDATE stamped SET note = 'b'; :look

--
-- Where a column is stored
--
SELECT format('CREATE TABLE wide (%s)', string_agg(format('c%s int DEFAULT 0', i), ', ')) AS create_wide
FROM generate_series(1, 140) AS i \gset
:create_wide;
INSERT INTO wide DEFAULT VALUES;
CALL cache('SELECT c8 FROM wide');
CALL cache('SELECT c70 + c132 FROM wide');
UPDATE wide SET c8 = 1; :look
UPDATE wide SET c70 = 1; :look
UPDATE wide SET c132 = 1; :look

-- To the filter, columns 8 and 70 are alike.
CALL cache('SELECT c8 FROM wide WHERE c1 = 0');
UPDATE wide SET c70 = 2; :look
UPDATE wide SET c8 = 2; :look

-- The old row does not store the column.
CREATE TABLE grown (id int);
INSERT INTO grown VALUES (1), (2);
ALTER TABLE grown ADD size int DEFAULT 7;
CALL cache('SELECT count(*) FROM grown WHERE size > 5');
DELETE FROM grown WHERE id = 1; :look
UPDATE grown SET size = NULL; :look

CREATE TABLE parted (k int, a int, b int) PARTITION BY LIST (k);
CREATE TABLE parted_1 (b int, k int, a int);
ALTER TABLE parted ATTACH PARTITION parted_1 FOR VALUES IN (1);
INSERT INTO parted VALUES (1, 10, 20);
CALL cache('SELECT sum(b) FROM parted WHERE a > 5');
INSERT INTO parted VALUES (1, 0, 20); :look
UPDATE parted SET b = 21; :look

-- A value that is too large for the log passes every test.
CREATE TABLE letter (id int, body text);
ALTER TABLE letter ALTER body SET STORAGE EXTERNAL;
INSERT INTO letter VALUES (1, repeat('x', 9000) || 'a'), (2, 'short');
CALL cache($$SELECT count(*) FROM letter WHERE body LIKE '%a'$$);
UPDATE letter SET body = repeat('x', 9000) || 'a' WHERE id = 1; :look
UPDATE letter SET body = repeat('x', 9000) || 'b' WHERE id = 1; :look
CALL cache($$SELECT count(*) FROM letter WHERE body = repeat('x', 9000) || 'b'$$);
DELETE FROM letter WHERE id = 1; :look

--
-- Limits
--
CREATE TABLE score (player int, points int);
INSERT INTO score SELECT i, 10 * i FROM generate_series(1, 9) AS i;
ANALYZE score;
CALL cache('ARRAY(SELECT player FROM score ORDER BY points FETCH FIRST 2 ROWS WITH TIES)');
INSERT INTO score VALUES (10, 100); :look
CALL cache('SELECT sum(player) FROM (SELECT player FROM score ORDER BY points, player LIMIT 2) AS s');
INSERT INTO score VALUES (11, 20); :look
INSERT INTO score VALUES (0, 20); :look
CALL cache('SELECT sum(player) FROM (SELECT player FROM score ORDER BY points NULLS FIRST, player LIMIT 2) AS s');
INSERT INTO score VALUES (12, NULL); :look
CALL cache('SELECT sum(player) FROM (SELECT player FROM score WHERE player < 50 ORDER BY points NULLS FIRST LIMIT 40) AS s');
INSERT INTO score VALUES (13, 500); :look
CALL cache('SELECT count(*) OVER () FROM score ORDER BY points LIMIT 1');
INSERT INTO score VALUES (14, 600); :look
CALL cache('SELECT max(points) FROM score GROUP BY player ORDER BY max(points) LIMIT 1');
INSERT INTO score VALUES (1, 700); :look
CALL cache('SELECT sum(player) FROM (SELECT * FROM (SELECT * FROM score ORDER BY player DESC LIMIT 3) AS s ORDER BY points LIMIT 1) AS s');
INSERT INTO score VALUES (15, 800), (16, 900); :look

--
-- Joins
--
CREATE TABLE one (k int, wanted bool) WITH (autovacuum_enabled = off);
CREATE TABLE other (k int) WITH (autovacuum_enabled = off);
CREATE PROCEDURE refill() LANGUAGE sql AS $$
    DELETE FROM one;
    DELETE FROM other;
    INSERT INTO one SELECT i, i < 4 FROM generate_series(1, 20) AS i;
    INSERT INTO other SELECT 2 * i FROM generate_series(1, 40) AS i;
$$;
CALL refill(); ANALYZE one, other;

-- Each new row is the other's only partner.
SET enable_nestloop = off; SET enable_mergejoin = off;
CALL cache('SELECT count(*) FROM one JOIN other USING (k) WHERE wanted');
INSERT INTO other VALUES (101); :look
BEGIN; INSERT INTO one VALUES (103, true); INSERT INTO other VALUES (103); COMMIT; :look

-- Rows without a partner count.
CALL cache('SELECT count(*) FROM other LEFT JOIN one ON one.k = other.k AND wanted');
INSERT INTO other VALUES (105); :look
CALL cache('SELECT count(*) FROM other WHERE NOT EXISTS (SELECT FROM one WHERE one.k = other.k AND wanted)');
INSERT INTO other VALUES (107); :look
CALL cache('SELECT count(*) FROM other FULL JOIN (SELECT k FROM one WHERE wanted) AS one USING (k)');
INSERT INTO other VALUES (109); :look
CALL cache('SELECT count(*) FROM one WHERE k NOT IN (SELECT k FROM other)');
INSERT INTO other VALUES (NULL); :look
CALL cache('SELECT count(*) FROM one WHERE (k NOT IN (SELECT k FROM other)) IS NULL');
INSERT INTO one VALUES (111); :look
DELETE FROM other WHERE k IS NULL; :look
CALL cache('SELECT count(*) FROM one WHERE k NOT IN (SELECT k FROM other WHERE k > 1000)');
INSERT INTO one VALUES (NULL); :look

-- An empty hash table stops the join before it has read the other side.
CALL refill();
CALL cache('SELECT count(*) FROM other JOIN one USING (k) WHERE other.k > 0 AND one.k % 1000 = 50');
INSERT INTO one VALUES (50); :look

-- A key's expression makes something of a null, or fails on a row that the join never compares.
CALL refill(); INSERT INTO one VALUES (NULL, true);
CALL cache('SELECT count(*) FROM one JOIN other ON coalesce(one.k, 0) + 100 = coalesce(other.k, 101) WHERE wanted');
INSERT INTO other VALUES (99), (104); :look
INSERT INTO other VALUES (100); :look
INSERT INTO other VALUES (NULL); :look
SET enable_nestloop = on; SET enable_hashjoin = off;
CALL cache('SELECT count(*) FROM one LEFT JOIN other ON 6 / (one.k - 2) = other.k AND other.k % 1000 = 7 WHERE wanted');
INSERT INTO other VALUES (7); :look
SET enable_nestloop = off; SET enable_hashjoin = on;

-- The two sides' types hash by different functions.
CALL refill();
CALL cache('SELECT count(*) FROM one JOIN other ON -one.k::int8 = other.k::int2 - 1::int2 WHERE wanted');
INSERT INTO other VALUES (1); :look
INSERT INTO other VALUES (-1); :look

-- Whoever prunes the log hashes a key under the entry's settings.
CREATE TABLE holiday AS SELECT date '2024-03-02' AS day, true AS wanted;
ANALYZE holiday, reading;
SET TimeZone = 'Asia/Tokyo';
CALL cache('SELECT count(*) FROM holiday JOIN reading ON at::date = day WHERE wanted');
INSERT INTO reading VALUES (20, 1, '2024-03-02 20:00+00'); :look
INSERT INTO reading VALUES (21, 1, '2024-03-01 20:00+00');
SET TimeZone = 'UTC'; SELECT FROM memo_sweep(); SELECT FROM memo_sweep(); SET TimeZone = 'Asia/Tokyo'; :look
SET TimeZone = 'UTC';

-- A merge join stops when one side ends.
CALL refill(); CREATE INDEX ON one (k); CREATE INDEX ON other (k);
SET enable_mergejoin = on; SET enable_hashjoin = off; SET enable_sort = off;
CALL cache('SELECT count(*) FROM one JOIN other USING (k) WHERE other.k > 0');
INSERT INTO one VALUES (60); :look
RESET enable_sort;

-- The groups are wider than the join's equality.
SET enable_hashjoin = on; SET enable_mergejoin = off;
CREATE EXTENSION citext SCHEMA test;
CREATE TABLE word (spelling text);
CREATE TABLE query (spelling text, wanted bool);
INSERT INTO word VALUES ('a');
INSERT INTO query VALUES ('a', true);
CALL cache('SELECT sum(n) FROM query JOIN (SELECT spelling::citext, count(*) AS n FROM word GROUP BY 1) AS w
            ON w.spelling::text = query.spelling WHERE wanted');
INSERT INTO word VALUES ('b'); :look
INSERT INTO word VALUES ('A'); :look
