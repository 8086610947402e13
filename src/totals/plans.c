/*
 * plans.c
 *	  Planning and running the queries that a shape is taken apart into.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteHandler.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

#include "base/compat.h"
#include "base/generation.h"
#include "cache/kept_plan.h"
#include "cache/late_plan.h"
#include "totals/plans.h"
#include "track/catalog/premises.h"

#define SHELF_CAPACITY 64

typedef struct ShelvedPlan
{
	uint64 number;
	uint64 catalog_changes; /* as of when it was planned */
	Oid role;				/* whose rights decided which functions were inlined */
	PlannedStmt *plan;
} ShelvedPlan;

typedef struct HandlingReceiver
{
	DestReceiver base;
	RowHandler handle;
	void *arg;
	MemoryContext memory;
} HandlingReceiver;

/* Lock a query's tables, and plan it.  That uses the query up. */
PlannedStmt *
plan_make(Query *query, int options, ParamListInfo parameters)
{
	/* This is no statement of the user's, to be cached or counted as one. */
	query->canSetTag = false;
	query->queryId = 0;

	AcquireRewriteLocks(query, true, false);

	/* Not pg_plan_query(), whose debug_print_plan would show the keys of hidden groups. */
	return planner(query, "", options, parameters);
}

/* Will a plan give what the active snapshot sees, although it follows the present catalog? */
bool
plan_suits_snapshot(const PlannedStmt *plan)
{
	ListCell *cell;

	foreach (cell, plan->relationOids)
		if (!snapshot_sees_premises(GetActiveSnapshot(), lfirst_oid(cell)))
			return false;
	return !plan_outruns_snapshot(plan);
}

/* A plan that is still good, with its tables locked, or NULL. */
PlannedStmt *
shelf_take(PlanShelf *shelf, uint64 number)
{
	ListCell *cell;
	ListCell *table;

	foreach (cell, shelf->plans)
	{
		ShelvedPlan *shelved = lfirst(cell);

		if (shelved->number != number || shelved->role != GetUserId() ||
			shelved->catalog_changes != generation_changes())
			continue;

		foreach (table, shelved->plan->rtable)
			if (OidIsValid(lfirst_node(RangeTblEntry, table)->relid))
				LockRelationOid(lfirst_node(RangeTblEntry, table)->relid, AccessShareLock);
		return shelved->catalog_changes == generation_changes() ? shelved->plan : NULL;
	}
	return NULL;
}

/* Plan a query, and keep a copy of the plan if there is room. */
PlannedStmt *
shelf_put(PlanShelf *shelf, uint64 number, Query *query)
{
	uint64 catalog_changes = generation_changes();
	PlannedStmt *plan = plan_make(query, 0, NULL);

	if (list_length(shelf->plans) < SHELF_CAPACITY)
	{
		MemoryContext context = MemoryContextSwitchTo(shelf->memory);
		ShelvedPlan *shelved = palloc(sizeof(ShelvedPlan));

		*shelved = (ShelvedPlan){number, catalog_changes, GetUserId(), copyObject(plan)};
		shelf->plans = lappend(shelf->plans, shelved);
		MemoryContextSwitchTo(context);
	}
	return plan;
}

void
name_tuplestore(QueryEnvironment *environment, const char *name, TupleDesc descriptor,
				Tuplestorestate *rows)
{
	EphemeralNamedRelation named = palloc0(sizeof(EphemeralNamedRelationData));

	named->md.name = pstrdup(name);
	named->md.tupdesc = descriptor;
	named->md.enrtype = ENR_NAMED_TUPLESTORE;
	named->reldata = rows;
	register_ENR(environment, named);
}

/* Under the active snapshot.  An auditor hears of the tables from the reader's own statement. */
QueryDesc *
execution_start(PlannedStmt *plan, ParamListInfo parameters, QueryEnvironment *environment)
{
	QueryDesc *execution = CreateQueryDesc(plan, "", GetActiveSnapshot(), InvalidSnapshot,
										   None_Receiver, parameters, environment, 0);

	if (ExecutorCheckPerms_hook != NULL)
		start_unaudited(execution, 0);
	else
		ExecutorStart(execution, 0);
	return execution;
}

static bool
receive_row(TupleTableSlot *row, DestReceiver *self)
{
	HandlingReceiver *receiver = (HandlingReceiver *) self;
	MemoryContext context = MemoryContextSwitchTo(receiver->memory);
	bool goes_on;

	slot_getallattrs(row);
	goes_on = receiver->handle(row, receiver->arg);
	MemoryContextSwitchTo(context);
	return goes_on;
}

/* Run a started plan to its end, and free it.  The handler runs in the current memory context. */
void
execution_run(QueryDesc *execution, RowHandler handle, void *arg)
{
	HandlingReceiver receiver = {*None_Receiver, handle, arg, CurrentMemoryContext};

	receiver.base.receiveSlot = receive_row;
	execution->dest = &receiver.base;
	ExecutorRun(execution, ForwardScanDirection, 0);
	ExecutorFinish(execution);
	ExecutorEnd(execution);
	FreeQueryDesc(execution);
}
