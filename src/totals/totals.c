/*
 * totals.c
 *	  Bringing a query's totals up to date from the rows that have changed.
 *
 * An entry of a query that qualifies (shape.c) has a state beside its rows: the
 * tallies of every group (tally.c).  Once a write has ended the entry, a reader
 * applies the logged changes to them (refresh.c), and runs what stands above the
 * groups again.
 *
 * A refresh meets rows that the plain query would not, and may fail on them.  So
 * may a whole computation, where the planner spares the plain query some rows or
 * aggregates.  These run in a subtransaction whose errors reach nobody, not even
 * the log.  The front end then runs the plain query, which raises what is due.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_inherits.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "rewrite/rewriteHandler.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/generation.h"
#include "base/timeout.h"
#include "totals/refresh.h"
#include "totals/totals.h"
#include "track/catalog/builtins.h"
#include "track/read/hooks.h"

/* Below any level that log_min_messages or client_min_messages can ask for. */
#define UNREPORTED (DEBUG5 - 1)

/* Tallies may make a first computation so many times as costly as the plain query. */
#define MAX_COST_RATIO 3

/* A join that probes an index, and costs less than this, keeps no state. */
#define LEAST_COST_OF_PROBES 1000

/* Below this cost, to analyse a query and plan its parts takes longer than to run it. */
#define LEAST_COST_OF_LOOKUP 500

/* After a setback, so many computations are left to the plain query. */
#define RUNS_BEFORE_RETRY 32

/* Replay cannot cancel a subtransaction of ours, and may have to wait so long for it. */
#define STANDBY_TIME_LIMIT_US USECS_PER_SEC

struct Totals
{
	Shape shape;
	Query *query;		 /* the plain one */
	const char *setback; /* why the last try left no state, although the shape allows it */
	int runs_before_retry;
	bool keeps_plan_above;
	PlanShelf shelf;
};

/* One computation or refresh. */
typedef struct Attempt
{
	Totals *totals;
	ParamListInfo parameters;
	Recording *record;	/* NULL for a refresh */
	const Finding *old; /* NULL for a whole computation */
	int plan_options;
	GroupWriter writer;
	Tuplestorestate *result;
	bool is_complete;
} Attempt;

/* A quick test: if this is false, totals_analyze() would refuse the query. */
bool
query_mentions_groups(const Query *query)
{
	ListCell *cell;

	foreach (cell, query->rtable)
		if (lfirst_node(RangeTblEntry, cell)->rtekind == RTE_SUBQUERY &&
			query_mentions_groups(lfirst_node(RangeTblEntry, cell)->subquery))
			return true;
	return query_is_grouped(query);
}

/* For a query that is always computed whole.  NULL is the reason of one without groups. */
Totals *
totals_refuse(const char *reason)
{
	Totals *totals = MemoryContextAllocZero(generation_memory(), sizeof(Totals));

	totals->shape.refusal =
		reason != NULL ? MemoryContextStrdup(generation_memory(), reason) : NO_TOTALS;
	return totals;
}

/* The query is a rewritten SELECT, which is left as it is. */
Totals *
totals_analyze(const Query *query)
{
	MemoryContext own =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo shape", ALLOCSET_SMALL_SIZES);
	MemoryContext context = MemoryContextSwitchTo(own);
	Totals *totals = palloc0(sizeof(Totals));

	totals->shelf.memory = own;
	totals->query = copyObject(unconstify(Query *, query));
	AcquireRewriteLocks(totals->query, true, false);
	shape_analyze(&totals->shape, totals->query);
	MemoryContextSwitchTo(context);

	if (totals->shape.refusal != NULL)
	{
		totals = totals_refuse(totals->shape.refusal);
		MemoryContextDelete(own);
		return totals;
	}

	/* A plan may have built in what such a function gave, be it read from a table. */
	totals->keeps_plan_above = !calls_users_function((Node *) totals->shape.above, NULL);
	MemoryContextSetParent(own, generation_memory());
	return totals;
}

bool
totals_are_refused(const Totals *totals)
{
	return totals->shape.refusal != NULL;
}

/* What becomes of the result after a write. */
char *
totals_explain(const Totals *totals)
{
	const char *obstacle = totals->shape.refusal != NULL ? totals->shape.refusal : totals->setback;

	if (obstacle != NULL)
		return psprintf("computed whole, because %s", obstacle);
	return pstrdup("brought up to date");
}

static void
set_back(Totals *totals, const char *reason)
{
	totals->setback = reason;
	totals->runs_before_retry = reason != NULL ? RUNS_BEFORE_RETRY : 0;
}

/* Returns true if a node scans in a way that we cannot see into. */
static bool
list_scanned(PlanState *node, List **relations)
{
	switch (nodeTag(node))
	{
		case T_SeqScanState:
		case T_IndexScanState:
		case T_IndexOnlyScanState:
		case T_BitmapHeapScanState:
			*relations =
				lappend_oid(*relations, RelationGetRelid(((ScanState *) node)->ss_currentRelation));
			return false;
		case T_CustomScanState:
		case T_ForeignScanState:
			return true;
		default:
			return planstate_tree_walker(node, list_scanned, relations);
	}
}

/*
 * The log leaves out rows that fail the conditions of all an entry's scans.  So
 * each source needs a scan of its own, which the removal of a self-join denies it.
 */
static bool
shares_a_scan(const Shape *shape, const List *scanned)
{
	List *left = list_copy(scanned);
	ListCell *cell;

	foreach (cell, shape->sources)
	{
		Oid relation = ((Source *) lfirst(cell))->relation;

		if (list_member_oid(scanned, relation) && !list_member_oid(left, relation))
			return true;
		left = list_delete_oid(left, relation);
	}
	return false;
}

/*
 * List the tables that a started plan scans.  Partitions that it has pruned are
 * not watched, and do not matter.  NULL if we cannot follow the plan.
 */
static StateHead *
describe_execution(const Shape *shape, const QueryDesc *execution)
{
	List *scanned = NIL;
	StateHead *head;
	ListCell *cell;

	if (list_scanned(execution->planstate, &scanned) || shares_a_scan(shape, scanned))
		return NULL;
	head = state_head_create(shape, plan_cost(execution->plannedstmt),
							 list_length(scanned) * list_length(shape->sources));

	for (int i = 0; i < list_length(shape->sources); i++)
	{
		const Source *source = list_nth(shape->sources, i);

		foreach (cell, source->with_children ? find_all_inheritors(source->relation, NoLock, NULL)
											 : list_make1_oid(source->relation))
			if (list_member_oid(scanned, lfirst_oid(cell)))
				head->tables[head->table_count++] = (ScannedTable){i, lfirst_oid(cell)};
	}
	return head;
}

static bool
write_group(TupleTableSlot *row, void *writer)
{
	writer_put(writer, row->tts_values, row->tts_isnull);
	return true;
}

static bool
plain_query_is_cheaper(const Attempt *attempt, const PlannedStmt *ours)
{
	const Totals *totals = attempt->totals;

	return totals->shape.may_skip_rows &&
		   plan_cost(ours) >
			   MAX_COST_RATIO * plan_cost(plan_make(copyObject(totals->query),
													CURSOR_OPT_PARALLEL_OK, attempt->parameters));
}

static bool
has_probes(const Plan *plan)
{
	return plan != NULL && ((IsA(plan, NestLoop) && ((const NestLoop *) plan)->nestParams != NIL) ||
							has_probes(plan->lefttree) || has_probes(plan->righttree));
}

/*
 * An entry with a state comes to depend on all rows that could ever join, and one
 * without on those that did.  Where those are few, most writes leave the second kind valid.
 */
static bool
joins_few_rows(const PlannedStmt *plan)
{
	return plan_cost(plan) < LEAST_COST_OF_PROBES && has_probes(plan->planTree);
}

static bool
uses_index(const Plan *plan)
{
	return plan != NULL &&
		   (IsA(plan, IndexScan) || IsA(plan, IndexOnlyScan) || IsA(plan, BitmapHeapScan) ||
			uses_index(plan->lefttree) || uses_index(plan->righttree));
}

/* Is the plain query so cheap that a front end should not analyse it for one use? */
bool
plan_is_small_lookup(const PlannedStmt *plan)
{
	return plan_cost(plan) < LEAST_COST_OF_LOOKUP && uses_index(plan->planTree);
}

/* False if that is left to the plain query.  The groups may come without a state. */
static bool
compute_groups(Attempt *attempt)
{
	Totals *totals = attempt->totals;
	PlannedStmt *plan =
		plan_make(shape_state_query(&totals->shape), attempt->plan_options, attempt->parameters);
	QueryDesc *execution;
	StateHead *head;

	if (!plan_suits_snapshot(plan))
		return false;
	if (plain_query_is_cheaper(attempt, plan))
	{
		set_back(totals, "the plain query reads only a few of its rows");
		return false;
	}

	/* A recording denies workers to a plan that lists functions, but ours read no tables. */
	plan->invalItems = NIL;
	attempt->record->exhaustive = !joins_few_rows(plan);
	record_tree((Node *) totals->query);

	execution = execution_start(plan, attempt->parameters, NULL);
	head = joins_few_rows(plan) ? NULL : describe_execution(&totals->shape, execution);
	writer_begin(&attempt->writer, head);
	execution_run(execution, write_group, &attempt->writer);

	if (joins_few_rows(plan))
		set_back(totals, "it joins only a few rows, which most writes do not touch");
	else if (head == NULL)
		set_back(totals, "its plan does not scan each table in the usual way");
	else
		set_back(totals, attempt->writer.state->len == 0 ? "it has too many groups" : NULL);
	return true;
}

/* Nobody hears a notice either, which may quote a row that the plain query would not meet. */
static bool
refresh_unrecorded(Attempt *attempt)
{
	Recording *record = recording;
	MessageLevels levels = messages_silence();
	volatile bool done = false;

	recording = NULL;
	PG_TRY();
	{
		done = refresh_groups(&attempt->writer, &attempt->totals->shelf, attempt->parameters,
							  attempt->plan_options, attempt->old, record);
	}
	PG_FINALLY();
	{
		recording = record;
		messages_restore(levels);
	}
	PG_END_TRY();
	return done;
}

static bool
keep_row(TupleTableSlot *row, void *result)
{
	tuplestore_puttupleslot(result, row);
	return true;
}

static PlannedStmt *
plan_above_groups(Totals *totals)
{
	PlannedStmt *plan = shelf_take(&totals->shelf, PLAN_ABOVE_GROUPS);

	if (plan != NULL)
		return plan;
	if (!totals->keeps_plan_above)
		return plan_make(copyObject(totals->shape.above), 0, NULL);
	return shelf_put(&totals->shelf, PLAN_ABOVE_GROUPS, copyObject(totals->shape.above));
}

/* This is recorded, since it may call users' functions. */
static void
run_above_groups(Attempt *attempt)
{
	Totals *totals = attempt->totals;
	QueryEnvironment *environment = create_queryEnv();

	name_tuplestore(environment, OWN_TUPLESTORE, totals->shape.totals_descriptor,
					attempt->writer.totals);
	execution_run(execution_start(plan_above_groups(totals), attempt->parameters, environment),
				  keep_row, attempt->result);
}

static void
produce_result(void *arg)
{
	Attempt *attempt = arg;

	if (!(attempt->record != NULL ? compute_groups(attempt) : refresh_unrecorded(attempt)))
		return;
	run_above_groups(attempt);
	attempt->is_complete = true;
}

/* A standby's guard holds back the signal of replay, which is also that of parallel workers. */
static void
produce_on_standby(void *arg)
{
	((Attempt *) arg)->plan_options = 0;
	run_with_timeout(produce_result, arg, STANDBY_TIME_LIMIT_US, ERRCODE_PROGRAM_LIMIT_EXCEEDED,
					 "work on totals");
}

static Tuplestorestate *
make_attempt(Attempt *attempt, Call *call)
{
	MemoryContext caller = CurrentMemoryContext;
	MemoryContext own;

	/* Parallel mode allows no subtransaction. */
	if (IsInParallelMode())
		return NULL;

	initStringInfo(&call->state);
	attempt->plan_options = CURSOR_OPT_PARALLEL_OK;
	attempt->result = tuplestore_begin_heap(false, false, work_mem);
	own = AllocSetContextCreate(caller, "ashmemo totals", ALLOCSET_DEFAULT_SIZES);
	MemoryContextSwitchTo(own);
	attempt->writer = (GroupWriter){&attempt->totals->shape, &call->state,
									tuplestore_begin_heap(false, false, work_mem)};

	/* A standby's guard has a time limit, which would deny a state to those who need it most. */
	if (RecoveryInProgress() && attempt->old == NULL && !attempt->totals->shape.may_skip_rows)
		produce_result(attempt);
	else if (!guard_subtransaction(RecoveryInProgress() ? produce_on_standby : produce_result,
								   attempt, UNREPORTED, "keep totals"))
	{
		attempt->is_complete = false;
		if (attempt->old == NULL)
			set_back(attempt->totals, "forming all of its groups failed, or took too long");
	}

	MemoryContextSwitchTo(caller);
	tuplestore_end(attempt->writer.totals);
	MemoryContextDelete(own);
	if (attempt->is_complete)
		return attempt->result;
	tuplestore_end(attempt->result);
	resetStringInfo(&call->state);
	return NULL;
}

/* Compute the query whole, in a way that leaves a state.  The recording may be NULL. */
Tuplestorestate *
totals_compute(Totals *totals, ParamListInfo parameters, Call *call, Recording *record)
{
	Tuplestorestate *rows;

	if (totals->shape.refusal != NULL || record == NULL || !record->exact ||
		record->refusal != NULL || call->is_checking)
		return NULL;
	if (totals->runs_before_retry > 0)
	{
		totals->runs_before_retry--;
		return NULL;
	}

	rows = make_attempt(&(Attempt){totals, parameters, record}, call);
	record->exhaustive = call->state.len > 0;
	record->outlives_changes |= call->state.len > 0;
	return rows;
}

/* Go on from the state of an entry that is wrong for this reader only in which rows it saw. */
Tuplestorestate *
totals_refresh(Totals *totals, ParamListInfo parameters, Call *call, const Finding *old)
{
	if (totals->shape.refusal != NULL || !refresh_may_pay(old))
		return NULL;
	return make_attempt(&(Attempt){totals, parameters, .old = old}, call);
}
