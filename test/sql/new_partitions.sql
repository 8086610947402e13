-- An entry outlives a partition that comes or goes outside its query's range, and follows any other.
\i test/sql/harness.psql
CREATE TABLE sale (day date, shop int, n int) PARTITION BY RANGE (day);
CREATE PROCEDURE add_month(m int, parent text DEFAULT 'sale') LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE TABLE %s_%s PARTITION OF %1$s FOR VALUES FROM (%3$L) TO (%4$L)',
                   parent, m, make_date(2024, m, 1), make_date(2024, m + 1, 1));
    EXECUTE format('INSERT INTO %s VALUES (%L, 1, %s)', parent, make_date(2024, m, 5), 10 ^ (m - 1));
END $$;
CALL add_month(1); CALL add_month(2);

-- A closed month, and then a range over two partitions
CALL cache($$SELECT sum(n) FROM sale WHERE day >= '2024-01-01' AND day < '2024-02-01'$$);
CALL add_month(4); :look
INSERT INTO sale VALUES ('2024-01-09', 1, 1); :look
ALTER TABLE sale DETACH PARTITION sale_4 CONCURRENTLY; :look
DROP TABLE sale_4; :look
-- Once its catalog caches are dropped, a transaction stores no plan whose pruning it cannot repeat
SET harness.keep_caches = on;
ALTER TABLE sale DETACH PARTITION sale_1; :look
ALTER TABLE sale ATTACH PARTITION sale_1 FOR VALUES FROM ('2024-01-01') TO ('2024-02-01'); :look
CALL cache($$SELECT sum(n) FROM sale WHERE day BETWEEN '2024-01-03' AND '2024-02-20'$$);
CALL add_month(4); :look
ALTER TABLE sale DETACH PARTITION sale_2 CONCURRENTLY; :look

-- A gap in the range is filled, and so is an open end
ALTER TABLE sale ATTACH PARTITION sale_2 FOR VALUES FROM ('2024-02-01') TO ('2024-03-01'); :look
CALL cache($$SELECT sum(n) FROM sale WHERE day >= '2024-02-01' AND day < '2024-05-01'$$);
CALL add_month(3); :look
CALL cache($$SELECT sum(n) FROM sale WHERE day >= '2024-04-01'$$);
CALL add_month(5); :look

-- An open start, or a gap, does not care for what comes elsewhere
CREATE TABLE part (k int) PARTITION BY RANGE (k);
CREATE PROCEDURE add_part(low int, high int) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE TABLE part_%s PARTITION OF part FOR VALUES FROM (%1$s) TO (%s)', low, high);
    INSERT INTO part VALUES (low);
END $$;
CALL add_part(10, 20); CALL add_part(40, 50);
CALL cache('SELECT sum(k) FROM part WHERE k < 20');
CALL add_part(50, 60); :look
CALL add_part(0, 5); :look
CALL cache('SELECT sum(k) FROM part WHERE k BETWEEN 25 AND 45');
CALL add_part(70, 80); CALL add_part(5, 10); :look
CALL add_part(30, 35); :look
-- ... but for a neighbour that grows into it, and for a default partition
ALTER TABLE part DETACH PARTITION part_10; ALTER TABLE part ATTACH PARTITION part_10 FOR VALUES FROM (10) TO (28);
INSERT INTO part VALUES (26); :look
CREATE TABLE part_rest PARTITION OF part DEFAULT; INSERT INTO part VALUES (29); :look
CALL add_part(90, 95); :look
CALL add_part(36, 38); :look

-- Each side of a self-join has its own range, also one that is pruned to nothing
CALL cache($$SELECT sum(a.n + coalesce(b.n, 0)) FROM sale AS a LEFT JOIN sale AS b ON b.day = '2024-06-05'
             WHERE a.day = '2024-01-05'$$);
RESET harness.keep_caches;
CALL add_month(6); :look
CALL add_month(7); :look

-- A value that is known only while the plan runs may fall anywhere
CREATE TABLE chosen AS SELECT unnest('{2024-01-05, 2024-08-05}'::date[]) AS day;
CALL cache('SELECT sum((SELECT n FROM sale WHERE sale.day = chosen.day)) FROM chosen');
CALL add_month(8); :look

-- A default partition, outside the range and inside
CALL cache($$SELECT sum(n) FROM sale WHERE day = '2024-01-05'$$);
CREATE TABLE sale_rest PARTITION OF sale DEFAULT; :look
CALL cache($$SELECT sum(n) FROM sale WHERE day IN ('2024-01-05', '2024-09-05')$$);
CALL add_month(9); :look
DROP TABLE sale_rest;

-- Parameters of a generic plan, a key with a time zone, an index, columns in another order
CREATE TABLE event (at timestamptz, shop int, n int) PARTITION BY RANGE (at);
CREATE TABLE event_1 (n int, shop int, at timestamptz);
ALTER TABLE event ATTACH PARTITION event_1 FOR VALUES FROM ('2024-01-01') TO ('2024-02-01');
INSERT INTO event SELECT timestamptz '2024-01-01' + i * interval '10 min', 1, 1 FROM generate_series(1, 3000) AS i;
CREATE INDEX ON event (at);
VACUUM ANALYZE event;
CREATE FUNCTION events(first date, span interval) RETURNS bigint LANGUAGE plpgsql STABLE
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN (SELECT count(*) FROM event WHERE at >= first AND at < first + span);
END $$;
CALL cache($$events('2024-01-01', '1 month')$$);
CALL add_month(3, 'event'); :look
SET TimeZone = 'America/Lima'; :look
SET TimeZone = 'UTC'; CALL add_month(2, 'event'); INSERT INTO event VALUES ('2024-02-01 03:00'); :look
SET TimeZone = 'America/Lima'; :look
SET TimeZone = 'UTC';

-- Two levels, and two columns
CREATE TABLE stock (day date, shop int, n int) PARTITION BY LIST (shop);
CREATE TABLE stock_a PARTITION OF stock FOR VALUES IN (1) PARTITION BY RANGE (day);
CALL add_month(1, 'stock_a');
CALL cache($$SELECT sum(n) FROM stock WHERE shop = 1 AND day = '2024-01-05'$$);
CALL add_month(2, 'stock_a'); :look
CREATE TABLE stock_b PARTITION OF stock FOR VALUES IN (2); :look
CALL cache('SELECT sum(n) FROM stock WHERE shop = 1');
CREATE TABLE stock_c PARTITION OF stock FOR VALUES IN (3); :look
CALL add_month(3, 'stock_a'); :look
CALL cache('SELECT sum(n) FROM stock WHERE shop = 1 OR shop IS NULL');
CREATE TABLE stock_d PARTITION OF stock FOR VALUES IN (NULL); INSERT INTO stock_d VALUES (NULL, NULL, 5); :look
CREATE TABLE grid (x int, y int) PARTITION BY RANGE (x, y);
CREATE TABLE grid_1 PARTITION OF grid FOR VALUES FROM (1, 0) TO (1, 10);
CALL cache('SELECT count(*) FROM grid WHERE x = 1');
CREATE TABLE grid_2 PARTITION OF grid FOR VALUES FROM (1, 10) TO (1, 20); INSERT INTO grid VALUES (1, 15); :look

-- Working out a condition raises no error that the query would not
CREATE FUNCTION share(parts int) RETURNS bigint LANGUAGE plpgsql STABLE
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN (SELECT count(*) FROM stock WHERE shop = 2 AND n > 1 / parts);
END $$;
CALL cache('share(0)');
