-- A watch takes nothing from a table's owner or its writers, and adds no error.
\i test/sql/harness.psql
CREATE ROLE regress_owner;
GRANT CREATE ON SCHEMA test TO regress_owner;
SET ROLE regress_owner;

-- A fixture loader disables all triggers: alone, among other actions, and from a kept plan
CREATE TABLE item AS SELECT 1 AS n;
CALL cache('SELECT sum(n) FROM item', view => false);
ALTER TABLE item DISABLE TRIGGER ALL; INSERT INTO item VALUES (2); :look
ALTER TABLE item ENABLE TRIGGER ALL; INSERT INTO item VALUES (4); :look
ALTER TABLE IF EXISTS ONLY item ADD note text, DISABLE TRIGGER ALL; DELETE FROM item WHERE n = 1; :look
CREATE PROCEDURE load_fixture() LANGUAGE plpgsql AS $$
BEGIN
    ALTER TABLE item DISABLE TRIGGER ALL;
    INSERT INTO item VALUES (10);
    ALTER TABLE item ENABLE TRIGGER ALL;
END $$;
CALL load_fixture(); CALL load_fixture(); :look

-- The owner's own triggers do go off, also on partitions
CREATE TABLE sale (n int) PARTITION BY LIST (n);
CREATE TABLE sale_1 PARTITION OF sale DEFAULT;
CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN RAISE NOTICE 'fired'; RETURN NULL; END$$;
CREATE TRIGGER shout AFTER INSERT ON sale FOR EACH ROW EXECUTE FUNCTION shout();
CALL cache('SELECT count(*) FROM sale', view => false);
ALTER TABLE sale DISABLE TRIGGER ALL; INSERT INTO sale VALUES (1); :look
ALTER TABLE sale ENABLE TRIGGER ALL; INSERT INTO sale VALUES (1); :look

-- A foreign key's triggers stay out of the owner's reach
CREATE TABLE parent (id int PRIMARY KEY);
CREATE TABLE child (id int REFERENCES parent ON DELETE CASCADE, n int);
INSERT INTO parent VALUES (1), (2);
INSERT INTO child VALUES (1, 1), (2, 2);
CALL cache('SELECT sum(n) FROM child', view => false);
SELECT left(refusal('ALTER TABLE child DISABLE TRIGGER ALL'), 5);

-- So does a connection's first statement
RESET ROLE;
\connect
SET ROLE regress_owner; ALTER TABLE test.item DISABLE TRIGGER ALL;

-- A cascade in a connection's first statement leaves no event that would stop a TRUNCATE
\connect
CREATE FUNCTION test.empty_child() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN TRUNCATE test.child; RETURN NULL; END';
CREATE TRIGGER zz_empty AFTER DELETE ON test.parent FOR EACH ROW EXECUTE FUNCTION test.empty_child();
\connect
DELETE FROM test.parent WHERE id = 1;
SET search_path = test, public;
SET ROLE regress_owner;
SELECT memo_call(by_call()) IS NULL;
RESET ROLE;
SET track_functions = 'pl';

-- A key column's type loses its hash function under an open connection
CREATE TYPE pair AS (a int, b int);
CREATE DOMAIN pair_too AS pair;
CREATE TABLE shape (list pair[], one pair, other pair_too, n int);
CALL cache($$(SELECT count(*) FROM shape WHERE list = '{"(1,2)"}') + (SELECT count(*) FROM shape WHERE one = '(1,2)'::pair)
             + (SELECT count(*) FROM shape WHERE other = '(1,2)'::pair)$$, view => false);
INSERT INTO shape VALUES ('{"(1,2)"}', '(1,2)', '(1,2)', 1); :look
ALTER TYPE pair ADD ATTRIBUTE j json;
INSERT INTO shape VALUES ('{"(1,2,3)"}', '(1,2,3)', '(1,2,3)', 2);
UPDATE shape SET list = list || one, one = other, n = n + 1;
DELETE FROM shape WHERE n = 3;
ALTER TYPE pair DROP ATTRIBUTE j; :look
BEGIN;
INSERT INTO shape VALUES ('{"(1,2)"}', '(3,4)', '(3,4)', 4);
ALTER TYPE pair ADD ATTRIBUTE j json;
INSERT INTO shape VALUES ('{"(5,6,7)"}', '(5,6,7)', '(5,6,7)', 5);
ALTER TYPE pair DROP ATTRIBUTE j;
COMMIT; :look

-- A cursor that a SECURITY DEFINER function opened computes as the role that fetches
CREATE FUNCTION who() RETURNS boolean LANGUAGE plpgsql STABLE AS $$BEGIN RETURN current_user = 'regress_owner'; END$$;
CREATE FUNCTION wrapped_who() RETURNS boolean LANGUAGE sql STABLE AS 'SELECT who()';
SELECT memo_wrap('wrapped_who');
CREATE FUNCTION open_who(c refcursor, OUT who boolean, OUT called boolean, OUT wrapped boolean)
LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    OPEN c FOR SELECT who(), memo_call(who()), wrapped_who() FROM generate_series(1, 3);
    FETCH c INTO who, called, wrapped;
END $$;
SET ROLE regress_owner;
BEGIN; SELECT * FROM open_who('c'); FETCH c; RESET ROLE; FETCH c; COMMIT;

RESET ROLE;
SET client_min_messages = warning;
DROP OWNED BY regress_owner CASCADE;
DROP ROLE regress_owner;
