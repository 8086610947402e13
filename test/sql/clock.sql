-- The date is part of the key.  Other readings of the clock, of randomness or of the session are named.
\i test/sql/harness.psql

-- The real date cannot be moved, so a run shows that the key has changed.
CREATE FUNCTION past_midnight(call text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    cached text := format($f$memo_call(%s, ttl => '1 year')$f$, call);
    before text := split_part(outcome(cached), ':', 1);
    runs bigint;
BEGIN
    SET LOCAL ashmemo.clock_offset = '24 hours';
    runs := (evaluate(cached)).runs;
    SET LOCAL ashmemo.clock_offset = '0';
    RETURN CASE WHEN before !~ 'hit' THEN before WHEN runs > 0 THEN 'dated' ELSE 'undated' END;
END $$;

-- What becomes of an expression in a function's text, in a stored tree, and in dynamic SQL.
CREATE FUNCTION verdict(expression text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    call text;
    names text;
    verdicts text[];
BEGIN
    EXECUTE format('CREATE FUNCTION as_text() RETURNS bool LANGUAGE plpgsql STABLE AS %L',
                   format('BEGIN PERFORM ran(); RETURN (%s) IS NULL; END', expression));
    EXECUTE format('CREATE FUNCTION as_tree() RETURNS bool STABLE RETURN ran() AND (%s) IS NULL', expression);
    FOREACH call IN ARRAY ARRAY['as_text()', 'as_tree()', format('by_execute(%L)', '(' || expression || ') IS NULL')]
    LOOP
        verdicts := verdicts || past_midnight(call);
        EXECUTE format($f$SELECT substring(memo_explain(%s, ttl => '1 year') FROM '(?n)only the TTL bounds: (.*)')$f$,
                       call) INTO names;
        verdicts[cardinality(verdicts)] := concat_ws(' with ', verdicts[cardinality(verdicts)], names);
    END LOOP;
    DROP FUNCTION as_text, as_tree;
    RETURN CASE WHEN verdicts[1] = ALL (verdicts) THEN verdicts[1] ELSE array_to_string(verdicts, ' / ') END;
END $$;

-- Far from midnight, whenever the test runs
SELECT set_config('TimeZone', (12 - extract(hour FROM now()))::text, false) IS NOT NULL;

CREATE FUNCTION cases(VARIADIC expressions text[]) RETURNS SETOF text LANGUAGE sql
AS $$SELECT format('SELECT %L, verdict(%1$L)', e) FROM unnest(expressions) AS e$$;
CREATE TABLE word AS SELECT 'today' AS day;
-- That a result reads the date is known only until the catalog caches are dropped, if just a run shows it
SET harness.keep_caches = on;
SELECT memo_watch('word');
\set ECHO none
\echo -- Exact, and ended by midnight
SELECT cases('current_date', 'CURRENT_DATE - 7', 'now()::date', 'pg_catalog.now ( ) :: DATE', '(now())::date',
    'CAST(now() AS date)', 'date(now())', 'current_timestamp::date', 'localtimestamp::date',
    'transaction_timestamp()::date', 'statement_timestamp()::date', 'clock_timestamp()::date',
    $$age(timestamp '2000-01-01')$$, 'SELECT day::date FROM word',
    $$memo_call(by_execute('current_' || 'date'), ttl => '1 year')$$) \gexec
\echo -- A stored tree has the day on which it was parsed, as for the plain call
SELECT cases($$'today'::date$$, $$timestamp 'yesterday 10:00'$$, $$'now'::date$$, $$'now'::timestamptz$$) \gexec
\echo -- No clock
SELECT cases($$'2020-01-01'::date + 1$$, $$to_char(date_trunc('month', timestamptz '2020-01-05'), 'MM')$$,
    $$to_jsonb(concat(current_user, 1))$$) \gexec
\echo -- Bounded by the TTL
SELECT cases('now()', 'now/**/()', 'current_timestamp', 'current_timestamp(0)::date', 'localtime', 'current_time',
    $$(now() - interval '1 hour')::date$$, $$(now() AT TIME ZONE 'UTC')::date$$, 'timeofday()', 'random()',
    'gen_random_uuid()', 'pg_backend_pid()', 'current_catalog', 'SELECT xmax FROM word',
    'SELECT count(*) FROM word TABLESAMPLE SYSTEM (100)',
    $$memo_call(by_execute('rand' || 'om() < 2'), ttl => '1 year')$$) \gexec
\echo -- Never stored
SELECT cases('pg_current_xact_id()', 'txid_current()', 'pg_current_xact_id_if_assigned()', 'pg_current_snapshot()') \gexec
\set ECHO all

-- A function that sets its own time zone has its own midnight, here six hours before the caller's
SELECT format('CREATE FUNCTION abroad() RETURNS date LANGUAGE plpgsql STABLE SET TimeZone = %L AS %L',
              18 - extract(hour FROM now() AT TIME ZONE 'UTC'),
              'BEGIN PERFORM ran(); RETURN current_date; END') AS command \gset
:command;
\set abroad 'SELECT split_part(outcome($$memo_call(abroad(), ttl => ''1 year'')$$), '':'', 1);'
:abroad
SET ashmemo.clock_offset = '3 hours'; :abroad
SET ashmemo.clock_offset = '8 hours'; :abroad
RESET ashmemo.clock_offset;

-- Wrapping says so, however deep the reading lies
CREATE TABLE offer (ends timestamptz);
CREATE VIEW open_offer AS SELECT * FROM offer WHERE ends > now();
CREATE FUNCTION pick() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM open_offer WHERE random() < 2';
SELECT memo_wrap('pick');
SELECT steady(memo_explain(pick()));
SELECT memo_view('picks', 'SELECT count(*) FROM open_offer');
SELECT memo_view('due', 'SELECT count(*) FROM offer WHERE ends > current_date');
CREATE FUNCTION jitter(a int, b int) RETURNS float8 LANGUAGE sql RETURN a + b * random();
CREATE OPERATOR +~ (FUNCTION = jitter, LEFTARG = int, RIGHTARG = int);
CREATE FUNCTION roughly() RETURNS float8 LANGUAGE sql AS 'SELECT 1 +~ 2';
CREATE FUNCTION precisely() RETURNS int LANGUAGE sql AS 'SELECT 1 + 2';
SELECT memo_wrap('roughly'), memo_wrap('precisely');
DROP OPERATOR +~ (int, int);
