/*
 * watch_upkeep.c
 *	  Ending the watches that nothing needs, and bringing back those that users pinned.
 *
 * Each change is a transaction with a short lock timeout.  One that fails is
 * tried again with the next pruning.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/guc.h"

#include "base/guard.h"
#include "base/settings.h"
#include "base/sql.h"
#include "track/catalog/root.h"
#include "track/write/triggers.h"
#include "track/write/watch.h"
#include "worker/batch.h"
#include "worker/watch_upkeep.h"

/* The watch in a result's first three columns, in the memory that outlasts the batch. */
static WantedWatch *
watch_in_row(const Batch *batch, const SqlRows *rows, int64 row)
{
	WantedWatch *watch = MemoryContextAlloc(batch->outer, sizeof(WantedWatch));

	*watch = (WantedWatch){DatumGetObjectId(sql_value(rows, row, 1, NULL)),
						   {DatumGetInt16(sql_value(rows, row, 2, NULL)),
							DatumGetInt16(sql_value(rows, row, 3, NULL))}};
	return watch;
}

static List *
keep_watch(const Batch *batch, List *list, WantedWatch *watch)
{
	MemoryContext context = MemoryContextSwitchTo(batch->outer);

	list = lappend(list, watch);
	MemoryContextSwitchTo(context);
	return list;
}

static void
change_each(const List *watches, GuardedStep change)
{
	ListCell *cell;
	Batch batch;

	foreach (cell, watches)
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
	WantedWatch *idle = arg;

	/* memo_watch() may have come first. */
	if (!watch_is_pinned(idle->relation, idle->watch))
		watch_detach(idle->relation, &idle->watch);
}

/* Renew the watches that entries need, given as root_id()s, and end those idle for too long. */
void
watches_end_idle(KeySet *needed)
{
	TimestampTz now = clock_now();
	List *idle = NIL;
	SqlRows rows;
	Batch batch;

	keyset_compact(needed);
	batch_begin(&batch);
	rows = sql_run("SELECT relation, attnum, order_attnum, "
				   "       NOT pinned AND needed_at < $1 - $2 * interval '1 s' "
				   "       OR NOT EXISTS (SELECT FROM pg_class WHERE oid = relation) "
				   "FROM ashmemo.watches",
				   SQL_ARGUMENTS(sql_datum(TIMESTAMPTZOID, TimestampTzGetDatum(now)),
								 sql_datum(INT4OID, Int32GetDatum(settings.watch_idle_s))));
	for (int64 i = 0; i < rows.count; i++)
	{
		WantedWatch *watch = watch_in_row(&batch, &rows, i);
		Root root = root_of(ROOT_READ, watch->relation);

		root.column = watch->watch.column;
		root.order = watch->watch.order;
		if (keyset_contains(needed, root_id(root)))
			watch_renew(watch->relation, watch->watch, now);
		else if (DatumGetBool(sql_value(&rows, i, 4, NULL)))
			idle = keep_watch(&batch, idle, watch);
	}
	batch_end(&batch);

	change_each(idle, detach);
}

static void
attach(void *arg)
{
	WantedWatch *lost = arg;

	/* memo_unwatch() may have come first. */
	if (watch_is_pinned(lost->relation, lost->watch))
		watch_attach(lost->relation, lost->watch, true);
}

/* pg_upgrade keeps our table of watches, but not their triggers. */
void
watches_restore_pinned(void)
{
	List *lost = NIL;
	SqlRows rows;
	Batch batch;

	batch_begin(&batch);
	rows =
		sql_run("SELECT relation, attnum, order_attnum FROM ashmemo.watches WHERE pinned", 0, NULL);
	for (int64 i = 0; i < rows.count; i++)
	{
		WantedWatch *watch = watch_in_row(&batch, &rows, i);
		Watches present = watches_read(watch->relation);

		if (!watches_contain(&present, watch->watch))
			lost = keep_watch(&batch, lost, watch);
	}
	batch_end(&batch);

	change_each(lost, attach);
}
