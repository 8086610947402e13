-- Values under keys of the user's choice.
\ir setup.psql
SELECT plan(61);

SELECT is(memo_get('k'), NULL, 'an unknown key gives null');
SELECT is(memo_get('k', 7), 7, 'or the fallback');
SELECT is(memo_get('k', 'none'), 'none', 'a bare second argument is a fallback');
SELECT is(memo_has('k'), false, 'and it is not there');
SELECT memo_set('k', 'one');
SELECT is(memo_get('k'), 'one', 'a bare literal is stored as text');
SELECT memo_set('k', 2);
SELECT is(memo_get('k', 0), 2, 'setting again replaces value and type');
SELECT refuses($$memo_get('k', current_date)$$, '42804: key "k" holds a value of type integer, not date');
SELECT is(memo_delete('k'), true, 'deleting says that there was a value');
SELECT is(memo_has('k'), false, 'the key is gone');
SELECT is(memo_delete('k'), false, 'deleting again says that there was none');
SELECT memo_set('k', NULL::integer);
SELECT is((memo_has('k'), memo_get('k', 7))::text, '(t,)', 'null is a value');
SELECT refuses($$memo_set(NULL, 1)$$, '22004: %key%');
SELECT refuses($$memo_set('k', 1, cache => 'nowhere')$$, '%cache "nowhere" does not exist');

-- Types
CREATE TYPE pair AS (n integer, s text);
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
CREATE TABLE samples AS SELECT * FROM (VALUES
    ('boolean', 'true'), ('bigint', '-9223372036854775808'), ('numeric', '1.500'),
    ('float8', '0.30000000000000004'), ('text', ''), ('bytea', '\x00ff'), ('date', '2024-02-01'),
    ('timestamptz', '2024-02-01 03:04:05.678901+02'), ('interval', '-1 day +02:00'),
    ('jsonb', '{"a": [1, null]}'), ('integer[]', '[0:1]={1,NULL}'), ('int4range', '[1,5)'),
    ('pair', '(1,"a b")'), ('mood', 'glad')) AS v (type, literal);
SET datestyle = 'SQL, DMY';
SET intervalstyle = sql_standard;
SET extra_float_digits = -5;
SELECT format('SELECT memo_set(%L, %L::%s)', type, literal, type) FROM samples \gexec
RESET datestyle;
RESET intervalstyle;
RESET extra_float_digits;
SELECT format($$SELECT is(ARRAY[memo_get(%1$L, NULL::%1$s)::text, memo_get(%1$L)],
                          array_fill(%2$L::%1$s::text, '{2}'), '%1$s comes back under other settings')$$,
              type, literal)
FROM samples \gexec
SELECT memo_set('domain', 5::positive);
SELECT is(memo_get('domain', 1::positive), 5::positive, 'so does a domain');

-- Transactions
SELECT memo_set('k', 'kept');
BEGIN;
SELECT memo_set('k', 'lost');
SELECT memo_get('k') AS inside \gset
SELECT memo_delete('k') AS deleted \gset
SELECT memo_has('k') AS remains \gset
ROLLBACK;
SELECT is(ARRAY[:'inside', :'deleted', :'remains'], '{lost,t,f}', 'a transaction sees its own changes');
SELECT is(memo_get('k'), 'kept', 'a rollback undoes them');
BEGIN READ ONLY;
SELECT memo_get('k') AS value, outcome($$memo_set('k', 1)$$) AS refusal \gset
COMMIT;
SELECT is(:'value'::text, 'kept', 'a read-only transaction can get');
SELECT alike(:'refusal'::text, 'error 25006:%', 'but not set');

-- TTLs and listing
SELECT memo_configure('brief', ttl => '10 min');
SELECT memo_set('default', 1, cache => 'brief'), memo_set('long', 1, '2 hours', cache => 'brief'),
       memo_set('short', 1, '5 min', cache => 'brief'), memo_set('zero', 1, '0', cache => 'brief'),
       memo_set('negative', 1, '-1 s', cache => 'brief');
SELECT memo_get_or_set('computed', twice(1), cache => 'brief');
SELECT is(keys_of('brief'), 'computed default long short', 'a TTL of zero or less expires at once');
SELECT is(memo_has('long'), false, 'each cache has its own keys');
SET ashmemo.clock_offset = '6 min';
SELECT is(keys_of('brief'), 'computed default long', 'a shorter TTL overrides the cache''s');
SET ashmemo.clock_offset = '11 min';
SELECT is(keys_of('brief'), 'long', 'and so does a longer one');
SELECT is((memo_get('default', cache => 'brief'), memo_has('default', 'brief'), memo_delete('default', 'brief'))::text,
          '(,f,f)', 'an expired key is gone before any sweep');
RESET ashmemo.clock_offset;

-- Tags
SELECT memo_configure('tagged');
SELECT memo_set('a', 1, tags => ARRAY[' red ', 'red', '', NULL, 'big'], cache => 'tagged'),
       memo_set('b', 1, tags => '{big}', cache => 'tagged');
SELECT memo_get_or_set('c', twice(1), tags => '{red}', cache => 'tagged');
SELECT is(tags, '{red,big}', 'tags are trimmed, and empty and repeated ones dropped')
FROM memo_entries WHERE resource_primary_key = 'a';
SELECT is(keys_of('tagged', 'red'), 'a c', 'keys are listed by tag');
SELECT memo_set('a', 2, cache => 'tagged');
SELECT memo_invalidate_tag('red');
SELECT is(keys_of('tagged'), 'a b', 'setting again replaces the tags');

-- memo_get_or_set
SELECT gives($$memo_get_or_set('g', twice(1))$$, 2, 1, 'memo_get_or_set computes');
SELECT gives($$memo_get_or_set('g', twice(9))$$, 2, 0, 'then the key alone decides');
SELECT is(memo_get('g', 0), 2, 'memo_get finds the computed value');
SELECT memo_set('g', 5);
SELECT gives($$memo_get_or_set('g', twice(1))$$, 5, 0, 'memo_set overrides it');
SELECT memo_flush();
SELECT is(memo_get('g', 0), 5, 'and a flush does not bring it back');
SELECT memo_delete('g');
SELECT gives($$memo_get_or_set('g', twice(3))$$, 6, 1, 'a deleted key is computed again');
SELECT is(memo_delete('g'), true, 'a computed key can be deleted');
SELECT gives($$memo_get_or_set('g', twice(4))$$, 8, 1, 'with the same effect');
SELECT refuses($$memo_get_or_set('g', md5('x'))$$, '42804: %integer, not text');
SELECT refuses($$memo_get_or_set('failed', twice(2000000000))$$, '22003: integer out of range');
SELECT is(memo_has('failed'), false, 'an error stores nothing');

CREATE TABLE stock WITH (autovacuum_enabled = off) AS SELECT 1 AS n;
CREATE FUNCTION in_stock() RETURNS integer LANGUAGE sql STABLE AS 'SELECT twice(n) FROM stock';
SELECT memo_watch('stock');
SELECT memo_get_or_set('exact', in_stock()), memo_get_or_set('ttl', in_stock(), freshness => 'ttl');
SELECT gives($$memo_get_or_set('exact', in_stock())$$, 2, 0, 'a key computed from a table hits');
UPDATE stock SET n = 2;
SELECT is(memo_has('exact'), false, 'a write ends it');
SELECT gives($$memo_get_or_set('exact', in_stock())$$, 4, 1, 'and it is computed again');
SELECT gives($$memo_get_or_set('ttl', in_stock(), freshness => 'ttl')$$, 2, 0, 'unless its freshness is ttl');

-- Roles
CREATE ROLE pgtap_keys;
SELECT memo_configure('own'), memo_configure('common', shared => true);
SELECT memo_set('k', 'first', tags => '{t}', cache => name) FROM unnest('{own,common}'::text[]) AS name;
SET ROLE pgtap_keys;
SELECT is(keys_of('own'), '', 'a role does not see another''s keys');
SELECT is(memo_delete('k', 'own'), false, 'nor delete them');
SELECT memo_set('k', 'second', cache => 'own');
SELECT is(memo_get('k', cache => 'own'), 'second', 'it has its own of the same name');
SELECT is(memo_get('k', cache => 'common'), 'first', 'a shared cache has one for all');
SELECT memo_invalidate_tag('t');
RESET ROLE;
SELECT is(memo_get('k', cache => 'own'), 'first', 'the first role''s value outlives all that');
SELECT is(keys_of('common'), '', 'but the tag reached the shared one');
DROP ROLE pgtap_keys;

SELECT * FROM finish();
