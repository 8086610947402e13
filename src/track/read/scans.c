/*
 * scans.c
 *	  Recording which rows the scans of a running plan can return.
 *
 * A condition on a constant or an outside parameter is evaluated as the plan
 * starts.  Any other, such as that of a nested loop's inner side, is evaluated
 * by a tap that wraps the scan node.  The tap runs after the node, so that
 * it never runs a subquery or raises an error that the plain query would not.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "lib/ilist.h"
#include "nodes/nodeFuncs.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "track/read/conditions.h"
#include "track/read/record.h"
#include "track/read/scans.h"

/* An array operand is hashed again for every row, so past this many we take the table instead. */
#define MAX_HASHED_ELEMENTS 100000

typedef struct ScanTap
{
	Condition condition;
	ExprState *operand;
	TableRead *read;
	ExecProcNodeMtd scan; /* the node's own function */
	int hashed_elements;

	/* If the operand is just a parameter, passed by value: that, and what we last reported. */
	const ParamExecData *parameter;
	bool reported;
	Datum last;
} ScanTap;

/* A plan that started during a recording.  It lives in the executor's memory. */
typedef struct Execution
{
	dlist_node link;
	MemoryContextCallback unlink;
	EState *estate;
	uint64 recording_id;
	ExprContext *context;
	const EventStream *stream;
	List *taps; /* by plan_node_id */
} Execution;

static dlist_head executions = DLIST_STATIC_INIT(executions);

static Execution *
find_execution(const EState *estate)
{
	dlist_iter iterator;

	dlist_foreach (iterator, &executions)
	{
		Execution *execution = dlist_container(Execution, link, iterator.cur);

		if (execution->estate == estate)
			return execution;
	}
	return NULL;
}

static bool
is_current(const Execution *execution)
{
	return execution != NULL && recording != NULL && execution->recording_id == recording->id;
}

static void
report_elements(ScanTap *tap, Datum value)
{
	ArrayIterator elements = array_create_iterator(DatumGetArrayTypeP(value), 0, NULL);
	bool isnull;

	while (array_iterate(elements, &value, &isnull))
	{
		if (++tap->hashed_elements > MAX_HASHED_ELEMENTS)
			tap->read->coarseness = COARSE_TOO_MANY_KEYS;
		if (!isnull &&
			!record_value(recording, tap->read, hasher_hash(&tap->condition.hasher, value)))
			break;
	}
}

static void
report_operand(const Execution *execution, ScanTap *tap)
{
	MemoryContext context = MemoryContextSwitchTo(execution->context->ecxt_per_tuple_memory);
	bool isnull;
	Datum value = ExecEvalExpr(tap->operand, execution->context, &isnull);

	if (!isnull && tap->condition.is_array)
		report_elements(tap, value);
	else if (!isnull)
		(void) record_value(recording, tap->read, hasher_hash(&tap->condition.hasher, value));

	MemoryContextSwitchTo(context);
	ResetExprContext(execution->context);
}

/* Has the scan itself shown that the operand can be evaluated without harm? */
static bool
operand_is_ready(const Execution *execution, const Condition *condition, bool returned_row)
{
	ListCell *cell;

	foreach (cell, condition->parameters)
		if (execution->estate->es_param_exec_vals[lfirst_int(cell)].execPlan != NULL)
			return false;
	return !condition->computed || condition->always_evaluated || returned_row;
}

/* A scan returns many rows for one value, and only the first needs our attention. */
static bool
repeats_last_value(const ScanTap *tap)
{
	return tap->reported && tap->parameter->execPlan == NULL && !tap->parameter->isnull &&
		   tap->parameter->value == tap->last;
}

static TupleTableSlot *
run_tapped_scan(PlanState *node)
{
	Execution *execution = find_execution(node->state);
	ScanTap *tap = list_nth(execution->taps, node->plan->plan_node_id);
	TupleTableSlot *row;

	/* A cursor can outlive its recording. */
	if (!is_current(execution) || repeats_last_value(tap))
		return tap->scan(node);

	tap->read->unreported++;
	row = tap->scan(node);
	if (operand_is_ready(execution, &tap->condition, !TupIsNull(row)))
		report_operand(execution, tap);
	else if (tap->read->coarseness == COARSE_NOT)
		tap->read->coarseness = COARSE_UNKNOWN_VALUE;
	tap->read->unreported--;

	tap->reported = tap->parameter != NULL && !tap->parameter->isnull;
	if (tap->reported)
		tap->last = tap->parameter->value;

	if (tap->condition.parameters == NIL || tap->read->coarseness != COARSE_NOT)
		ExecSetExecProcNode(node, tap->scan);
	return row;
}

static void
install_tap(Execution *execution, PlanState *node, ScanTap *tap)
{
	Param *operand = (Param *) tap->condition.operand;

	if (IsA(operand, Param) && operand->paramkind == PARAM_EXEC && get_typbyval(operand->paramtype))
		tap->parameter = &execution->estate->es_param_exec_vals[operand->paramid];

	while (list_length(execution->taps) <= node->plan->plan_node_id)
		execution->taps = lappend(execution->taps, NULL);
	lfirst(list_nth_cell(execution->taps, node->plan->plan_node_id)) = tap;

	tap->scan = node->ExecProcNodeReal;
	ExecSetExecProcNode(node, run_tapped_scan);
}

/* A fold's query reads one stream, and cares for its events up to a position only. */
static void
observe_stream(const EventStream *stream, Oid relation)
{
	Watch watch = {get_attnum(relation, stream->stream_column),
				   get_attnum(relation, stream->position_column)};

	(void) record_read(recording, relation, watch);
	keyset_add(&recording->stream_keys, depkey_rows(relation, watch, stream->stream_hash),
			   recording->memory);
}

static void
observe_scan(Execution *execution, ScanState *scan)
{
	Oid relation = RelationGetRelid(scan->ss_currentRelation);
	EState *estate = execution->estate;
	ScanTap *tap = palloc0(sizeof(ScanTap));
	Coarseness why = COARSE_NO_CONDITION;
	bool known_at_start;

	if (scan->ss_currentRelation->rd_rel->relkind == RELKIND_MATVIEW)
		why = COARSE_MATERIALIZED;
	else if (recording->exact)
		why = condition_find(scan, &tap->condition);

	/* A tap would miss what the workers scan. */
	known_at_start = tap->condition.parameters == NIL && !tap->condition.computed;
	if (why == COARSE_NOT && !known_at_start && estate->es_plannedstmt->parallelModeNeeded)
		why = COARSE_PARALLEL;
	if (why != COARSE_NOT)
	{
		record_whole_table(recording, relation, why);
		return;
	}

	if (execution->context == NULL)
		execution->context = CreateExprContext(estate);
	tap->operand = ExecInitExprWithParams(tap->condition.operand, estate->es_param_list_info);
	tap->read = record_read(recording, relation, (Watch){tap->condition.column, 0});
	if (known_at_start)
		report_operand(execution, tap);
	else
		install_tap(execution, &scan->ps, tap);
}

static bool
observe_node(PlanState *node, Execution *execution)
{
	ScanState *scan = (ScanState *) node;

	switch (nodeTag(node))
	{
		case T_SeqScanState:
		case T_SampleScanState:
		case T_IndexScanState:
		case T_IndexOnlyScanState:
		case T_BitmapHeapScanState:
		case T_TidScanState:
		case T_TidRangeScanState:
		case T_ForeignScanState:
		case T_CustomScanState:
			/* A subplan can be reached twice. */
			if (scan->ss_currentRelation == NULL || node->ExecProcNodeReal == run_tapped_scan)
				break;
			if (execution->stream != NULL)
				observe_stream(execution->stream, RelationGetRelid(scan->ss_currentRelation));
			else
				observe_scan(execution, scan);
			break;
		case T_NamedTuplestoreScanState:
			record_refusal(recording, "it reads a transition table");
			break;
		default:
			break;
	}
	return planstate_tree_walker(node, observe_node, execution);
}

static void
unlink_execution(void *arg)
{
	dlist_delete(&((Execution *) arg)->link);
}

/* Follow a plan that has just started, for the innermost recording. */
void
scans_observe(QueryDesc *query)
{
	EState *estate = query->estate;
	MemoryContext context = MemoryContextSwitchTo(estate->es_query_cxt);
	Execution *execution = palloc0(sizeof(Execution));
	ListCell *cell;

	execution->estate = estate;
	execution->recording_id = recording->id;
	execution->unlink = (MemoryContextCallback){.func = unlink_execution, .arg = execution};
	MemoryContextRegisterResetCallback(estate->es_query_cxt, &execution->unlink);
	dlist_push_head(&executions, &execution->link);

	/* With a subquery, which a policy can bring, not every scan is of the stream. */
	if (recording->stream != NULL && query->plannedstmt->subplans == NIL &&
		strcmp(query->sourceText, recording->stream->query) == 0)
		execution->stream = recording->stream;

	(void) observe_node(query->planstate, execution);
	foreach (cell, estate->es_subplanstates)
		if (lfirst(cell) != NULL)
			(void) observe_node(lfirst(cell), execution);
	MemoryContextSwitchTo(context);
}

bool
scans_are_observed(const QueryDesc *query)
{
	return is_current(find_execution(query->estate));
}
