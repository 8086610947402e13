/*
 * table.c
 *	  The table tier: finding and changing rows of ashmemo.entries.
 *
 * Rows are changed below the executor, always in their newest version, so that
 * a worker's touch cannot give a REPEATABLE READ caller a serialization error.
 * A claim makes that safe: it holds LOCK_ROW while it checks that no open
 * transaction has changed the row, and until its own change is in the heap.
 *
 * AFTER triggers hear of rows that come and go, since pg_repack would lose the
 * changes that its trigger misses.  They do not hear of touches.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "commands/trigger.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"

#include "base/compat.h"
#include "base/locks.h"
#include "base/schema.h"
#include "cache/stats.h"
#include "cache/table.h"
#include "track/log/changelog.h"

/* A dirty snapshot is left saying who is changing the row that was found. */
static bool
find_in(Relation relation, uint64 hash, Snapshot snapshot, Row *row)
{
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&key, COLUMN_HASH + 1, BTEqualStrategyNumber, F_INT8EQ, UInt64GetDatum(hash));
	table_load_indexes(relation);
	scan = systable_beginscan(relation, relation->rd_pkindex, true, snapshot, 1, &key);
	tuple = systable_getnext(scan);
	if (tuple != NULL)
		row_from_tuple(row, tuple, RelationGetDescr(relation));
	systable_endscan(scan);
	return tuple != NULL;
}

/*
 * False also if someone has the table locked, say for VACUUM FULL, and we do
 * not.  Our lock stays, for the sake of the row's TOAST pointers.
 */
bool
table_find(uint64 hash, Snapshot snapshot, Row *row)
{
	Oid oid = schema_get()->entries;
	Relation relation;
	bool found;

	if (!ConditionalLockRelationOid(oid, AccessShareLock))
		return false;
	relation = table_open(oid, NoLock);
	found = find_in(relation, hash, snapshot, row);
	table_close(relation, NoLock);
	return found;
}

/* Pruning removes every row that does not hold up to the horizon, so a row that is there does. */
uint64
row_proven(const Proof *proof, Snapshot snapshot)
{
	uint64 horizon = changelog_horizon_in(snapshot);

	return Max(proof->xmin, horizon);
}

/* What the log says of a row, as the snapshot that found it sees both. */
Verdict
row_verdict(const Row *row, Snapshot snapshot)
{
	const Proof *proof = row_proof(row);
	uint64 proven;

	if (proof == NULL)
		return VERDICT_CHANGED;
	if (proof_undisturbed_since(proof, proof->xmin, filter_catch_up()))
		return VERDICT_HOLDS;
	proven = row_proven(proof, snapshot);
	return proof_check_log(proof, &proven, NULL, snapshot, NULL);
}

void
table_begin(Table *table)
{
	table->relation = table_open(schema_get()->entries, RowExclusiveLock);
	table->estate = CreateExecutorState();
	table->indexes = makeNode(ResultRelInfo);
	table->slot = MakeSingleTupleTableSlot(RelationGetDescr(table->relation), &TTSOpsHeapTuple);
	InitResultRelInfo(table->indexes, table->relation, 0, NULL, 0);
	ExecOpenIndices(table->indexes, false);
}

void
table_end(Table *table)
{
	ExecCloseIndices(table->indexes);
	ExecDropSingleTupleTableSlot(table->slot);
	ExecResetTupleTable(table->estate->es_tupleTable, false);
	ExecCloseResultRelations(table->estate);
	FreeExecutorState(table->estate);
	table_close(table->relation, NoLock);
	CommandCounterIncrement();
}

/* Without wait, false if an open transaction has changed the row. */
bool
table_claim(Table *table, uint64 hash, bool wait, Claim *claim)
{
	LOCKTAG tag = lock_tag(LOCK_ROW, hash);

	/* Our own earlier change to the row must be visible to this one. */
	CommandCounterIncrement();
	claim->table = table;
	claim->hash = hash;
	for (;;)
	{
		SnapshotData dirty;
		TransactionId other = InvalidTransactionId;

		InitDirtySnapshot(dirty);
		(void) LockAcquire(&tag, ExclusiveLock, false, false);
		claim->occupied = find_in(table->relation, hash, &dirty, &claim->row);
		if (claim->occupied)
			other = TransactionIdIsValid(dirty.xmin) ? dirty.xmin : dirty.xmax;
		if (!TransactionIdIsValid(other))
			return true;

		table_release(claim);
		if (!wait)
			return false;
		XactLockTableWait(other, NULL, NULL, XLTW_None);
	}
}

void
table_release(Claim *claim)
{
	LOCKTAG tag = lock_tag(LOCK_ROW, claim->hash);

	ExecClearTuple(claim->table->slot);
	LockRelease(&tag, ExclusiveLock, false);
}

static void
fill_slot(Table *table, Row *row)
{
	ExecStoreHeapTuple(heap_form_tuple(RelationGetDescr(table->relation), row->values, row->nulls),
					   table->slot, false);
}

static void
index_slot(Table *table)
{
	(void) ExecInsertIndexTuples(table->indexes, table->slot, table->estate, false, false, NULL,
								 NIL, false);
}

static void
count_row(const Row *row, int sign)
{
	occupancy_add(TextDatumGetCString(row->values[COLUMN_CACHE]), sign,
				  sign * row_int(row, COLUMN_BYTES));
}

/* Fire the AFTER triggers for a deleted row, or else for the one in the table's slot. */
static void
fire_triggers(Table *table, ItemPointer deleted)
{
	const TriggerDesc *triggers = table->indexes->ri_TrigDesc;

	if (likely(triggers == NULL ||
			   !(triggers->trig_insert_after_row || triggers->trig_delete_after_row)))
		return;

	PushActiveSnapshot(GetLatestSnapshot());
	AfterTriggerBeginQuery();
	if (deleted != NULL)
		ExecARDeleteTriggers(table->estate, table->indexes, deleted, NULL, NULL, false);
	else
		ExecARInsertTriggers(table->estate, table->indexes, table->slot, NIL, NULL);
	AfterTriggerEndQuery(table->estate);
	PopActiveSnapshot();
}

void
table_remove(Claim *claim)
{
	simple_heap_delete(claim->table->relation, &claim->row.tid);
	fire_triggers(claim->table, &claim->row.tid);
	count_row(&claim->row, -1);
}

/* Insert the entry, in place of the claimed row if there is one. */
void
table_put(Claim *claim, const Entry *entry, Usage usage)
{
	Relation relation = claim->table->relation;
	Row row;

	row_from_entry(&row, claim->hash, entry, usage);
	fill_slot(claim->table, &row);
	if (claim->occupied)
		table_remove(claim);
	table_tuple_insert(relation, claim->table->slot, GetCurrentCommandId(true),
					   TABLE_INSERT_NO_LOGICAL, NULL);
	index_slot(claim->table);
	fire_triggers(claim->table, NULL);
	count_row(&row, 1);
}

void
table_touch(Claim *claim, Usage more)
{
	Relation relation = claim->table->relation;
	Row *row = &claim->row;
	TU_UpdateIndexes updated;

	row->values[COLUMN_ACCESSED_AT] =
		Int64GetDatum(Max(row_int(row, COLUMN_ACCESSED_AT), more.accessed_at));
	row->values[COLUMN_ACCESS_COUNT] =
		Int64GetDatum(row_int(row, COLUMN_ACCESS_COUNT) + more.access_count);
	fill_slot(claim->table, row);
	simple_table_tuple_update(relation, &row->tid, claim->table->slot, SnapshotAny, &updated);
	if (needs_index_entries(updated))
		index_slot(claim->table);
}
