-- An entry outlives the write beside it, and follows the one that changes it.  The planner has its defaults.
\i test/sql/harness.psql
\set ECHO none
\i test/sql/forum.psql
\set ECHO all

-- Each front end's outcome with its answer's digest, as one line if they agree.
CREATE FUNCTION outcomes(n int) RETURNS text LANGUAGE sql AS $$
    SELECT string_agg(DISTINCT left(split_part(outcome, ':', 1), 40) || ' ' || md5(substring(outcome FROM ':.*')), ' | ')
    FROM reading, outcome(query) WHERE n = $1
$$;
CREATE PROCEDURE try(kind text, INOUT outcome text DEFAULT NULL) LANGUAGE plpgsql AS $$
DECLARE
    example example := (SELECT e FROM example AS e WHERE e.kind = try.kind);
    first text;
    kept text;
    followed text;
BEGIN
    CALL cache_example(example); COMMIT;
    first := outcomes(example.n); COMMIT;
    first := outcomes(example.n);
    EXECUTE example.beside; COMMIT;
    kept := outcomes(example.n);
    EXECUTE example.changing; COMMIT;
    followed := outcomes(example.n);
    outcome := kind || ': ' || CASE
        WHEN first ~ '^hit \w+$' AND kept = first AND followed ~ '^computed, then hit \w+$' AND right(followed, 32) <> right(first, 32)
        THEN 'kept, then followed' ELSE concat_ws(' / ', first, kept, followed) END;
END $$;
\set ECHO none
SELECT format('CALL try(%L)', kind) FROM example ORDER BY n \gexec
\set ECHO all

-- The joins are of the kinds that their names say
CREATE FUNCTION joins(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
    RETURN jsonb_path_query_array(plan, 'strict $.**."Node Type" ? (@ like_regex "Join|Loop")');
END $$;
SELECT kind, joins(query) FROM example WHERE kind IN ('nested loop', 'hash join', 'merge join') ORDER BY n;

-- An explanation has each scan's columns and conditions, and the table whose change ended the entry
CALL cache($$SELECT sum(score) FROM reply JOIN member ON member.id = author WHERE country = 'it' AND score > 1$$);
SELECT why();
UPDATE member SET country = 'it' WHERE id = 1;
SELECT line FROM why() AS line WHERE line ~ '^(miss|ended)';
CALL cache('SELECT sum(views) FROM (SELECT views FROM topic ORDER BY id LIMIT 10) AS first');
SELECT why();

-- The transaction's own writes
CALL cache($$SELECT email FROM member WHERE id BETWEEN 100 AND 100$$);
BEGIN;
UPDATE member SET email = 'other' WHERE id = 101; :look
UPDATE member SET seen = NULL WHERE id = 100; :look
SAVEPOINT s;
UPDATE member SET email = 'own' WHERE id = 100; :look
ROLLBACK TO s; :look
COMMIT; :look

-- A subquery in a policy
CREATE ROLE regress_reader;
GRANT SELECT ON member, topic TO regress_reader;
ALTER TABLE topic ENABLE ROW LEVEL SECURITY;
CREATE POLICY neighbours ON topic USING (author IN (SELECT id FROM member WHERE country = 'dk'));
CALL cache('SELECT sum(views) FROM topic');
SET ROLE regress_reader; :look
RESET ROLE; UPDATE topic SET views = views + 1 WHERE author = 6; SET ROLE regress_reader; :look
RESET ROLE; UPDATE topic SET views = views + 1 WHERE author = 5; SET ROLE regress_reader; :look
RESET ROLE; UPDATE member SET country = 'dk' WHERE id = 6; SET ROLE regress_reader; :look
RESET ROLE;
DROP OWNED BY regress_reader;
DROP ROLE regress_reader;

-- However a reader deals with thousands of transactions, it misses none that matters
CALL cache('SELECT sum(score) FROM reply WHERE id BETWEEN 200 AND 210');
DO $$ BEGIN FOR i IN 1..3000 LOOP
    UPDATE reply SET score = score + 1 WHERE id = CASE i WHEN 1500 THEN 205 ELSE 1000 + i END;
    COMMIT;
END LOOP; END $$; :look
