/*
 * changelog.c
 *	  The table ashmemo.changes: which transaction changed which dependency key.
 *
 * It has what comes without rows: manual invalidations, stored values and the
 * streams of folds.  One row, under HORIZON_KEY, holds the horizon of both logs:
 * rows with a lower xid have been pruned.  A reader sees the horizon and the
 * rows under one snapshot, so they agree.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "common/pg_prng.h"
#include "utils/rel.h"

#include "base/databases.h"
#include "base/schema.h"
#include "base/upgrade.h"
#include "track/log/changelog.h"
#include "track/log/filter.h"

#define LOG_MARK 2

/*
 * Numbers this backend's invalidations, so that an entry made between two of them
 * knows its place.  The upper half is random, and tells backends apart.
 */
static int64 invalidation_number;

static void
insert_change(Change change, uint64 xid)
{
	Relation log = table_open(schema_get()->changes, RowExclusiveLock);
	HeapTuple row = heap_form_tuple(
		RelationGetDescr(log),
		(Datum[]){UInt64GetDatum(change.key), UInt64GetDatum(xid), Int64GetDatum(change.mark)},
		(bool[]){false, false, change.mark == NO_MARK});

	log_insert(log, row);
	heap_freetuple(row);
	table_close(log, NoLock);
}

/* Count rows of either log toward the next pruning. */
void
changelog_count(int rows)
{
	Database *database = database_mine();

	if (database != NULL)
		pg_atomic_fetch_add_u64(&database->unpruned_changes, rows);
	database_keep_served();
}

/* Log changes under the current top-level transaction. */
void
changelog_append(const Change *changes, int count)
{
	uint64 xid = U64FromFullTransactionId(GetTopFullTransactionId());

	if (old_library_may_run())
		upgrade_disable_old_filter();
	for (int i = 0; i < count; i++)
	{
		filter_raise(changes[i].key, PART_WHOLE, xid);
		insert_change(changes[i], xid);
	}
	changelog_count(count);
}

/* Tell a standby's filter of a row, given the unaligned image of its columns. */
void
changelog_replay(const char *columns)
{
	filter_raise(log_column(columns, LOG_SUBJECT), PART_WHOLE, log_column(columns, LOG_XID));
}

/* Log a user's invalidation now, so that it follows savepoints and binds this transaction too. */
void
changelog_invalidate(const DepKey *keys, int count)
{
	int64 mark = invalidation_number = changelog_last_invalidation() + 1;
	Change *changes = palloc((2 * count + 1) * sizeof(Change));
	int logged = 0;

	for (int i = 0; i < count; i++)
	{
		changes[logged++] = (Change){keys[i], mark};
		if (depkey_family(keys[i]) != keys[i])
			changes[logged++] = (Change){depkey_family(keys[i]), mark};
	}
	changes[logged++] = (Change){depkey_any_invalidation(), mark};

	changelog_append(changes, logged);
	pfree(changes);
	database_request_upkeep_at_commit();
}

int64
changelog_last_invalidation(void)
{
	if (invalidation_number == 0)
		invalidation_number = (int64) (pg_prng_uint64(&pg_global_prng_state) >> 34 | 1) << 32;
	return invalidation_number;
}

/* The next row of those that log_seek() chose, the newest first. */
bool
changelog_next(LogReader *reader, uint64 *xid, int64 *mark)
{
	TupleTableSlot *row = reader->slot;

	if (!log_next(reader, BackwardScanDirection))
		return false;
	*xid = DatumGetUInt64(row->tts_values[LOG_XID]);
	*mark = row->tts_isnull[LOG_MARK] ? NO_MARK : DatumGetInt64(row->tts_values[LOG_MARK]);
	return true;
}

/* The horizon, or a number of the caller's choice if the log cannot be read now. */
static uint64
read_horizon(Snapshot view, uint64 otherwise)
{
	LogReader reader;
	uint64 horizon;
	int64 mark;

	if (!log_open(&reader, schema_get()->changes, view))
		return otherwise;
	log_seek(&reader, HORIZON_KEY, 0, LAST_XID);
	if (!changelog_next(&reader, &horizon, &mark))
		horizon = 0;
	log_close(&reader);
	return horizon;
}

/* An xid below which the logs have certainly been pruned. */
uint64
changelog_horizon_in(Snapshot view)
{
	return read_horizon(view, 0);
}

/* Do the logs certainly have all changes from this xid on? */
bool
changelog_reaches(Snapshot view, uint64 xid)
{
	return read_horizon(view, PG_UINT64_MAX) <= xid;
}

static void
note_change(const char *columns, void *found)
{
	*(bool *) found |= log_column(columns, LOG_SUBJECT) != HORIZON_KEY;
}

/* Move the horizon up, deleting what is below it in both logs.  The caller holds LOCK_PRUNE. */
void
changelog_cut(Snapshot view, uint64 horizon)
{
	const Schema *schema = schema_get();
	bool found =
		!schema_is_outdated(schema) && log_delete_below(schema->changed_rows, view, horizon) > 0;

	/* An idle database is not to get a new horizon, and a dead row, at each pruning. */
	if (!found)
		log_visit_below(schema->changes, view, horizon, note_change, &found);
	if (!found)
		return;
	(void) log_delete_below(schema->changes, view, horizon);
	insert_change((Change){HORIZON_KEY, NO_MARK}, horizon);
}
