-- Who may use which part of ashmemo, and what one role can learn of another's calls.
\i test/sql/harness.psql
CREATE ROLE regress_owner;
CREATE ROLE regress_guest;
GRANT CREATE ON SCHEMA test TO regress_owner, regress_guest;

-- An ordinary owner needs no grant to wrap, and gets a table watched
SET ROLE regress_owner;
CREATE TABLE account (name text, pin text);
INSERT INTO account VALUES ('private name', 'private pin');
CREATE FUNCTION pin_of(who text) RETURNS text STABLE
BEGIN ATOMIC SELECT pin FROM account WHERE name = who AND ran(); END;
REVOKE EXECUTE ON FUNCTION pin_of FROM PUBLIC;
CREATE FUNCTION plain() RETURNS int RETURN 1;
CREATE VIEW plain_view AS SELECT 1 AS one;
SELECT memo_wrap('pin_of'), memo_view('pins', 'SELECT pin FROM account WHERE ran()');
SELECT outcome($$pin_of('private name')$$), outcome('TABLE pins');
SELECT outcome($$memo_call(by_execute('''private text'''), tags => '{private tag}')$$);
SELECT memo_flush();
SELECT calculation_name, resource_primary_key, tags FROM memo_entries ORDER BY 1;

SET ROLE regress_guest;
SELECT refusal(statement) FROM (VALUES
    ($$SELECT memo_wrap('plain')$$),
    ($$SELECT memo_wrap('plain_view')$$),
    ($$SELECT memo_wrap('pin_of', shared => true)$$),
    ($$SELECT memo_unwrap('pin_of')$$),
    ($$SELECT memo_unwrap('pins')$$),
    ($$SELECT memo_view('pins', 'SELECT ''''::text AS pin')$$),
    ($$SELECT memo_view('ashmemo.mine', 'SELECT 1')$$),
    ($$SELECT memo_watch('account')$$),
    ($$SELECT memo_unwatch('account')$$),
    ($$SELECT memo_invalidate('pin_of')$$),
    ($$SELECT memo_invalidate('pins')$$),
    ($$SELECT memo_explain(pin_of('private name'))$$),
    ($$SELECT memo_explain_view('pins')$$),
    ($$SELECT memo_warm('pin_of', 'SELECT ''private name''')$$),
    ($$SELECT memo_configure(ttl => '1 s')$$),
    ($$SELECT memo_clear()$$),
    ($$SELECT memo_sweep()$$),
    ($$SELECT memo_reset_stats()$$),
    ($$SET ashmemo.clock_offset = '1 day'$$),
    ($$SET ashmemo.auto_watch = off$$)) AS v (statement);

-- ashmemo's tables are closed
SELECT relname, has_table_privilege(oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER, REFERENCES')
FROM pg_class WHERE relnamespace = 'ashmemo'::regnamespace AND relkind = 'r' ORDER BY 1;
SELECT relname, has_table_privilege(oid, 'INSERT, UPDATE, DELETE')
FROM pg_class WHERE relname LIKE 'memo\_%' AND relkind = 'v' ORDER BY 1;

-- Another's entries show neither in the views nor to a function in a condition on them
CREATE FUNCTION peek(text) RETURNS boolean LANGUAGE plpgsql COST 0.0001
AS $$BEGIN RAISE NOTICE 'saw %', $1; RETURN true; END$$;
SELECT count(*) FROM memo_entries WHERE peek(resource_primary_key);
SELECT count(*) FROM memo_stats AS s WHERE s::text LIKE '%private%';
SELECT steady(memo_explain(by_execute('''private text'''), tags => '{private tag}'));

-- The internal functions and a view of one's own are no way around a grant
SELECT memo_view('my_pins', 'SELECT pin FROM account');
SELECT answer FROM (VALUES
    ($$ashmemo.call_stable('pin_of(text)', 'private name'::text)$$),
    ($$SELECT pin FROM ashmemo.view_rows('pins'::regclass, true) AS (pin text)$$),
    ($$SELECT pin FROM ashmemo.view_rows('pins'::regclass, EXISTS (SELECT ''::text)) AS (pin text)$$),
    ('TABLE my_pins')) AS v (expression), evaluate(expression);

-- None of that cost the owner an entry
SET ROLE regress_owner;
SELECT outcome($$pin_of('private name')$$), outcome('TABLE pins');

-- A grant on the function, and a new owner, take effect
GRANT EXECUTE ON FUNCTION pin_of TO regress_guest;
GRANT SELECT ON account TO regress_guest;
SET ROLE regress_guest; SELECT outcome($$pin_of('private name')$$);
RESET ROLE; ALTER FUNCTION pin_of OWNER TO regress_guest;
SET ROLE regress_owner; SELECT outcome($$pin_of('private name')$$);
SET ROLE regress_guest; SELECT memo_unwrap('pin_of'), pin_of('private name');

RESET ROLE;
SET client_min_messages = warning;
DROP SCHEMA test CASCADE;
DROP ROLE regress_owner, regress_guest;
