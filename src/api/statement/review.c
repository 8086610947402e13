/*
 * review.c
 *	  The worker's part in the accounts of the mode "auto".
 *
 * A shape that was let go gives up its entries, since they would keep their
 * tables watched.  The next pruning then ends the watches that nothing needs.
 */
#include "postgres.h"

#include "catalog/pg_type.h"

#include "api/statement/accounts.h"
#include "api/statement/review.h"
#include "api/statement/statement.h"
#include "base/sql.h"
#include "cache/row.h"
#include "worker/sweep.h"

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

/* Call outside a transaction, once new entries have reached the table. */
void
review_shapes(void)
{
	List *let_go = NIL;
	List *shapes;
	ListCell *cell;
	Batch batch;

	batch_begin(&batch);
	MemoryContextSwitchTo(batch.outer);
	shapes = shapes_list();
	batch_end(&batch);

	foreach (cell, shapes)
		if (account_gives_up_entries(lfirst(cell)))
			let_go = lappend(let_go, shape_name(lfirst(cell)));
	if (let_go != NIL)
		remove_entries(let_go);
}
