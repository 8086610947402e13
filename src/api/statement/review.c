/*
 * review.c
 *	  The worker's part in the accounts of the mode "auto".
 *
 * What a table's writers have spent on logging is shared out among the shapes that
 * read it, if it is watched for statements' sake.  A shape's share grows with what
 * it has saved, so all of them stay while together they save more than that.
 *
 * A shape that was let go gives up its entries, since they would keep their
 * tables watched.  A pruning then ends the watches that nothing else needs.
 */
#include "postgres.h"

#include "catalog/pg_type.h"

#include "api/statement/accounts.h"
#include "api/statement/review.h"
#include "api/statement/statement.h"
#include "base/sql.h"
#include "cache/row.h"
#include "worker/flush.h"
#include "worker/sweep.h"
#include "worker/watch_upkeep.h"

/* One shape, since its last review. */
typedef struct Reviewed
{
	Shape *shape;
	Period period;
	double share; /* of its tables' logging, in microseconds */
} Reviewed;

static void
remove_entries(const List *shape_names)
{
	Hashes hashes = {0};
	TimestampTz *inserted_at;
	SqlRows rows;
	Batch batch;

	batch_begin(&batch);
	rows = sql_run("SELECT hash, inserted_at FROM ashmemo.entries "
				   "WHERE calculation_name = $1 AND resource = ANY ($2)",
				   SQL_ARGUMENTS(sql_text(STATEMENT_CALCULATION),
								 sql_datum(TEXTARRAYOID, strings_to_array(shape_names))));
	inserted_at = MemoryContextAllocHuge(batch.outer, rows.count * sizeof(TimestampTz));
	for (int64 i = 0; i < rows.count; i++)
	{
		hashes_add(&hashes, DatumGetUInt64(sql_value(&rows, i, 1, NULL)), batch.outer);
		inserted_at[i] = DatumGetTimestampTz(sql_value(&rows, i, 2, NULL));
	}
	batch_end(&batch);

	(void) remove_rows(&hashes, inserted_at);
}

static void
share_out(Oid relation, Reviewed *all, int count)
{
	double saved = 0;
	int readers = 0;

	for (Reviewed *one = all; one < all + count; one++)
		if (period_logging(&one->period, relation) > 0)
		{
			saved += (double) one->period.saved;
			readers++;
		}

	/* The even part lets go of a shape that saves nothing, and has no misses to show it. */
	for (Reviewed *one = all; one < all + count; one++)
	{
		double logging = (double) period_logging(&one->period, relation);

		if (logging > 0)
			one->share +=
				logging * ((double) one->period.saved + logging / readers) / (saved + logging);
	}
}

static void
charge_for_writers(const List *shapes)
{
	Reviewed *all = palloc0((list_length(shapes) + 1) * sizeof(Reviewed));
	List *tables = NIL;
	int count = 0;
	ListCell *cell;

	foreach (cell, shapes)
		if (account_close_period(lfirst(cell), &all[count].period))
			all[count++].shape = lfirst(cell);
	if (count > 0)
		tables = watches_brief_tables();
	foreach (cell, tables)
		share_out(lfirst_oid(cell), all, count);
	for (Reviewed *one = all; one < all + count; one++)
		account_writers(one->shape, (int64) one->share, one->period.saved);
}

/* Call outside a transaction.  True if watches may have become needless. */
bool
review_shapes(void)
{
	List *let_go = NIL;
	List *tables = NIL;
	List *shapes;
	ListCell *cell;
	Batch batch;

	batch_begin(&batch);
	shapes = shapes_list();
	charge_for_writers(shapes);
	MemoryContextSwitchTo(batch.outer);
	foreach (cell, shapes)
		if (account_gives_up_entries(lfirst(cell), &tables))
			let_go = lappend(let_go, shape_name(lfirst(cell)));
	MemoryContextSwitchTo(batch.memory);
	foreach (cell, tables)
		watches_expire_brief(lfirst_oid(cell));
	batch_end(&batch);

	if (let_go != NIL)
	{
		flush_pending(false);
		remove_entries(let_go);
	}
	return tables != NIL;
}
