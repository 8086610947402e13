/*
 * sweep.c
 *	  Removing rows that nobody can use any more.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/memutils.h"

#include "base/settings.h"
#include "base/sql.h"
#include "worker/sweep.h"

static void
remove_row(Batch *batch, uint64 hash, const TimestampTz *evicted, Removal *removal)
{
	Reason reason = REASON_NONE;
	Claim claim;

	if (!table_claim(&batch->table, hash, false, &claim))
	{
		removal->busy++;
		return;
	}
	if (claim.occupied && evicted == NULL)
		reason = row_reason_to_go(&claim.row, batch->snapshot);
	else if (claim.occupied && row_int(&claim.row, COLUMN_INSERTED_AT) == *evicted)
		reason = REASON_SIZE_LIMIT;
	if (reason == REASON_NONE)
	{
		table_release(&claim);
		return;
	}
	table_evict(&claim, reason);
	removal->removed++;
}

/*
 * Remove rows in batches, each if it has a reason to go.  Or evict them, given
 * the inserted_at of each, so that one which was replaced meanwhile stays.
 */
Removal
remove_rows(const Hashes *hashes, const TimestampTz *evicted)
{
	Removal removal = {0};

	for (int64 position = 0; position < hashes->count;)
	{
		int64 end = Min(hashes->count, position + settings.sweep_batch);
		Batch batch;

		batch_begin(&batch);
		for (; position < end; position++)
		{
			CHECK_FOR_INTERRUPTS();
			remove_row(&batch, hashes->items[position], evicted != NULL ? &evicted[position] : NULL,
					   &removal);
		}
		batch_end(&batch);
	}
	return removal;
}

/* Read the whole table, and remove the expired and invalid rows that pass the filter, if any. */
Removal
sweep_dead(RowFilter filter, void *arg)
{
	Hashes dead = {0};
	MemoryContext per_row;
	TableScanDesc scan;
	HeapTuple tuple;
	Batch batch;

	batch_begin(&batch);
	per_row = AllocSetContextCreate(batch.memory, "ashmemo row", ALLOCSET_DEFAULT_SIZES);
	scan = table_beginscan(batch.table.relation, batch.snapshot, 0, NULL);
	while ((tuple = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		Row row;

		MemoryContextSwitchTo(per_row);
		row_from_tuple(&row, tuple, RelationGetDescr(batch.table.relation));
		if ((filter == NULL || filter(&row, arg)) &&
			row_reason_to_go(&row, batch.snapshot) != REASON_NONE)
			hashes_add(&dead, row_int(&row, COLUMN_HASH), batch.outer);
		MemoryContextSwitchTo(batch.memory);
		MemoryContextReset(per_row);
	}
	table_endscan(scan);
	batch_end(&batch);
	return remove_rows(&dead, NULL);
}

/* The TTL sweep.  Pruning sees to the rows that are invalid. */
int64
sweep_expired(void)
{
	Hashes expired = {0};
	SqlRows result;
	int64 removed;
	bool none;
	Datum hashes;
	Batch batch;

	batch_begin(&batch);
	result = sql_run("SELECT array_agg(hash) FROM ashmemo.entries WHERE expires_at <= $1",
					 SQL_ARGUMENTS(sql_datum(TIMESTAMPTZOID, TimestampTzGetDatum(clock_now()))));
	hashes = sql_value(&result, 0, 1, &none);
	if (!none)
	{
		ArrayType *array;

		MemoryContextSwitchTo(batch.outer);
		array = DatumGetArrayTypePCopy(hashes);
		expired = (Hashes){(uint64 *) ARR_DATA_PTR(array), ARR_DIMS(array)[0]};
	}
	batch_end(&batch);

	removed = remove_rows(&expired, NULL).removed;
	log_sweep("ttl", removed);
	return removed;
}

void
log_sweep(const char *kind, int64 removed)
{
	if (settings.log_events && shared_attach())
		ereport(LOG, (errmsg("ashmemo sweep: kind=%s %s=" INT64_FORMAT " memory=" UINT64_FORMAT,
							 kind, strcmp(kind, "ttl") == 0 ? "expired" : "evicted", removed,
							 pg_atomic_read_u64(&shared->entry_bytes)),
					  errhidestmt(true), errhidecontext(true)));
}
