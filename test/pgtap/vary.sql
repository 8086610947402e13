-- An entry keyed by one field of a setting's JSON.
\ir setup.psql
SELECT no_plan();

CREATE FUNCTION token(claims text) RETURNS void LANGUAGE plpgsql
AS $$ BEGIN PERFORM set_config('request.jwt.claims', claims, false); END $$;
CREATE FUNCTION claim(VARIADIC path text[]) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM tick();
    RETURN current_setting('request.jwt.claims', true)::json #>> path;
END $$;
CREATE FUNCTION whole() RETURNS text LANGUAGE plpgsql STABLE
AS $$ BEGIN PERFORM tick(); RETURN current_setting('request.jwt.claims', true); END $$;
\set by_sub 'vary => ''{request.jwt.claims->sub}'''
\set sub 'memo_call(claim(''sub''), ' :by_sub ')'
\set whole 'memo_call(whole(), ' :by_sub ')'

SELECT gives(:'whole', NULL::text, 1, 'a setting that is not set');
SELECT gives(:'whole', NULL::text, 0, 'hits');

SELECT token('{"sub": "ann", "exp": 1}');
SELECT gives(:'sub', 'ann'::text, 1, 'the first call computes');
SELECT gives($$memo_call(claim('exp'))$$, '1'::text, 1, 'as does one without vary');
SELECT token('{"exp": 2, "name": "\ud83d\ude00", "sub":"ann"}');
SELECT gives(:'sub', 'ann'::text, 0, 'a renewed token hits');
SELECT gives($$memo_call(claim('sub'), vary => '{Request.JWT.Claims->sub}')$$, 'ann'::text, 0,
             'in whatever case the setting is named');
SELECT gives($$memo_call(claim('exp'))$$, '2'::text, 1, 'but not for a call that did not say so');
SELECT token('{"sub": "bob", "exp": 2}');
SELECT gives(:'sub', 'bob'::text, 1, 'another user does not');
SELECT token('{"sub": "ann", "sub": "cat"}');
SELECT gives(:'sub', 'cat'::text, 1, 'of two fields of one name the last counts');

-- Paths, and the case of fields
\set org 'memo_call(claim(''app'', ''orgId''), vary => ''{request.jwt.claims->app->orgId}'')'
SELECT token('{"app": {"orgId": 1, "orgid": 0, "x": 1}}');
SELECT gives(:'org', '1'::text, 1, 'a nested field');
SELECT token('{"app": {"orgId": 1, "orgid": 5, "x": 2}}');
SELECT gives(:'org', '1'::text, 0, 'hits when its neighbours change');
SELECT token('{"app": {"orgId": 2, "orgid": 5, "x": 2}}');
SELECT gives(:'org', '2'::text, 1, 'and not when it does');

-- Without the field, the whole setting counts.
CREATE FUNCTION falls_back(claims text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    call text := 'memo_call(whole(), vary => ''{request.jwt.claims->sub}'')';
BEGIN
    PERFORM token(claims);
    RETURN NEXT gives(call, claims, 1, 'keyed by all of ' || left(claims, 30));
    RETURN NEXT gives(call, claims, 0, 'and hits');
END $$;
SELECT falls_back(claims)
FROM unnest(ARRAY['', 'ann', '"ann"', '["sub"]', '{"Sub": "ann"}', '{"Sub": "bob"}', '{"sub": "ann"',
                  '{"sub": "ann"} x', '{"sub": "ann", "x": "\u0000"}', '{"sub": "ann", "x": "\ud83d"}',
                  repeat('[', 100000)]) AS claims;

-- A policy, behind each front end
CREATE ROLE regress_web;
CREATE TABLE note (owner text, body text) WITH (autovacuum_enabled = off);
INSERT INTO note VALUES ('ann', 'a'), ('bob', 'b');
ALTER TABLE note ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON note USING (owner = current_setting('request.jwt.claims')::jsonb ->> 'sub');
CREATE FUNCTION my_note() RETURNS text LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM tick(); RETURN (SELECT body FROM note); END';
CREATE FUNCTION wrapped_note() RETURNS text LANGUAGE plpgsql STABLE AS 'BEGIN RETURN my_note(); END';
CREATE VIEW my_notes WITH (security_invoker) AS SELECT my_note() AS body;
SELECT memo_watch('note'), memo_wrap('wrapped_note', :by_sub), memo_wrap('my_notes', :by_sub);
GRANT SELECT ON note, my_notes TO regress_web;

CREATE FUNCTION follows_user(call text) RETURNS SETOF text LANGUAGE plpgsql SET role = regress_web AS $$
BEGIN
    PERFORM token('{"sub": "ann", "exp": 1}');
    RETURN NEXT gives(call, 'a'::text, 1, call);
    PERFORM token('{"sub": "ann", "exp": 2}');
    RETURN NEXT gives(call, 'a'::text, 0, 'hits with a renewed token');
    PERFORM token('{"sub": "bob", "exp": 2}');
    RETURN NEXT gives(call, 'b'::text, 1, 'and not for another user');
END $$;
SELECT follows_user('wrapped_note()');
SELECT follows_user('SELECT body FROM my_notes');
SELECT follows_user(format($$memo_get_or_set('note', my_note(), %s)$$, :'by_sub'));
SELECT follows_user(format($$SELECT item ->> 'b' FROM memo_page('SELECT my_note() AS b', '{b}', %s)$$, :'by_sub'));

-- Code that does not spell out which setting it reads
CREATE FUNCTION note_by(setting text) RETURNS text LANGUAGE plpgsql STABLE
AS 'BEGIN PERFORM current_setting(setting); RETURN my_note(); END';
SELECT follows_user(format($$memo_call(note_by('request.jwt.claims'), %s)$$, :'by_sub'));

-- The caller's word covers the calls within its call, and none around it.
CREATE FUNCTION around() RETURNS text LANGUAGE plpgsql STABLE
AS $$ BEGIN RETURN memo_call(claim('sub'), vary => '{request.jwt.claims->sub}') || claim('exp'); END $$;
CREATE FUNCTION note_within() RETURNS text LANGUAGE plpgsql STABLE AS 'BEGIN RETURN memo_call(my_note()); END';
SELECT follows_user(format('memo_call(note_within(), %s)', :'by_sub'));
SELECT token('{"sub": "dan", "exp": 1}');
SELECT gives('memo_call(around())', 'dan1'::text, 2, 'a call around one with vary');
SELECT gives($$memo_get_or_set('around', around())$$, 'dan1'::text, 1, 'also under a key');
SELECT token('{"sub": "dan", "exp": 2}');
SELECT gives('memo_call(around())', 'dan2'::text, 1, 'is keyed by the whole setting');
SELECT gives($$memo_get_or_set('around', around())$$, 'dan2'::text, 1, 'also under a key');

SELECT refuses(format('memo_call(whole(), vary => ARRAY[%L])', name), '22023: invalid field%')
FROM unnest(ARRAY['a.b->', 'a.b->>c', 'a.b->''c''', 'a.b -> c', 'a.b->c->']) AS name;
SELECT refuses($$memo_call(whole(), vary => '{nothing->a.b}')$$, '42704: unrecognized setting "nothing" in vary');

DROP OWNED BY regress_web;
DROP ROLE regress_web;
SELECT * FROM finish();
