/*
 * changelog.c
 *	  The table ashmemo.changes: which transaction changed which dependency key.
 *
 * Writers only insert, so they never wait for each other.  One row, under
 * HORIZON_KEY, holds the horizon: rows with a lower xid have been pruned.  A
 * reader sees the horizon and the rows under one snapshot, so they agree.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "common/pg_prng.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"

#include "base/compat.h"
#include "base/databases.h"
#include "base/schema.h"
#include "track/log/changelog.h"
#include "track/log/filter.h"

#define HORIZON_KEY ((DepKey) 0)

enum
{
	COLUMN_KEY,
	COLUMN_XID,
	COLUMN_MARK,
	COLUMN_COUNT
};

/*
 * Numbers this backend's invalidations, so that an entry made between two of them
 * knows its place.  The upper half is random, and tells backends apart.
 */
static int64 invalidation_number;

static void
insert_rows(const Change *changes, int count, uint64 xid)
{
	const Schema *schema = schema_get();
	Relation table = table_open(schema->changes, RowExclusiveLock);
	Relation index = index_open(schema->changes_index, RowExclusiveLock);
	CommandId command = GetCurrentCommandId(true);

	for (int i = 0; i < count; i++)
	{
		Datum values[COLUMN_COUNT] = {UInt64GetDatum(changes[i].key), UInt64GetDatum(xid),
									  Int64GetDatum(changes[i].mark)};
		bool nulls[COLUMN_COUNT] = {false, false, changes[i].mark == NO_MARK};
		HeapTuple tuple = heap_form_tuple(RelationGetDescr(table), values, nulls);

		/* Our xids mean nothing to a subscriber. */
		heap_insert(table, tuple, command, HEAP_INSERT_NO_LOGICAL, NULL);
		index_insert(index, values, nulls, &tuple->t_self, table, UNIQUE_CHECK_NO, false, NULL);
		heap_freetuple(tuple);
	}
	index_close(index, NoLock);
	table_close(table, NoLock);
}

/* Log changes under the current top-level transaction. */
void
changelog_append(const Change *changes, int count)
{
	uint64 xid = U64FromFullTransactionId(GetTopFullTransactionId());
	Database *database = database_mine();

	for (int i = 0; i < count; i++)
		filter_raise(changes[i].key, xid);
	insert_rows(changes, count, xid);

	if (database != NULL)
		pg_atomic_fetch_add_u64(&database->unpruned_changes, count);
	database_keep_served();
}

/* Tell a standby's filter of a row, given the unaligned image of its columns. */
void
changelog_replay(const char *columns)
{
	uint64 values[COLUMN_XID + 1];

	memcpy(values, columns, sizeof(values));
	filter_raise(values[COLUMN_KEY], values[COLUMN_XID]);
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

void
changelog_open(LogReader *reader, Snapshot view)
{
	const Schema *schema = schema_get();

	reader->table = table_open(schema->changes, AccessShareLock);
	reader->index = index_open(schema->changes_index, AccessShareLock);

	/* A scan with the view itself would take predicate locks, and writers would run into them. */
	reader->view = view;
	InitNonVacuumableSnapshot(reader->undead, GlobalVisTestFor(reader->table));
	reader->scan = index_beginscan(reader->table, reader->index, &reader->undead, NULL, 2, 0);
	reader->slot = table_slot_create(reader->table, NULL);
	ScanKeyInit(&reader->keys[0], COLUMN_KEY + 1, BTEqualStrategyNumber, F_INT8EQ, 0);
	ScanKeyInit(&reader->keys[1], COLUMN_XID + 1, BTGreaterEqualStrategyNumber, F_INT8GE, 0);
}

/* Have changelog_next() return a key's rows from an xid on, the newest first. */
void
changelog_seek(LogReader *reader, DepKey key, uint64 from)
{
	reader->keys[0].sk_argument = UInt64GetDatum(key);
	reader->keys[1].sk_argument = UInt64GetDatum(from);
	index_rescan(reader->scan, reader->keys, lengthof(reader->keys), NULL, 0);
}

bool
changelog_next(LogReader *reader, uint64 *xid, int64 *mark)
{
	TupleTableSlot *slot = reader->slot;

	do
	{
		if (!index_getnext_slot(reader->scan, BackwardScanDirection, slot))
			return false;
	} while (!table_tuple_satisfies_snapshot(reader->table, slot, reader->view));

	slot_getallattrs(slot);
	*xid = DatumGetUInt64(slot->tts_values[COLUMN_XID]);
	*mark = slot->tts_isnull[COLUMN_MARK] ? NO_MARK : DatumGetInt64(slot->tts_values[COLUMN_MARK]);
	return true;
}

uint64
changelog_horizon(LogReader *reader)
{
	uint64 horizon;
	int64 mark;

	changelog_seek(reader, HORIZON_KEY, 0);
	return changelog_next(reader, &horizon, &mark) ? horizon : 0;
}

void
changelog_close(LogReader *reader)
{
	ExecDropSingleTupleTableSlot(reader->slot);
	index_endscan(reader->scan);
	index_close(reader->index, AccessShareLock);
	table_close(reader->table, AccessShareLock);
}

uint64
changelog_horizon_in(Snapshot view)
{
	LogReader reader;
	uint64 horizon;

	changelog_open(&reader, view);
	horizon = changelog_horizon(&reader);
	changelog_close(&reader);
	return horizon;
}

/* Show the visitor every row below an xid, or without a visitor delete them. */
static void
scan_below(Snapshot view, uint64 below, ChangeVisitor visit, void *arg)
{
	Relation table = table_open(schema_get()->changes, visit ? AccessShareLock : RowExclusiveLock);
	TableScanDesc scan = table_beginscan(table, view, 0, NULL);
	HeapTuple tuple;

	while ((tuple = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		Datum values[COLUMN_COUNT];
		bool nulls[COLUMN_COUNT];

		heap_deform_tuple(tuple, RelationGetDescr(table), values, nulls);
		if (DatumGetUInt64(values[COLUMN_XID]) >= below)
			continue;
		if (visit != NULL)
			visit(DatumGetUInt64(values[COLUMN_KEY]), arg);
		else
			simple_heap_delete(table, &tuple->t_self);
	}
	table_endscan(scan);
	table_close(table, NoLock);
}

void
changelog_visit(Snapshot view, uint64 below, ChangeVisitor visit, void *arg)
{
	scan_below(view, below, visit, arg);
}

/* Move the horizon up, deleting what is below it.  The caller holds LOCK_PRUNE. */
void
changelog_cut(Snapshot view, uint64 horizon)
{
	scan_below(view, horizon, NULL, NULL);
	insert_rows(&(Change){HORIZON_KEY, NO_MARK}, 1, horizon);
}
