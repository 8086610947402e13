-- Expiry, freshness => 'ttl', and where an option comes from.
\i test/sql/harness.psql
CREATE TABLE rate (n int);
INSERT INTO rate VALUES (1);
CREATE FUNCTION rate(id text) RETURNS int LANGUAGE sql STABLE AS 'SELECT n FROM rate WHERE ran()';
CREATE FUNCTION one(id text) RETURNS int LANGUAGE sql STABLE AS 'SELECT 1 WHERE ran()';

-- Call at each of these times; the result lists those at which the function ran.
CREATE FUNCTION runs_at(call text, VARIADIC minutes int[]) RETURNS int[] LANGUAGE plpgsql SET ashmemo.clock_offset = 0 AS $$
DECLARE
    minute int;
    ran_at int[] := '{}';
BEGIN
    FOREACH minute IN ARRAY minutes LOOP
        PERFORM set_config('ashmemo.clock_offset', minute || ' min', true);
        IF (evaluate(call)).runs > 0 THEN
            ran_at := ran_at || minute;
        END IF;
    END LOOP;
    RETURN ran_at;
END $$;

-- One hour by default, in both modes; hits do not prolong it
SELECT runs_at($$memo_call(one('default'))$$, 0, 30, 55, 60, 90, 120);
SELECT runs_at($$memo_call(one('default'), freshness => 'ttl')$$, 0, 30, 55, 60, 90, 120);
SELECT runs_at($$memo_call(one('given'), ttl => '10 min')$$, 0, 5, 10, 15);
SELECT runs_at($$memo_call(one('zero'), ttl => '0')$$, 0, 0), runs_at($$memo_call(one('negative'), ttl => '-1 day')$$, 0, 0);
SELECT runs_at($$memo_call(one('huge'), ttl => '170000000 years')$$, 0, 50000000);

-- A caller who asks for less gets no older entry, and one who asks for more does not prolong it
SELECT runs_at($$memo_call(one('both'), ttl => '1 day')$$, 0), runs_at($$memo_call(one('both'), ttl => '10 min')$$, 5, 20),
       runs_at($$memo_call(one('both'), ttl => '1 day')$$, 25, 30);

-- The call's option, else the calculation's, else the cache's
SELECT memo_configure('brief', ttl => '20 min');
SELECT runs_at($$memo_call(one('cache'), cache => 'brief')$$, 0, 15, 20);
SELECT memo_wrap('one', cache => 'brief');
SELECT runs_at($$one('wrapped')$$, 0, 15, 20);
SELECT memo_wrap('one', cache => 'brief', ttl => '40 min');
SELECT runs_at($$one('own')$$, 0, 30, 40), runs_at($$memo_call(one('call'), ttl => '10 min')$$, 0, 5, 10);
SELECT memo_view('brief_view', 'SELECT 1 AS n WHERE ran()', ttl => '10 min');
SELECT runs_at('TABLE brief_view', 0, 5, 10);

-- An outer entry expires with the inner one, whether that was a miss or a hit
SELECT runs_at($$memo_call(by_execute('one(''missed'')'))$$, 0, 30, 40);
SELECT runs_at($$one('hit')$$, 0), runs_at($$memo_call(by_execute('one(''hit'')'))$$, 20, 30, 40);

-- By TTL: served whatever is written, and no table is watched
\set by_ttl 'SELECT * FROM evaluate($$memo_call(rate(''a''), freshness => ''ttl'')$$);'
:by_ttl
UPDATE rate SET n = 2; :by_ttl
SELECT count(*) FROM memo_watched WHERE relation = 'rate'::regclass;
SELECT outcome($$memo_call(rate('a'))$$);
UPDATE rate SET n = 3; :by_ttl
BEGIN ISOLATION LEVEL SERIALIZABLE; :by_ttl COMMIT;
SELECT memo_invalidate('rate(text)'); :by_ttl
UPDATE rate SET n = 4;
SET ashmemo.clock_offset = '1 hour'; :by_ttl
RESET ashmemo.clock_offset;

-- Not even by TTL is an uncommitted write kept, or a replaced body served
SELECT memo_invalidate('rate(text)');
BEGIN; UPDATE rate SET n = 99; :by_ttl ROLLBACK;
:by_ttl
CREATE OR REPLACE FUNCTION rate(id text) RETURNS int LANGUAGE sql STABLE AS 'SELECT -n FROM rate WHERE ran()'; :by_ttl

-- Nor is such a write kept by an exact call around the one by TTL
CREATE FUNCTION around() RETURNS int LANGUAGE sql STABLE AS $$SELECT memo_call(rate('inner'), freshness => 'ttl')$$;
BEGIN; UPDATE rate SET n = 99; SELECT memo_call(around()); ROLLBACK;
SELECT outcome('memo_call(around())');

-- An expired entry is hidden before it is swept
SELECT memo_clear();
SELECT memo_sweep() AS swept \gset
SELECT memo_call(one('short'), ttl => '10 min'), one('long');
SELECT memo_flush();
SELECT resource_primary_key, expires_at - inserted_at FROM memo_entries ORDER BY 1;
SET ashmemo.clock_offset = '20 min';
SELECT resource_primary_key FROM memo_entries;
SELECT count(*) FROM ashmemo.entries;
SELECT memo_sweep();
SELECT ashmemo.entry_arguments(hash) FROM ashmemo.entries;
