-- After beside.sql, when the last connection with the release's library has gone.
SET track_functions = pl;
SELECT plan(4);
SELECT becomes($$outcome('total()')$$, '4 in 0 runs', 'calls hit again, without a restart');
UPDATE item SET n = 5;
SELECT gives('total()', 5, 1, 'and follow a write');
SELECT is(memo_get('key'), 'third', 'a value that the old library set is kept');
SELECT becomes('SELECT count(*) FROM launchers() AS pid JOIN old_launcher USING (pid)', '0', 'its launcher has gone');
SELECT * FROM finish();
