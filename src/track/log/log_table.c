/*
 * log_table.c
 *	  What the two logs have in common: rows of a subject and an xid, found by both.
 *
 * Writers only insert, so they never wait for each other.  The logs are ordinary
 * tables, which an administrator may reindex at any time, so each access asks
 * the locked table for its indexes.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/stratnum.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/pg_am.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/freespace.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "base/compat.h"
#include "base/schema.h"
#include "track/log/log_table.h"

/* Is an index's predicate "page IS NOT NULL"? */
static bool
is_only_for_pages(Relation index)
{
	const List *predicate =
		index->rd_indpred != NIL ? index->rd_indpred : RelationGetIndexPredicate(index);
	const NullTest *test = list_length(predicate) == 1 ? linitial(predicate) : NULL;

	return test != NULL && IsA(test, NullTest) && test->nulltesttype == IS_NOT_NULL &&
		   IsA(test->arg, Var) && ((const Var *) test->arg)->varattno == LOG_PAGE + 1;
}

/* Is it the index that we installed, or a copy of it? */
static bool
is_log_index(Relation index)
{
	const int2vector *columns = &index->rd_index->indkey;

	return index->rd_rel->relam == BTREE_AM_OID && columns->dim1 == 2 &&
		   columns->values[0] == LOG_SUBJECT + 1 && columns->values[1] == LOG_XID + 1 &&
		   index->rd_index->indisvalid && !index->rd_index->indisunique &&
		   index->rd_indoption[0] == 0 && index->rd_indoption[1] == 0 &&
		   (heap_attisnull(index->rd_indextuple, Anum_pg_index_indpred, NULL) ||
			is_only_for_pages(index));
}

static void
index_as_executor(Relation table, HeapTuple tuple)
{
	EState *estate = CreateExecutorState();
	ResultRelInfo *target = makeNode(ResultRelInfo);
	TupleTableSlot *slot = MakeSingleTupleTableSlot(RelationGetDescr(table), &TTSOpsHeapTuple);

	InitResultRelInfo(target, table, 0, NULL, 0);
	ExecOpenIndices(target, false);
	ExecStoreHeapTuple(tuple, slot, false);
	(void) ExecInsertIndexTuples(target, slot, estate, false, false, NULL, NIL, false);
	ExecCloseIndices(target);
	ExecDropSingleTupleTableSlot(slot);
	FreeExecutorState(estate);
}

/* Setting the executor up would cost a short transaction as much as the insertion. */
static bool
index_directly(Relation table, Oid oid, HeapTuple row)
{
	static Oid only_for_pages;
	bool lacks_page = HeapTupleHeaderGetNatts(row->t_data) > LOG_PAGE && HeapTupleHasNulls(row);
	Datum values[] = {UInt64GetDatum(log_column(GETSTRUCT(row), LOG_SUBJECT)),
					  UInt64GetDatum(log_column(GETSTRUCT(row), LOG_XID))};
	Relation index;
	bool is_ours;

	if (lacks_page && oid == only_for_pages)
		return true;

	index = index_open(oid, RowExclusiveLock);
	is_ours = is_log_index(index);
	if (lacks_page && is_only_for_pages(index))
		only_for_pages = oid;
	else if (is_ours)
		index_insert(index, values, (bool[]){false, false}, &row->t_self, table, UNIQUE_CHECK_NO,
					 false, NULL);
	index_close(index, NoLock);
	return is_ours;
}

/* Add a row to a log that is locked for writing. */
void
log_insert(Relation table, HeapTuple row)
{
	/* Our xids mean nothing to a subscriber, and it may not be meant to have the rows. */
	heap_insert(table, row, GetCurrentCommandId(true), HEAP_INSERT_NO_LOGICAL, NULL);

	table_load_indexes(table);
	if (list_length(table->rd_indexlist) != 1 ||
		!index_directly(table, linitial_oid(table->rd_indexlist), row))
		index_as_executor(table, row);
}

static Relation
open_log_index(Relation table)
{
	List *indexes = RelationGetIndexList(table);
	ListCell *cell;

	foreach (cell, indexes)
	{
		Relation index;

		if (!ConditionalLockRelationOid(lfirst_oid(cell), AccessShareLock))
			continue;
		index = index_open(lfirst_oid(cell), NoLock);
		if (is_log_index(index))
			return index;
		index_close(index, AccessShareLock);
	}
	return NULL;
}

/* Prepare to read a log as a snapshot sees it.  False, rather than wait, during maintenance. */
bool
log_open(LogReader *reader, Oid log, Snapshot view)
{
	if (!ConditionalLockRelationOid(log, AccessShareLock))
		return false;
	reader->table = table_open(log, NoLock);
	reader->index = open_log_index(reader->table);
	if (reader->index == NULL)
	{
		table_close(reader->table, AccessShareLock);
		return false;
	}

	/* A scan with the view itself would take predicate locks, and writers would run into them. */
	reader->view = view;
	InitNonVacuumableSnapshot(reader->undead, GlobalVisTestFor(reader->table));
	reader->scan = index_beginscan(reader->table, reader->index, &reader->undead, NULL,
								   lengthof(reader->keys), 0);
	reader->slot = table_slot_create(reader->table, NULL);
	ScanKeyInit(&reader->keys[0], LOG_SUBJECT + 1, BTEqualStrategyNumber, F_INT8EQ, 0);
	ScanKeyInit(&reader->keys[1], LOG_XID + 1, BTGreaterEqualStrategyNumber, F_INT8GE, 0);
	ScanKeyInit(&reader->keys[2], LOG_XID + 1, BTLessEqualStrategyNumber, F_INT8LE, 0);
	return true;
}

/* Have log_next() return a subject's rows between two xids, both included. */
void
log_seek(LogReader *reader, uint64 subject, uint64 from, uint64 to)
{
	reader->keys[0].sk_argument = UInt64GetDatum(subject);
	reader->keys[1].sk_argument = UInt64GetDatum(from);
	reader->keys[2].sk_argument = UInt64GetDatum(to);
	index_rescan(reader->scan, reader->keys, lengthof(reader->keys), NULL, 0);
}

/* The row is in reader->slot, with all its columns. */
bool
log_next(LogReader *reader, ScanDirection direction)
{
	do
	{
		if (!index_getnext_slot(reader->scan, direction, reader->slot))
			return false;
	} while (!table_tuple_satisfies_snapshot(reader->table, reader->slot, reader->view));

	slot_getallattrs(reader->slot);
	return true;
}

void
log_close(LogReader *reader)
{
	ExecDropSingleTupleTableSlot(reader->slot);
	index_endscan(reader->scan);
	index_close(reader->index, AccessShareLock);
	table_close(reader->table, AccessShareLock);
}

/*
 * Offer writers the room of the rows that were deleted earlier.  Left to autovacuum,
 * a busy log would grow for a minute at a time, and each pruning would read it all.
 */
void
log_free_room(Oid log)
{
	Relation table = table_open(log, RowExclusiveLock);
	BlockNumber count = RelationGetNumberOfBlocks(table);
	BufferAccessStrategy strategy = GetAccessStrategy(BAS_VACUUM);

	for (BlockNumber page = 0; page < count; page++)
	{
		Buffer buffer = ReadBufferExtended(table, MAIN_FORKNUM, page, RBM_NORMAL, strategy);
		Size room;

		CHECK_FOR_INTERRUPTS();
		heap_page_prune_opt(table, buffer);
		LockBuffer(buffer, BUFFER_LOCK_SHARE);
		room = PageIsNew(BufferGetPage(buffer)) ? 0 : PageGetHeapFreeSpace(BufferGetPage(buffer));
		UnlockReleaseBuffer(buffer);
		if (room > BLCKSZ / 2)
			RecordPageWithFreeSpace(table, page, room);
	}
	FreeSpaceMapVacuum(table);
	FreeAccessStrategy(strategy);
	table_close(table, NoLock);
}

/* Show the visitor every row below an xid, or without a visitor delete them.  Counts them. */
static int64
scan_below(Oid log, Snapshot view, uint64 below, LogVisitor visit, void *arg)
{
	Relation table = table_open(log, visit != NULL ? AccessShareLock : RowExclusiveLock);
	TableScanDesc scan = table_beginscan(table, view, 0, NULL);
	int64 count = 0;
	HeapTuple tuple;

	while ((tuple = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		if (log_column(GETSTRUCT(tuple), LOG_XID) >= below)
			continue;
		count++;
		if (visit != NULL)
			visit(GETSTRUCT(tuple), arg);
		else
			simple_heap_delete(table, &tuple->t_self);
	}
	table_endscan(scan);
	table_close(table, NoLock);
	return count;
}

void
log_visit_below(Oid log, Snapshot view, uint64 below, LogVisitor visit, void *arg)
{
	(void) scan_below(log, view, below, visit, arg);
}

int64
log_delete_below(Oid log, Snapshot view, uint64 below)
{
	return scan_below(log, view, below, NULL, NULL);
}
