/*
 * real_run.c
 *	  Running a statement's real plan inside its stand-in.
 *
 * The real plan gets an executor of its own, so that a recording sees all of it
 * from its start.  To other extensions it is a nested statement without a query
 * id, whose time and buffers the stand-in's executor counts.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/xact.h"
#include "utils/snapmgr.h"

#include "api/statement/real_run.h"
#include "base/compat.h"
#include "base/generation.h"
#include "cache/datum.h"
#include "cache/kept_plan.h"
#include "cache/late_plan.h"
#include "track/catalog/plans.h"

/* What a row will take when its TOAST pointers are replaced, at most. */
static Size
row_size(TupleTableSlot *slot)
{
	TupleDesc descriptor = slot->tts_tupleDescriptor;
	Size size = SizeofMinimalTupleHeader;

	slot_getallattrs(slot);
	for (int i = 0; i < descriptor->natts; i++)
	{
		int16 length = TupleDescAttr(descriptor, i)->attlen;
		Pointer value = DatumGetPointer(slot->tts_values[i]);

		if (slot->tts_isnull[i])
			continue;
		if (length >= 0)
			size += length;
		else if (length == -1)
			size += VARATT_IS_EXTERNAL(value) ? toast_datum_size(slot->tts_values[i])
											  : VARSIZE_ANY(value);
		else
			size += strlen(value) + 1;
	}
	return MAXALIGN(size);
}

void
tee_stop_keeping(Tee *tee)
{
	if (tee->rows.data != NULL)
		pfree(tee->rows.data);
	tee->rows = (StringInfoData){0};
}

static bool
receive_row(TupleTableSlot *slot, DestReceiver *receiver)
{
	Tee *tee = (Tee *) receiver;
	QueryDesc *client = tee->client;
	MemoryContext context;
	bool wants_more;

	tee->count++;
	if (tee->size <= tee->limit)
	{
		tee->size += row_size(slot);
		if (tee->size > tee->limit)
			tee_stop_keeping(tee);
		else if (tee->rows.data != NULL)
			tuple_append(&tee->rows, slot);
	}
	if (client == NULL)
		return true;

	client->estate->es_processed++;
	if (client->planstate->instrument != NULL)
		client->planstate->instrument->tuplecount++;

	/* What a receiver allocates must last until it is shut down.  The real run may not. */
	context = MemoryContextSwitchTo(client->estate->es_query_cxt);
	wants_more = client->dest->receiveSlot(slot, client->dest);
	MemoryContextSwitchTo(context);
	return wants_more;
}

static void
start_receiving(DestReceiver *receiver, int operation, TupleDesc descriptor)
{
}

static void
stop_receiving(DestReceiver *receiver)
{
}

/* The client's receiver has been started by its own executor. */
void
tee_init(Tee *tee, QueryDesc *client, Size limit, bool keeps)
{
	*tee =
		(Tee){.receiver = {receive_row, start_receiving, stop_receiving, stop_receiving, DestNone},
			  .client = client,
			  .limit = limit};
	if (keeps)
		initStringInfo(&tee->rows);
}

/* The OIDs of the relations whose rights the executor checks, and reports to its hook. */
List *
plan_audited_relations(const PlannedStmt *plan)
{
	List *relations = NIL;
	ListCell *cell;

	foreach (cell, plan->permInfos)
		if (((RTEPermissionInfo *) lfirst(cell))->requiredPerms != 0)
			relations = lappend_oid(relations, ((RTEPermissionInfo *) lfirst(cell))->relid);
	return relations;
}

/*
 * Does a plan need a later snapshot than the active one?  It was made after that
 * was taken, when only the given relations were locked and generation_changes()
 * was as given.  Since then a partition may have been truncated or rewritten, and
 * look empty to that snapshot; or a child may have been removed, and its rows moved
 * to where that snapshot does not see them.  The server takes its own after planning.
 */
bool
real_run_needs_snapshot(const PlannedStmt *real, const List *locked, uint64 changes)
{
	ListCell *cell;

	if (IsolationUsesXactSnapshot())
		return false;
	if (changes != generation_changes())
		foreach (cell, real->relationOids)
			if (relation_may_be_unsettled(lfirst_oid(cell)) &&
				!list_member_oid(locked, lfirst_oid(cell)))
				return true;
	return plan_lacks_child(real);
}

/* Register a snapshot that sees all commits, but no more of our own writes than the active one. */
Snapshot
real_run_renew_snapshot(void)
{
	Snapshot snapshot = RegisterSnapshot(GetTransactionSnapshot());

	/* In READ COMMITTED that has made a copy, which nobody else has. */
	snapshot->curcid = GetActiveSnapshot()->curcid;
	return snapshot;
}

/* Start the executor, whose rows go to the tee.  The given relations have been audited. */
QueryDesc *
real_run_start(QueryDesc *outer, const List *audited, PlannedStmt *real, Snapshot snapshot,
			   Tee *tee, int flags)
{
	PlannedStmt *plan = memcpy(palloc(sizeof(PlannedStmt)), real, sizeof(PlannedStmt));
	QueryDesc *inner =
		CreateQueryDesc(plan, outer->sourceText, snapshot, InvalidSnapshot, &tee->receiver,
						outer->params, outer->queryEnv, outer->instrument_options);

	plan->queryId = 0;
	PushActiveSnapshot(inner->snapshot);
	if (ExecutorCheckPerms_hook != NULL &&
		list_difference_oid(plan_audited_relations(plan), audited) == NIL)
		start_unaudited(inner, flags);
	else
		ExecutorStart(inner, flags);
	PopActiveSnapshot();
	return inner;
}

/* Send so many more rows, or all with 0.  True if that was the end. */
bool
real_run_fetch(QueryDesc *inner, uint64 count)
{
	PushActiveSnapshot(inner->snapshot);
	executor_run_part(inner, count);
	PopActiveSnapshot();
	return count == 0 || inner->estate->es_processed < count;
}

void
real_run_end(QueryDesc *inner)
{
	if ((inner->estate->es_top_eflags & EXEC_FLAG_EXPLAIN_ONLY) == 0)
		ExecutorFinish(inner);
	ExecutorEnd(inner);
	FreeQueryDesc(inner);
}
