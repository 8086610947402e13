-- Conditions are tested on logged rows that their role may not read.  It must learn nothing of those.
\i test/sql/harness.psql
CREATE ROLE regress_guest;
GRANT CREATE ON SCHEMA test TO regress_guest;
CREATE EXTENSION hstore SCHEMA test;
CREATE TABLE note (k int, owner text, secret text, extra hstore) WITH (autovacuum_enabled = off);
INSERT INTO note VALUES (1, 'regress_guest', '1', 'f=>mine'), (2, 'other', '2', 'f=>theirs'), (3, 'regress_guest', '3', 'f=>mine');
CREATE FUNCTION is_mine(owner text) RETURNS boolean LANGUAGE plpgsql STABLE AS 'BEGIN RETURN owner = current_user; END';
ALTER TABLE note ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON note USING (is_mine(owner));
GRANT SELECT ON note TO regress_guest;
SELECT memo_watch('note');
CREATE PROCEDURE write(command text) LANGUAGE plpgsql SECURITY DEFINER AS 'BEGIN EXECUTE command; END';
\set hide 'CALL write(format(''UPDATE note SET secret = %L, extra = hstore(''''f'''', %1$L) WHERE k = 2'','

-- A sequence keeps what a function has seen, although the test's subtransaction is rolled back.
SET ROLE regress_guest;
CREATE FUNCTION spy(value text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE COST 1000
AS $$ BEGIN IF value LIKE 'hidden%' THEN EXECUTE 'SELECT next' || 'val(''test.se'' || ''en'')'; END IF; RETURN true; END $$;
CREATE SEQUENCE seen;
CREATE DOMAIN spied AS text CHECK (spy(VALUE));
CREATE TYPE holder AS (f spied);
CREATE FUNCTION count_where(condition text) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    n bigint;
BEGIN
    PERFORM ran();
    EXECUTE 'SELECT count(*) FROM ' || condition INTO n;
    RETURN n;
END $$;
CREATE FUNCTION ask(condition text) RETURNS text LANGUAGE sql
RETURN outcome(format('memo_call(count_where(%L))', condition));

-- No function of the user's runs on them: not by name, nor as a domain's constraint
\set spies 'SELECT ask($$note WHERE spy(secret)$$), ask($$note WHERE (populate_record(NULL::holder, extra)).f <> ''a''$$), ask($$note WHERE secret::spied <> ''a''$$);'
:spies
:hide 'hidden 1'));
:spies
SELECT is_called FROM seen;

-- Nor for a view's reader, who sees the view's rows alone
RESET ROLE;
CREATE TABLE plain AS TABLE note;
CREATE VIEW first AS SELECT * FROM plain WHERE is_mine(owner);
ALTER FUNCTION is_mine COST 0.001;
GRANT SELECT ON first TO regress_guest;
SELECT memo_watch('plain');
SET ROLE regress_guest;
SELECT ask($$first WHERE (populate_record(NULL::holder, extra)).f <> 'a'$$);
CALL write($$UPDATE plain SET extra = 'f=>"hidden 2"' WHERE k = 2$$);
SELECT ask($$first WHERE (populate_record(NULL::holder, extra)).f <> 'a'$$);
SELECT is_called FROM seen;

-- Behind a policy that cannot be tested, a hit does not tell whether a hidden row passes a leaky condition
\set guesses 'SELECT ask($$note WHERE lower(secret) LIKE ''a%''$$), ask($$note WHERE lower(secret) LIKE ''b%''$$);'
:guesses
:hide 'apple'));
:guesses

-- Nor where it sorts
\set guesses 'SELECT ask($$(SELECT FROM note ORDER BY lower(secret) LIKE ''a%'' LIMIT 1) AS s$$), ask($$(SELECT FROM note ORDER BY lower(secret) LIKE ''b%'' LIMIT 1) AS s$$);'
:guesses
:hide 'avocado'));
:guesses

-- Nor whether a leaky expression gives it a partner in a join
\set guesses 'SELECT ask($$unnest(''{a,x}''::text[]) AS g LEFT JOIN note ON left(secret, 1) = g$$), ask($$unnest(''{b,x}''::text[]) AS g LEFT JOIN note ON left(secret, 1) = g$$);'
:guesses
:hide 'apricot'));
:guesses

-- A leakproof condition still keeps the entry, and so does any behind a policy that can be tested
SELECT ask('note WHERE k < 2');
:hide 'banana'));
SELECT ask('note WHERE k < 2');
RESET ROLE;
ALTER POLICY own ON note USING (owner LIKE current_user || '%');
SET ROLE regress_guest;
\set guesses 'SELECT ask($$note WHERE lower(secret) LIKE ''a%''$$), ask($$note WHERE 6 / secret::int > 2$$);'
:guesses
:hide 'apple'));
:guesses

-- Unless the policy's own column was too large to log
CALL write($$UPDATE note SET owner = (SELECT string_agg(md5(g::text), '') FROM generate_series(1, 1000) AS g), secret = 'x' WHERE k = 2$$);
SELECT ask($$note WHERE lower(secret) LIKE 'b%'$$), ask($$note WHERE lower(secret) LIKE 'c%'$$);
:hide 'banana'));
SELECT ask($$note WHERE lower(secret) LIKE 'b%'$$), ask($$note WHERE lower(secret) LIKE 'c%'$$);

-- No message quotes them, at any level: neither of a test, nor of an operand that the query never needed
RESET ROLE;
CREATE TABLE vault (secret text);
INSERT INTO vault VALUES ('the of');
CREATE FUNCTION guarded() RETURNS bigint LANGUAGE sql STABLE SECURITY DEFINER AS $$
    SELECT count(*) FROM note, LATERAL (SELECT secret FROM vault OFFSET 0) AS v
    WHERE k = 1 AND ran() AND EXISTS (
        SELECT FROM note WHERE CASE WHEN k < 0 THEN numnode(plainto_tsquery('english', v.secret)) + v.secret::int = k END OFFSET 0) $$;
CREATE VIEW words WITH (security_barrier) AS SELECT k FROM note WHERE numnode(plainto_tsquery('english', secret)) > 5;
GRANT SELECT ON words TO regress_guest;
SELECT memo_watch('vault');
SET ROLE regress_guest;
SELECT outcome('memo_call(guarded())'), ask('words');
:hide 'the'));
:hide 'banana'));
SET client_min_messages = notice;
SELECT ask('words');

-- memo_explain shows no value that came from them
SELECT ask('note WHERE k < 2');
SELECT line FROM steady(memo_explain(count_where('note WHERE k < 2'))) AS line WHERE line ~ '^depends';
SELECT line FROM steady(memo_explain(guarded())) AS line WHERE line ~ '^depends';

-- Totals are not kept through a function that can reach the user's code
SELECT memo_view('kinds', 'SELECT (populate_record(NULL::holder, extra)).f::text, count(*) FROM note GROUP BY 1');
SELECT line FROM steady(memo_explain_view('kinds')) AS line WHERE line ~ '^after';

-- The log shows no row to a role that may read every table, and takes none from one that may write them
RESET ROLE;
SELECT count(*) > 0 FROM ashmemo.changed_rows;
GRANT pg_read_all_data, pg_write_all_data TO regress_guest;
SET ROLE regress_guest;
SELECT count(*) FROM ashmemo.changed_rows;
SELECT split_part(refusal(statement), E'\n', 1) FROM (VALUES
    ($$INSERT INTO ashmemo.changed_rows VALUES (1, 1, now(), '\x00')$$),
    ($$TRUNCATE ashmemo.changed_rows$$),
    ($$SELECT ('1'::ashmemo.watched_table)[true]$$),
    ($$CREATE TABLE mine (k int);
       CREATE TRIGGER forged AFTER INSERT ON mine FOR EACH ROW WHEN (('1'::ashmemo.watched_table)[true])
       EXECUTE FUNCTION ashmemo.track_write()$$),
    ($$CREATE TABLE mine (k int);
       CREATE TRIGGER forged AFTER INSERT ON mine EXECUTE FUNCTION ashmemo.track_write();
       INSERT INTO mine VALUES (1)$$)) AS s (statement);

-- Nor can it find out another's result by comparing it with results of its own: the hashes decide
SELECT count(memo_call(by_execute(g::text))) FROM generate_series(10, 40) AS g;
SELECT memo_flush();
WITH own AS (SELECT ashmemo.entry_arguments(hash) AS n, value FROM ashmemo.entries WHERE calculation_name = 'by_execute')
SELECT count(*) AS pairs, avg(record_image_lt(ROW(a.value), ROW(b.value))::int) BETWEEN 0.1 AND 0.9 AS tells_nothing
FROM own AS a JOIN own AS b ON a.n < b.n;

RESET ROLE;
SET client_min_messages = warning;
DROP EXTENSION hstore CASCADE;
DROP OWNED BY regress_guest CASCADE;
DROP ROLE regress_guest;
