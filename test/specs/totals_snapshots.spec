# Totals are brought to the reader's own snapshot, be it newer or older than the entry.

setup
{
	CREATE TABLE sale (shop int, n int) WITH (autovacuum_enabled = off);
	CREATE TABLE shop (id int, region text) WITH (autovacuum_enabled = off);
	INSERT INTO sale VALUES (1, 1), (2, 2);
	INSERT INTO shop VALUES (1, 'north'), (2, 'south');
	CREATE VIEW plain AS
		SELECT region, sum(n), max(n) FROM sale JOIN shop ON id = shop GROUP BY region;
	CREATE VIEW totals AS TABLE plain;
	DO $$ BEGIN PERFORM memo_wrap('totals'), memo_watch('sale', ARRAY['shop', 'n']),
		memo_watch('shop', ARRAY['id', 'region']); END $$;

	CREATE FUNCTION read(OUT cached text, OUT same boolean, OUT how text) LANGUAGE plpgsql AS $$
	DECLARE
		before record;
	BEGIN
		SELECT coalesce(sum(hits), 0) AS hits, coalesce(sum(refreshes), 0) AS refreshes INTO before FROM memo_stats;
		SELECT string_agg(t::text, ' ' ORDER BY region) INTO cached FROM totals AS t;
		SELECT string_agg(p::text, ' ' ORDER BY region) = cached INTO same FROM plain AS p;
		SELECT CASE WHEN sum(refreshes) > before.refreshes THEN 'refreshed'
					WHEN sum(hits) > before.hits THEN 'hit' ELSE 'computed' END INTO how FROM memo_stats;
	END $$;
}

teardown { DROP FUNCTION read; DROP TABLE sale, shop CASCADE; }

session old
setup { LOAD 'ashmemo'; }
step old_begin { BEGIN ISOLATION LEVEL REPEATABLE READ; DO $$ BEGIN END $$; }
step old_read { SELECT * FROM read(); }
step old_count { DO $$ BEGIN PERFORM * FROM totals; END $$; }
step old_end { COMMIT; }

session new
setup { LOAD 'ashmemo'; }
step new_read { SELECT * FROM read(); }
step new_flush { DO $$ BEGIN PERFORM memo_flush(); END $$; }
step new_sweep { DO $$ BEGIN PERFORM memo_sweep(); END $$; }

session seller
setup { LOAD 'ashmemo'; }
step sell_begin { BEGIN; }
step sell { INSERT INTO sale VALUES (1, 10); }
step sell_more { UPDATE sale SET n = n + 10 WHERE shop = 1; }
step sell_commit { COMMIT; }

session mover
setup { LOAD 'ashmemo'; }
step move_sale { UPDATE sale SET shop = 2, n = n + 100 WHERE n % 10 = 1; }
step move_early { CREATE TRIGGER early BEFORE UPDATE ON sale FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger(); }
step move_twin { INSERT INTO shop VALUES (1, 'north'); }
step move_unique { DELETE FROM shop WHERE ctid = '(0,3)'; CREATE UNIQUE INDEX ON shop (id); }
step move_child
{
	CREATE TABLE old_sale () INHERITS (sale);
	INSERT INTO old_sale VALUES (3, 100);
	ALTER TABLE old_sale ADD CONSTRAINT large CHECK (n > 1000) NOT VALID;
	CREATE OR REPLACE VIEW plain AS
		SELECT region, sum(n), max(n) FROM sale JOIN shop ON id = shop WHERE n < 1000 GROUP BY region;
	DO $$ BEGIN PERFORM memo_watch('sale', ARRAY['shop', 'n']); END $$;
}
step move_in { INSERT INTO shop VALUES (3, 'north'); }
step move_valid { DELETE FROM old_sale; ALTER TABLE old_sale VALIDATE CONSTRAINT large; }
step move { UPDATE shop SET region = 'south' WHERE id = 1; }

# An older reader takes the changes out again, and leaves the newer entry alone.
permutation new_read new_read old_begin sell move new_read old_read new_read old_end old_read

# The planner trusts a unique index for rows that are older than it.  No entry keeps that mistake.
permutation move_twin old_begin move_unique old_count old_end new_read new_read

# Nor for a constraint, by which it leaves a child out.
permutation move_child new_read move_in old_begin move_valid old_count old_end new_read

# A writer that was under way counts once it has committed, after one that started later.
permutation new_read sell_begin sell move new_read new_read sell_commit new_read new_read

# A flush leaves an ended entry for the next reader to go on from.  Pruning its changes does not.
permutation new_read sell new_flush new_read sell new_sweep new_read

# An UPDATE that has waited logs the version that it replaced, not the one that it found.
permutation new_read sell_begin sell_more move_sale sell_commit new_read
permutation move_early new_read sell_begin sell_more move_sale sell_commit new_read
