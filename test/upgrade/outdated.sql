-- With today's library on the release's catalog: what before.sql left.  It is put back for after.sql.
SET client_min_messages = warning;
SET track_functions = pl;
CREATE EXTENSION pgtap;
SELECT no_plan();
SELECT is(extversion, '0.1', 'the catalog is the release''s') FROM pg_extension WHERE extname = 'ashmemo';
SELECT bag_eq('TABLE state', 'TABLE state_before', 'options and the listed values are kept');

-- The release has left triggers on the table, and valid entries.
SET ROLE keeper;
UPDATE item SET amount = 13 WHERE id = 1;
SELECT all_give(13, 1, 'follows a write');
SELECT all_give(13, 1, 'and computes each time');
BEGIN;
DELETE FROM item WHERE id = 1;
INSERT INTO item VALUES (1, 1, 14);
SELECT all_give(14, 1, 'follows its own transaction');
COMMIT;
INSERT INTO item SELECT id, 3, 0 FROM generate_series(100, 20000) AS id;
TRUNCATE item, pinned;
ALTER TABLE item ALTER amount TYPE int USING amount + 0;
INSERT INTO item VALUES (1, 1, 10), (2, 2, 40);
SELECT all_give(10, 1, 'follows a bulk write, TRUNCATE and a rewrite');
SELECT is(reversed('abc') || sound('Anne'), 'cbaA500', 'compiled functions work');
SELECT alike(memo_explain(total()), 'not cacheable: %ALTER EXTENSION ashmemo UPDATE%', 'memo_explain says why');
SELECT is(page_after(cursor), '3 4', 'a cursor goes on') FROM cursors;
SELECT lives_ok('TABLE counters', 'a view of memo_stats works');

SELECT every_value_is_kept() \gexec
SELECT memo_set('meanwhile', 7, tags => '{meanwhile}');
SELECT is(memo_get('meanwhile') || keys_of('default', 'meanwhile'), '7meanwhile', 'memo_set works');
SELECT is(memo_delete('meanwhile'), true, 'and memo_delete');

CREATE FUNCTION wrapped_meanwhile() RETURNS int STABLE RETURN total();
SELECT memo_wrap('wrapped_meanwhile');
SELECT is(wrapped_meanwhile(), 10, 'a function can be wrapped');
SELECT memo_unwrap('wrapped_meanwhile');
RESET ROLE;
SELECT memo_wrap('sound');
SELECT is(sound('Anne'), 'A500', 'and wrapped again');
SELECT lives_ok('SELECT memo_flush(), memo_sweep()', 'upkeep works');

SELECT * FROM finish();
