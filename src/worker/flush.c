/*
 * flush.c
 *	  Writing entries and touches behind, from shared memory to the table.
 *
 * An entry stays dirty until its row has committed.  Each batch holds
 * LOCK_FLUSH, so that memo_flush() does not take another's uncommitted rows
 * for those of a user and pass them by.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "utils/memutils.h"

#include "base/databases.h"
#include "base/locks.h"
#include "base/settings.h"
#include "base/sql.h"
#include "cache/departure.h"
#include "cache/memory.h"
#include "cache/store.h"
#include "worker/batch.h"
#include "worker/flush.h"
#include "worker/standbys.h"

/* A touch rewrites a row and its index entries, so an unasked flush writes only this many. */
#define TOUCHES_PER_FLUSH 256

#define BYTES_PER_BATCH ((Size) 32 * 1024 * 1024)

typedef struct Written
{
	uint64 hash;
	TimestampTz inserted_at;
} Written;

static Usage
usage_of(const Resident *resident)
{
	return (Usage){resident->accessed_at, resident->touches};
}

static bool
is_row_of(const Claim *claim, const Entry *entry)
{
	return claim->occupied && row_int(&claim->row, COLUMN_INSERTED_AT) == entry->inserted_at;
}

/* An entry that ended before it reached the table leaves like any other. */
static void
discard(uint64 hash, const Resident *resident, Reason reason)
{
	Row row;

	memory_drop(hash, resident->entry->inserted_at);
	row_from_entry(&row, hash, entry_without_value(resident->entry), usage_of(resident));
	departure_count(&row, reason);
	departure_announce(&row, reason);
}

/* Put the entry in place of the claimed row, and release the claim. */
static void
replace_row(Batch *batch, Claim *claim, const Resident *resident)
{
	const Entry *entry = resident->entry;
	bool is_stored = claim->occupied && row_kind(&claim->row) == ENTRY_STORED;
	bool is_awaited = claim->occupied && departure_is_awaited(&claim->row);
	Reason reason = REASON_NONE;

	if (is_stored || is_awaited)
		reason = entry->inserted_at >= row_int(&claim->row, COLUMN_EXPIRES_AT)
					 ? REASON_EXPIRED
					 : row_reason_to_go(&claim->row, batch->snapshot);

	/* What memo_set stored cannot be computed again. */
	if (is_stored && reason == REASON_NONE)
	{
		table_release(claim);
		memory_drop(claim->hash, entry->inserted_at);
		return;
	}

	table_put(claim, entry, usage_of(resident));
	table_release(claim);
	if (is_awaited)
		departure_announce(&claim->row, reason != REASON_NONE ? reason : REASON_CHANGED);
}

/* False if the entry stays dirty: an open transaction has the row, or it is stale but of use. */
static bool
write_resident(Batch *batch, uint64 hash, Resident *resident, bool in_memory)
{
	Verdict verdict = VERDICT_HOLDS;
	Ending ending = {0};
	Claim claim;

	if (!table_claim(&batch->table, hash, false, &claim))
		return false;

	/* After the claim, so that a memo_set or memo_delete that has committed is seen. */
	if (resident->dirty && !is_row_of(&claim, resident->entry))
		verdict =
			proof_check_log(entry_proof(resident->entry), &resident->proven, NULL, NULL, &ending);

	if (is_row_of(&claim, resident->entry))
	{
		if (resident->touches > 0)
			table_touch(&claim, usage_of(resident));
	}
	else if (!resident->dirty)
		memory_drop(hash, resident->entry->inserted_at);
	else if (verdict == VERDICT_HOLDS)
	{
		replace_row(batch, &claim, resident);
		return true;
	}

	table_release(&claim);
	if (in_memory && ending.exact_at != 0 && clock_now() < resident->entry->expires_at)
		return false;
	if (verdict != VERDICT_HOLDS)
		discard(hash, resident, reason_of_verdict(verdict));
	return true;
}

static void
begin_flush_batch(Batch *batch)
{
	LOCKTAG tag = lock_tag(LOCK_FLUSH, 0);

	batch_begin(batch);
	(void) LockAcquire(&tag, ExclusiveLock, false, false);
}

/* Write from a position on, and return the position reached. */
static int64
flush_batch(const Hashes *hashes, int64 position, Written *written)
{
	int64 end = Min(hashes->count, position + settings.sweep_batch);
	int count = 0;
	Size bytes = 0;
	Batch batch;

	begin_flush_batch(&batch);
	for (; position < end && bytes < BYTES_PER_BATCH; position++)
	{
		uint64 hash = hashes->items[position];
		Resident resident;

		CHECK_FOR_INTERRUPTS();
		if (!memory_get(hash, &resident, true))
			continue;
		bytes += resident.entry->size;
		if (!write_resident(&batch, hash, &resident, true))
			database_request_upkeep();
		else if (resident.dirty)
			written[count++] = (Written){hash, resident.entry->inserted_at};
	}
	batch_end(&batch);

	/* A user's transaction may yet roll back. */
	if (!batch.own_transaction)
		return position;
	batch_begin(&batch);
	for (int i = 0; i < count; i++)
		memory_mark_clean(written[i].hash, written[i].inserted_at);
	batch_end(&batch);
	return position;
}

/* Add all touched entries, or else a fair sample of them unless a standby would pay for it. */
static void
add_touched(Hashes *hashes, bool every_touch, MemoryContext memory)
{
	Hashes touched = memory_select(SELECT_TOUCHED, CurrentMemoryContext);
	int64 count = every_touch ? touched.count : Min(touched.count, TOUCHES_PER_FLUSH);
	uint64 first = pg_prng_uint32(&pg_global_prng_state);

	if (!every_touch && count > 0 && standby_lacks_feedback())
		return;
	for (int64 i = 0; i < count; i++)
		hashes_add(hashes, touched.items[(first + i) % touched.count], memory);
	if (count < touched.count)
		database_request_upkeep();
}

/* Before we first add to the table, note how long its rows last.  See cache/memory.c. */
static void
note_inherited_rows(void)
{
	Database *database = database_mine();
	SqlRows result;
	Datum latest;
	bool none;

	if (database == NULL || pg_atomic_read_u64(&database->inherited_until) != 0)
		return;
	result = sql_run("SELECT max(expires_at) FROM ashmemo.entries WHERE kind <> 's'", 0, NULL);
	latest = sql_value(&result, 0, 1, &none);
	atomic_raise(&database->inherited_until, none ? 1 : Max(DatumGetTimestampTz(latest), 1));
}

void
flush_pending(bool every_touch)
{
	Written *written = palloc(settings.sweep_batch * sizeof(Written));
	Hashes hashes;
	Batch batch;

	/* The lock makes us wait for touches that another flush has taken. */
	begin_flush_batch(&batch);
	if (batch.own_transaction)
		note_inherited_rows();
	hashes = memory_select(SELECT_DIRTY, batch.outer);
	add_touched(&hashes, every_touch, batch.outer);
	batch_end(&batch);

	for (int64 position = 0; position < hashes.count;)
		position = flush_batch(&hashes, position, written);
}

/* Write an entry that shared memory cannot hold. */
int64
ashmemo_task_store(const void *request, Size size)
{
	StoreRequest *store = unconstify(void *, request);
	Resident resident = {.entry = &store->entry,
						 .proven = store->proven,
						 .accessed_at = store->entry.inserted_at,
						 .dirty = true};
	Batch batch;

	begin_flush_batch(&batch);
	if (!write_resident(&batch, store->hash, &resident, false))
		ereport(ERROR, (errcode(ERRCODE_LOCK_NOT_AVAILABLE), errmsg("the entry's row is in use")));
	batch_end(&batch);
	database_request_upkeep();
	return 1;
}
