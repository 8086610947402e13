-- A statement that is only a cached call runs without the executor's expressions, and just as it would with them.
\i test/sql/harness.psql
\pset tuples_only off
\pset null NULL
CREATE FUNCTION label(n int, unit text) RETURNS text STRICT STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN n || unit; END $$;
CREATE FUNCTION doubled(a anyelement) RETURNS anyarray STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN array_append(ARRAY[a], a); END $$;
CREATE FUNCTION is_less(a text, b text) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN a < b; END $$;
CREATE FUNCTION pair(n int, OUT a int, OUT b text) STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; a := n; b := 'b'; END $$;
SELECT count(memo_wrap(name)) FROM unnest('{label,doubled,is_less,pair}'::text[]) AS name;

-- Each statement has its own column, types and collation
SELECT label(1, 'm') AS first;
SELECT label(1, 'm') AS second;
SELECT doubled(1);
SELECT doubled('one'::text);
SELECT doubled(1);
SELECT is_less('a' COLLATE "C", 'B');
SELECT is_less('a' COLLATE "POSIX", 'B');
SELECT pair(1);
SELECT memo_call(pair(1));

-- Parameters, and nulls for a strict function
SET plan_cache_mode = force_generic_plan;
PREPARE wrapped (int, text) AS SELECT label($1, $2);
PREPARE called (text, int) AS SELECT memo_call(label($2, $1));
EXECUTE wrapped(1, 'm');
EXECUTE wrapped(2, 'm');
EXECUTE called('m', 2);
EXECUTE wrapped(NULL, 'm');
EXECUTE called(NULL, 2);

-- More than a call
SELECT label(1, 'm') WHERE now() IS NULL;
SELECT label((SELECT 1), 'm');

-- Other ways to take the row
CREATE TABLE kept AS SELECT label(1, 'm') AS length;
TABLE kept;
BEGIN;
DECLARE held CURSOR WITH HOLD FOR SELECT label(1, 'm');
DECLARE scrolled SCROLL CURSOR FOR SELECT label(3, 'm');
FETCH ALL scrolled;
FETCH PRIOR scrolled;
COMMIT;
FETCH ALL held;
CLOSE held;

-- The right to execute is that of the present role, as it is now
CREATE ROLE regress_lone_caller;
CREATE ROLE regress_lone_group ROLE regress_lone_caller;
REVOKE EXECUTE ON FUNCTION label FROM PUBLIC;
GRANT EXECUTE ON FUNCTION label TO regress_lone_group;
SET ROLE regress_lone_caller;
EXECUTE wrapped(1, 'm');
EXECUTE wrapped(1, 'm');
RESET ROLE;
REVOKE regress_lone_group FROM regress_lone_caller;
EXECUTE wrapped(1, 'm');
SET ROLE regress_lone_caller;
EXECUTE wrapped(1, 'm');
EXECUTE called('m', 1);
RESET ROLE;

-- So is the right to read a view that the plan has no need to scan
CREATE VIEW one_row AS SELECT 1;
PREPARE through_view AS SELECT doubled(1) FROM test.one_row;
EXECUTE through_view;
SET ROLE regress_lone_caller;
EXECUTE through_view;
RESET ROLE;

-- Hits count as calls
BEGIN;
SELECT coalesce(pg_stat_get_xact_function_calls('label'::regproc), 0) AS before \gset
EXECUTE wrapped(1, 'm');
EXECUTE wrapped(1, 'm');
SELECT pg_stat_get_xact_function_calls('label'::regproc) - :before AS calls;
COMMIT;

-- A function that is no longer wrapped runs
SELECT count(memo_unwrap('label'));
EXECUTE wrapped(1, 'm');
EXECUTE wrapped(1, 'm');

DROP FUNCTION label;
DROP ROLE regress_lone_caller, regress_lone_group;
