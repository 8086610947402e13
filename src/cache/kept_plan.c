/*
 * kept_plan.c
 *	  Planning and running a query that is already rewritten.
 *
 * The server's plan cache knows when a plan is outdated and when a generic one
 * pays, but it starts over from a statement's parse tree, and we have none.  So
 * we give it an empty SELECT, and start over ourselves when it turns to that.
 *
 * The caller holds the locks on the query's relations.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_index.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/plancache.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "base/generation.h"
#include "cache/kept_plan.h"
#include "track/catalog/plans.h"

#define MOST_COST_OF_LOOKUP 100

struct KeptPlan
{
	Query *query;
	CachedPlanSource *source; /* or NULL */
	uint64 circumstances;	  /* in which the bodies of inlined functions were read */
	bool outdated;			  /* the source now stands for the empty SELECT */
	bool planning;			  /* a function that the planner calls can lead back here */
	MemoryContextCallback on_reset;
};

static ExecutorCheckPerms_hook_type skipped_hook;

/* Plan a copy of the query for these values.  Those without a type stay unknown. */
PlannedStmt *
plan_afresh(const Query *query, ParamListInfo parameters)
{
	return pg_plan_query(copyObject(unconstify(Query *, query)), "", CURSOR_OPT_PARALLEL_OK,
						 parameters);
}

static bool
index_is_unique(Oid index)
{
	HeapTuple row = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(index));
	bool is_unique;

	if (!HeapTupleIsValid(row))
		elog(ERROR, "cache lookup failed for index %u", index);
	is_unique = ((Form_pg_index) GETSTRUCT(row))->indisunique;
	ReleaseSysCache(row);
	return is_unique;
}

static bool
scans_by_keys(const Plan *plan)
{
	if (plan == NULL)
		return true;
	if (IsA(plan, SeqScan))
		return plan->total_cost < MOST_COST_OF_LOOKUP; /* a LIMIT above may cost less */
	if (IsA(plan, IndexScan))
		return plan->plan_rows <= 1 && index_is_unique(((const IndexScan *) plan)->indexid);
	if (IsA(plan, IndexOnlyScan))
		return plan->plan_rows <= 1 && index_is_unique(((const IndexOnlyScan *) plan)->indexid);
	if (IsA(plan, SubqueryScan))
		return scans_by_keys(((const SubqueryScan *) plan)->subplan);
	return plan->lefttree != NULL && scans_by_keys(plan->lefttree) &&
		   scans_by_keys(plan->righttree);
}

/* Does a plan read only tiny tables and rows by unique keys, so that all values cost alike? */
bool
plan_finds_by_keys(const PlannedStmt *plan)
{
	return plan->planTree->total_cost < MOST_COST_OF_LOOKUP && plan->subplans == NIL &&
		   scans_by_keys(plan->planTree);
}

/* Run a plan to its end, under the active snapshot. */
void
plan_run(PlannedStmt *plan, ParamListInfo parameters, DestReceiver *receiver)
{
	QueryDesc *execution = CreateQueryDesc(plan, "", GetActiveSnapshot(), InvalidSnapshot, receiver,
										   parameters, NULL, 0);

	ExecutorStart(execution, 0);
	ExecutorRun(execution, ForwardScanDirection, 0);
	ExecutorFinish(execution);
	ExecutorEnd(execution);
	FreeQueryDesc(execution);
}

static bool
skip_hook_once(CHECK_PERMISSIONS_PARAMETERS)
{
	ExecutorCheckPerms_hook = skipped_hook;
	return true;
}

/* For a plan whose tables an auditing extension has heard of already, and must not hear twice. */
void
start_unaudited(QueryDesc *execution, int flags)
{
	skipped_hook = ExecutorCheckPerms_hook;
	ExecutorCheckPerms_hook = skip_hook_once;
	PG_TRY();
	{
		ExecutorStart(execution, flags);
	}
	PG_FINALLY();
	{
		ExecutorCheckPerms_hook = skipped_hook;
	}
	PG_END_TRY();
}

static void
drop_source(void *arg)
{
	KeptPlan *kept = arg;

	if (kept->source != NULL)
		DropCachedPlan(kept->source);
	kept->source = NULL;
}

/* The query must live as long as the generation.  Nothing is planned yet. */
KeptPlan *
kept_plan_create(const Query *query)
{
	KeptPlan *kept = MemoryContextAllocZero(generation_memory(), sizeof(KeptPlan));

	kept->query = unconstify(Query *, query);
	kept->on_reset = (MemoryContextCallback){.func = drop_source, .arg = kept};
	MemoryContextRegisterResetCallback(generation_memory(), &kept->on_reset);
	return kept;
}

static void
note_outdated(struct ParseState *parser, void *arg)
{
	((KeptPlan *) arg)->outdated = true;
}

static void
create_source(KeptPlan *kept)
{
	RawStmt *empty = makeNode(RawStmt);
	CachedPlanSource *source;

	empty->stmt = (Node *) makeNode(SelectStmt);
	source = CreateCachedPlan(empty, "", CMDTAG_SELECT);
	CompleteCachedPlan(source, list_make1(kept->query), NULL, NULL, 0, note_outdated, kept,
					   CURSOR_OPT_PARALLEL_OK, false);
	SaveCachedPlan(source);
	kept->source = source;
	kept->circumstances = plans_circumstances();
	kept->outdated = false;
}

/* A plan to be released, or NULL if there is none this time. */
static CachedPlan *
get_plan(KeptPlan *kept, ParamListInfo parameters)
{
	CachedPlan *volatile plan;
	bool prints_plans = Debug_print_plan;

	if (kept->planning)
		return NULL;
	if (kept->source == NULL || kept->outdated || !CachedPlanIsValid(kept->source) ||
		kept->circumstances != plans_circumstances())
	{
		drop_source(kept);
		create_source(kept);
	}

	kept->planning = true;
	PG_TRY();
	{
		/* A parameter may be an outer query's column, which the role may not be meant to see. */
		Debug_print_plan = false;
		plan = GetCachedPlan(kept->source, parameters, CurrentResourceOwner, NULL);
	}
	PG_FINALLY();
	{
		Debug_print_plan = prints_plans;
		kept->planning = false;
	}
	PG_END_TRY();

	if (!kept->outdated)
		return plan;
	ReleaseCachedPlan(plan, CurrentResourceOwner);
	return NULL;
}

/* Run the query as plan_run() does.  The caller has pinned the generation. */
void
kept_plan_run(KeptPlan *kept, ParamListInfo parameters, DestReceiver *receiver)
{
	CachedPlan *plan = get_plan(kept, parameters);

	if (plan == NULL)
	{
		plan_run(plan_afresh(kept->query, parameters), parameters, receiver);
		return;
	}
	plan_run(linitial(plan->stmt_list), parameters, receiver);
	ReleaseCachedPlan(plan, CurrentResourceOwner);
}
