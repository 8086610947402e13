/*
 * observe.c
 *	  Following a plan as it runs, and telling the recording what its scans read.
 *
 * From the plan's start the recording depends on every row of each scanned table,
 * which is all that it gets if the plan fails or is left open.  Once the plan has
 * finished, that is replaced by what is known of the scans that really ran.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/tableam.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/extensible.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/compat.h"
#include "base/schema.h"
#include "track/read/bounds.h"
#include "track/read/joins.h"
#include "track/read/observe.h"
#include "track/read/record.h"
#include "track/read/scans.h"

/* On the way down a plan. */
typedef struct Visit
{
	Execution *execution;
	PlanState *parent;
	Place place;
	const Bitmapset *needed[2]; /* of the outer and the inner input's columns, if is_exact */
	bool is_exact;
} Visit;

static void visit_node(Execution *execution, PlanState *node, Place place,
					   const Bitmapset *const *needed);

static bool
is_current(const Execution *execution)
{
	return execution != NULL && recording != NULL && execution->recording_id == recording->id;
}

static pg_noinline void
note_run(Execution *execution, Tap *tap, TupleTableSlot *row)
{
	MemoryContext context = MemoryContextSwitchTo(execution->estate->es_query_cxt);
	ListCell *cell;

	tap->ran = true;
	foreach (cell, TupIsNull(row) ? NIL : tap->collectors)
		collector_take(lfirst(cell), row, execution->context);
	if (tap->scan != NULL && !tap->place.in_workers)
		scan_ran(execution, tap->scan);
	MemoryContextSwitchTo(context);

	if (tap->collectors == NIL && (tap->scan == NULL || tap->scan->parameters == NIL))
		ExecSetExecProcNode(tap->node, tap->run);
}

static TupleTableSlot *
run_tapped(PlanState *node)
{
	Execution *execution = execution_find(node->state);
	Tap *tap = list_nth(execution->taps, node->plan->plan_node_id);
	TupleTableSlot *row = tap->run(node);

	/* A cursor can outlive its recording. */
	if (unlikely(!is_current(execution) || execution->finished))
		return row;

	if (TupIsNull(row))
		tap->ended = true;
	if (tap->collectors != NIL || tap->scan == NULL || !scan_is_as_before(execution, tap->scan))
		note_run(execution, tap, row);
	return row;
}

/* A fold's query reads one stream, and cares for its events up to a position only. */
static void
observe_stream(const EventStream *stream, Oid relation)
{
	Watch watch = {get_attnum(relation, stream->stream_column),
				   get_attnum(relation, stream->position_column)};

	record_stream(recording, relation, watch);
	keyset_add(&recording->stream_keys, depkey_stream(relation, watch, stream->stream_hash),
			   recording->memory);
}

static void
observe_table(Execution *execution, Tap *tap, const List *needed_targets)
{
	Relation table = ((ScanState *) tap->node)->ss_currentRelation;
	Oid relation = RelationGetRelid(table);

	record_access(recording, (TableAccess){.relation = relation, .is_scanned = true});
	if (!recording->exact)
		return;

	if (table->rd_tableam != GetHeapamTableAmRoutine())
		record_unwatchable(recording, psprintf("it reads %s through an unknown access method",
											   quote_identifier(RelationGetRelationName(table))));
	else if (execution->stream != NULL)
		observe_stream(execution->stream, relation);
	else if (table->rd_rel->relkind == RELKIND_MATVIEW)
		record_read(recording, &(TableRead){relation});
	else
	{
		tap->scan = scan_observe(execution, (ScanState *) tap->node, needed_targets);
		if (GetUserId() != recording->user)
			tap->scan->read.flags |= READ_BY_OTHER_ROLE;
		execution->open_reads =
			lappend(execution->open_reads, record_open_read(recording, &tap->scan->read));

		/* Parallel mode will allow no evaluation, and no tap sees what the workers do. */
		if (execution->exhaustive || tap->place.in_workers ||
			execution->estate->es_plannedstmt->parallelModeNeeded)
			scan_bind(execution, tap->scan, true);
	}
}

static void
observe_node(Execution *execution, Tap *tap, const List *needed_targets)
{
	const char *name;

	switch (nodeTag(tap->node))
	{
		case T_SeqScanState:
		case T_SampleScanState:
		case T_IndexScanState:
		case T_IndexOnlyScanState:
		case T_BitmapHeapScanState:
		case T_TidScanState:
		case T_TidRangeScanState:
			observe_table(execution, tap, needed_targets);
			break;
		case T_NestLoopState:
		case T_HashJoinState:
		case T_MergeJoinState:
			if (recording->exact)
				join_narrow(execution, (JoinState *) tap->node, tap->place);
			break;
		case T_ForeignScanState:
			record_unwatchable(recording, "it runs a foreign scan");
			break;
		case T_CustomScanState:
			/* Ours get their rows from the cache, which tells the recording. */
			name = ((CustomScanState *) tap->node)->methods->CustomName;
			if (strncmp(name, ASHMEMO_NAME, strlen(ASHMEMO_NAME)) != 0)
				record_unwatchable(recording, psprintf("it runs the plan node \"%s\"", name));
			break;
		case T_NamedTuplestoreScanState:
			if (strcmp(((NamedTuplestoreScan *) tap->node->plan)->enrname, OWN_TUPLESTORE) != 0)
				record_refusal(recording, "it reads a transition table");
			break;
		default:
			break;
	}
}

/* The targets that the node above uses.  To save a projection, a scan often returns all columns. */
static List *
needed_targets(const Plan *plan, const Bitmapset *const *needed)
{
	List *targets = NIL;
	ListCell *cell;

	if (needed == NULL)
		return plan->targetlist;
	foreach (cell, plan->targetlist)
		if (bms_is_member(lfirst_node(TargetEntry, cell)->resno -
							  FirstLowInvalidHeapAttributeNumber,
						  *needed))
			targets = lappend(targets, lfirst(cell));
	return targets;
}

static Bitmapset *
add_grouping(Bitmapset *columns, const AttrNumber *grouping, int count)
{
	for (int i = 0; i < count; i++)
		columns = bms_add_member(columns, grouping[i] - FirstLowInvalidHeapAttributeNumber);
	return columns;
}

/* Find which of its inputs' columns a node uses.  For most kinds, those are all that it gets. */
static void
find_needed_inputs(const Plan *plan, List *targets, Visit *visit)
{
	List *expressions = list_make2(targets, plan->qual);
	Bitmapset *outer = NULL;
	Bitmapset *inner = NULL;
	ListCell *cell;

	if (IsA(plan, NestLoop) || IsA(plan, HashJoin) || IsA(plan, MergeJoin))
		expressions = lappend(expressions, ((const Join *) plan)->joinqual);

	if (IsA(plan, NestLoop))
	{
		foreach (cell, ((const NestLoop *) plan)->nestParams)
			expressions = lappend(expressions, lfirst_node(NestLoopParam, cell)->paramval);
	}
	else if (IsA(plan, HashJoin))
		expressions = lappend(expressions, ((const HashJoin *) plan)->hashclauses);
	else if (IsA(plan, MergeJoin))
		expressions = lappend(expressions, ((const MergeJoin *) plan)->mergeclauses);
	else if (IsA(plan, Agg) && ((const Agg *) plan)->chain == NIL)
		outer = add_grouping(NULL, ((const Agg *) plan)->grpColIdx, ((const Agg *) plan)->numCols);
	else if (IsA(plan, Group))
		outer =
			add_grouping(NULL, ((const Group *) plan)->grpColIdx, ((const Group *) plan)->numCols);
	else if (IsA(plan, ProjectSet))
		expressions = list_make1(plan->targetlist);
	else if (!IsA(plan, Result))
		return;

	gather_columns((Node *) expressions, OUTER_VAR, &outer);
	if (innerPlan(plan) != NULL)
		gather_columns((Node *) expressions, INNER_VAR, &inner);
	visit->needed[0] = outer;
	visit->needed[1] = inner;
	visit->is_exact = true;
}

static Place
place_below(const Visit *visit, const PlanState *child)
{
	const PlanState *parent = visit->parent;
	bool is_inner = child == innerPlanState(parent);
	Place place = visit->place;

	if ((is_inner && (IsA(parent, NestLoopState) || IsA(parent, RecursiveUnionState))) ||
		IsA(parent, CustomScanState))
		place.runs_once = false;
	place.is_marked =
		IsA(parent, MergeJoinState)
			? is_inner && !((const MergeJoinState *) parent)->mj_SkipMarkRestore
			: place.is_marked && (IsA(parent, ResultState) || IsA(parent, AppendState) ||
								  IsA(parent, MergeAppendState));
	place.in_workers |= IsA(parent, GatherState) || IsA(parent, GatherMergeState);
	return place;
}

static void
keep_subquery_values(Tap *tap)
{
	if (tap->subquery_values != NULL)
		return;
	tap->subquery_values = palloc(sizeof(Collector));
	*tap->subquery_values = (Collector){tap, 1, .needs_end = true, .keeps_values = true};
	tap->collectors = lappend(tap->collectors, tap->subquery_values);
}

static void
note_constants(Execution *execution, const List *parameters)
{
	ListCell *cell;

	foreach (cell, parameters)
		execution->constants = bms_add_member(execution->constants, lfirst_int(cell));
}

static void
visit_subplans(Execution *execution, const List *subplans, bool are_initial, Place place)
{
	ListCell *cell;

	foreach (cell, subplans)
	{
		const SubPlanState *subplan = lfirst(cell);
		bool is_constant = bms_is_empty(subplan->planstate->plan->extParam);
		bool is_hashed = subplan->subplan->useHashTable;

		/* Other nodes may share the plan, and those may be in a worker. */
		Place own = {.runs_once = are_initial && (place.runs_once || is_constant),
					 .in_workers = are_initial
									   ? place.in_workers
									   : execution->estate->es_plannedstmt->parallelModeNeeded};

		if (is_hashed && is_constant && list_length(subplan->subplan->paramIds) == 1)
			keep_subquery_values(tap_of(execution, subplan->planstate));
		if (are_initial && is_constant && !place.in_workers)
			note_constants(execution, subplan->subplan->setParam);
		visit_node(execution, subplan->planstate, own, NULL);
	}
}

static bool
visit_child(PlanState *child, Visit *visit)
{
	int input = child == outerPlanState(visit->parent) ? 0 : 1;

	visit_node(visit->execution, child, place_below(visit, child),
			   visit->is_exact ? &visit->needed[input] : NULL);
	return false;
}

/* With NULL for "needed", all of the node's targets are. */
static void
visit_node(Execution *execution, PlanState *node, Place place, const Bitmapset *const *needed)
{
	Tap *tap = tap_of(execution, node);
	Visit visit = {execution, node, place};
	List *targets;

	/* A subplan can be reached more than once. */
	if (tap->visited)
		return;
	tap->visited = true;
	tap->place = place;
	targets = needed_targets(node->plan, needed);
	if (outerPlanState(node) != NULL)
		find_needed_inputs(node->plan, targets, &visit);

	/* The walker comes to the subplans too, and finds them visited. */
	visit_subplans(execution, node->initPlan, true, place);
	visit_subplans(execution, node->subPlan, false, place);
	(void) planstate_tree_walker(node, visit_child, &visit);
	observe_node(execution, tap, targets);
}

/* Follow a plan that has just started, for the innermost recording. */
void
observe_start(QueryDesc *query)
{
	EState *estate = query->estate;
	MemoryContext context = MemoryContextSwitchTo(estate->es_query_cxt);
	Execution *execution = execution_create(estate);
	Place top = {.runs_once =
					 (estate->es_top_eflags & (EXEC_FLAG_REWIND | EXEC_FLAG_BACKWARD)) == 0};
	ListCell *cell;

	execution->recording_id = recording->id;
	execution->exhaustive = recording->exhaustive;
	execution->context = CreateExprContext(estate);

	/* With a subquery, which a policy can bring, not every scan is of the stream. */
	if (recording->stream != NULL && query->plannedstmt->subplans == NIL &&
		strcmp(query->sourceText, recording->stream->query) == 0)
		execution->stream = recording->stream;

	if ((estate->es_top_eflags & EXEC_FLAG_EXPLAIN_ONLY) == 0)
	{
		visit_node(execution, query->planstate, top, NULL);
		foreach (cell, estate->es_subplanstates)
			if (lfirst(cell) != NULL)
				visit_node(execution, lfirst(cell),
						   (Place){.in_workers = query->plannedstmt->parallelModeNeeded}, NULL);
	}

	foreach (cell, execution->taps)
	{
		Tap *tap = lfirst(cell);

		if (tap != NULL &&
			(tap->collectors != NIL || (tap->scan != NULL && !tap->place.in_workers)))
			tap_install(tap, run_tapped);
	}
	MemoryContextSwitchTo(context);
}

/* Call when a plan has returned its last row, or ends before that. */
void
observe_finish(const QueryDesc *query)
{
	Execution *execution = execution_find(query->estate);
	MemoryContext context;
	ListCell *cell;

	if (!is_current(execution) || execution->finished || execution->open_reads == NIL ||
		recording->refusal != NULL)
		return;
	execution->finished = true;
	context = MemoryContextSwitchTo(query->estate->es_query_cxt);

	/* Following an expression down may add taps. */
	for (int i = 0; i < list_length(execution->taps) && !execution->exhaustive; i++)
		if (list_nth(execution->taps, i) != NULL)
			bound_scans(execution, list_nth(execution->taps, i));

	for (int i = 0; i < list_length(execution->taps); i++)
	{
		const Tap *tap = list_nth(execution->taps, i);

		if (tap == NULL || tap->scan == NULL ||
			!(tap->ran || tap->place.in_workers || execution->exhaustive))
			continue;
		scan_finish(execution, tap->scan);
		record_read(recording, &tap->scan->read);
	}
	foreach (cell, execution->open_reads)
		record_close_read(recording, lfirst(cell));
	MemoryContextSwitchTo(context);
}

bool
query_is_observed(const QueryDesc *query)
{
	return is_current(execution_find(query->estate));
}
