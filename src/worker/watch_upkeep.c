/*
 * watch_upkeep.c
 *	  Ending the watches that nothing needs, and bringing back those that users pinned.
 *
 * Each table's change is a transaction with a short lock timeout.  One that fails
 * is tried again with the next pruning.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/guc.h"

#include "base/guard.h"
#include "base/settings.h"
#include "base/sql.h"
#include "base/upgrade.h"
#include "track/write/triggers.h"
#include "track/write/watch_request.h"
#include "worker/batch.h"
#include "worker/standbys.h"
#include "worker/watch_upkeep.h"

/* Some watches of one table. */
typedef struct TableWatches
{
	Oid relation;
	int count;
	Watch *items;
} TableWatches;

/* Add to a set the watch_id() of each watch that a proof relies on. */
void
watches_note_needed(NeededWatches *all, const Proof *proof, MemoryContext memory)
{
	KeySet *needed = (proof->flags & PROOF_BRIEF_WATCHES) != 0 ? &all->brief : &all->lasting;
	const ProofTables *tables = proof_tables(proof);
	const Root *roots = proof_roots(proof);

	for (int i = 0; i < proof->root_count; i++)
		if (roots[i].kind == ROOT_READ)
			keyset_add(needed, watch_id(roots[i].oid, root_watch(roots[i])), memory);
	foreach_read (read, tables)
	{
		for (int i = 0; i < read->column_count; i++)
			keyset_add(needed, watch_id(read->relation, WATCH_COLUMN(read_columns(read)[i])),
					   memory);
		if ((read->flags & READ_VERSIONS) != 0)
			keyset_add(needed, watch_id(read->relation, WATCH_COLUMN(ROW_VERSION)), memory);
		if ((read->flags & READ_KEYED) != 0)
			keyset_add(needed, watch_id(read->relation, WATCH_KEY(read_first_set(read)->column)),
					   memory);
	}
}

/* The watch in a result's first three columns. */
static uint64
watch_in_row(const SqlRows *rows, int64 row)
{
	return watch_id(DatumGetObjectId(sql_value(rows, row, 1, NULL)),
					(Watch){DatumGetInt16(sql_value(rows, row, 2, NULL)),
							DatumGetInt16(sql_value(rows, row, 3, NULL))});
}

/* Turn a set of watch_id()s into a list of TableWatches. */
static List *
by_table(KeySet *ids)
{
	TableWatches *table = NULL;
	List *tables = NIL;
	Watch *items;

	keyset_compact(ids);
	items = palloc((ids->count + 1) * sizeof(Watch));
	for (int i = 0; i < ids->count; i++)
	{
		WantedWatch next = watch_from_id(ids->keys[i]);

		if (table == NULL || table->relation != next.relation)
		{
			table = palloc(sizeof(TableWatches));
			*table = (TableWatches){next.relation, 0, items + i};
			tables = lappend(tables, table);
		}
		table->items[table->count++] = next.watch;
	}
	return tables;
}

static void
change_each_table(KeySet *ids, GuardedStep change)
{
	List *tables = by_table(ids);
	ListCell *cell;
	Batch batch;

	foreach (cell, tables)
	{
		batch_begin(&batch);
		(void) set_config_option("lock_timeout", WATCH_LOCK_TIMEOUT, PGC_SUSET, PGC_S_SESSION,
								 GUC_ACTION_LOCAL, true, 0, false);
		(void) guard_subtransaction(change, lfirst(cell), DEBUG1, "change a watch");
		batch_end(&batch);
	}
}

static void
detach(void *arg)
{
	TableWatches *idle = arg;

	watches_detach(idle->relation, idle->items, idle->count);
}

static void
renew(KeySet *ids, TimestampTz needed_at, TimestampTz before)
{
	List *tables = by_table(ids);
	ListCell *cell;

	foreach (cell, tables)
	{
		const TableWatches *table = lfirst(cell);

		watches_renew(table->relation, table->items, table->count, needed_at, before);
	}
}

#define BRIEF_WATCHES "NOT pinned AND needed_at <= $1"
#define BRIEF_ARGUMENT sql_datum(TIMESTAMPTZOID, TimestampTzGetDatum(brief_need_at(clock_now())))

/* The OIDs of the tables with a watch that only statements need. */
List *
watches_brief_tables(void)
{
	SqlRows rows = sql_run("SELECT DISTINCT relation FROM ashmemo.watches WHERE " BRIEF_WATCHES,
						   SQL_ARGUMENTS(BRIEF_ARGUMENT));
	List *tables = NIL;

	for (int64 i = 0; i < rows.count; i++)
		tables = lappend_oid(tables, DatumGetObjectId(sql_value(&rows, i, 1, NULL)));
	return tables;
}

/* Have the next pruning end such watches of a table, unless it finds an entry that needs them. */
void
watches_expire_brief(Oid relation)
{
	sql_run("UPDATE ashmemo.watches SET needed_at = needed_at - interval '1 min' "
			"WHERE ctid = ANY (ARRAY(SELECT ctid FROM ashmemo.watches "
			"  WHERE " BRIEF_WATCHES " AND relation = $2 FOR UPDATE SKIP LOCKED))",
			SQL_ARGUMENTS(BRIEF_ARGUMENT, sql_datum(OIDOID, ObjectIdGetDatum(relation))));
}

/* Renew the watches that entries need, and end those that have been idle for too long. */
void
watches_end_idle(NeededWatches *needed)
{
	TimestampTz now = clock_now();
	KeySet idle = {0};
	SqlRows rows;
	Batch batch;

	batch_begin(&batch);
	keyset_compact(&needed->brief);
	if (standby_lacks_feedback())
		renew(&needed->lasting, now, now - settings.watch_idle_s * USECS_PER_SEC / 2);
	else
	{
		renew(&needed->lasting, now, now);
		renew(&needed->brief, brief_need_at(now), brief_need_at(now));
	}
	rows = sql_run("SELECT relation, attnum, order_attnum FROM ashmemo.watches "
				   "WHERE NOT pinned AND needed_at < $1 - $2 * interval '1 s' "
				   "   OR NOT EXISTS (SELECT FROM pg_class WHERE oid = relation)",
				   SQL_ARGUMENTS(sql_datum(TIMESTAMPTZOID, TimestampTzGetDatum(now)),
								 sql_datum(INT4OID, Int32GetDatum(settings.watch_idle_s))));
	for (int64 i = 0; i < rows.count && !upgrade_is_pending(); i++)
		if (!keyset_contains(&needed->brief, watch_in_row(&rows, i)))
			keyset_add(&idle, watch_in_row(&rows, i), batch.outer);
	batch_end(&batch);

	change_each_table(&idle, detach);
}

static void
restore(void *lost)
{
	watches_restore(((TableWatches *) lost)->relation);
}

/* pg_upgrade keeps our table of watches, but not their triggers. */
void
watches_restore_pinned(void)
{
	KeySet lost = {0};
	SqlRows rows;
	Batch batch;

	batch_begin(&batch);
	rows =
		sql_run("SELECT relation, attnum, order_attnum FROM ashmemo.watches WHERE pinned", 0, NULL);
	for (int64 i = 0; i < rows.count && !upgrade_is_pending(); i++)
	{
		WantedWatch pinned = watch_from_id(watch_in_row(&rows, i));

		if (!watches_contain(watches_of(pinned.relation), pinned.watch))
			keyset_add(&lost, watch_in_row(&rows, i), batch.outer);
	}
	batch_end(&batch);

	change_each_table(&lost, restore);
}
