/*
 * view_scan.c
 *	  The plan node that reads a cached view.
 *
 * The plan's custom_private is a packed request, and its custom_exprs are the
 * values.  Cached rows are read where they lie, without a copy of each.
 */
#include "postgres.h"

#include "access/relation.h"
#include "commands/explain.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "api/view/pushdown.h"
#include "api/view/view.h"
#include "api/view/view_scan.h"
#include "base/compat.h"
#include "base/schema.h"
#include "cache/datum.h"
#include "cache/kept_plan.h"

typedef struct ViewScanState
{
	CustomScanState base;
	ViewRequest request;
	List *values;		  /* of ExprState */
	List *tables;		  /* of Relation */
	MemoryContext memory; /* for one look-up */
	bool fetched;
	ViewRows rows;
	const char *next; /* among the cached rows */

	/* For EXPLAIN ANALYZE. */
	Outcomes outcomes;
	ParamListInfo last_values;
} ViewScanState;

/* As under a plain scan, a cursor's own transaction cannot then alter or truncate them. */
static List *
open_tables(const List *relations)
{
	List *tables = NIL;
	ListCell *cell;

	foreach (cell, relations)
	{
		Relation relation = relation_open(lfirst_oid(cell), NoLock);

		if (relation->rd_rel->relkind == RELKIND_VIEW)
			relation_close(relation, NoLock);
		else
			tables = lappend(tables, relation);
	}
	return tables;
}

static void
begin_scan(CustomScanState *node, EState *estate, int flags)
{
	ViewScanState *scan = (ViewScanState *) node;
	PlanState *state = &node->ss.ps;
	CustomScan *plan = (CustomScan *) state->plan;

	/* Our rows are minimal tuples, and the node was set up for virtual ones. */
	ExecInitScanTupleSlot(estate, &node->ss, node->ss.ss_ScanTupleSlot->tts_tupleDescriptor,
						  &TTSOpsMinimalTuple);
	state->subPlan = NIL;
	ExecAssignScanProjectionInfoWithVarno(&node->ss, INDEX_VAR);
	state->qual = ExecInitQual(state->plan->qual, state);

	scan->request = request_unpack(plan->custom_private);
	scan->values = ExecInitExprList(plan->custom_exprs, state);
	scan->tables =
		list_concat(open_tables(scan->request.relations), open_tables(scan->request.unnamed));
	scan->memory =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo view scan", ALLOCSET_DEFAULT_SIZES);
}

/* Can EXPLAIN have this value?  Once the plan has run, what it was made of may be gone. */
static bool
can_evaluate_early(const ViewScanState *scan, Node *value)
{
	const EState *estate = scan->base.ss.ps.state;

	if ((estate->es_top_eflags & EXEC_FLAG_EXPLAIN_ONLY) == 0)
		return IsA(value, Const);
	return !uses_parameter(value, PARAM_EXEC) &&
		   (estate->es_param_list_info != NULL || !uses_parameter(value, PARAM_EXTERN));
}

/* NULL if there are no values.  If early, those that cannot be had are left without a type. */
static ParamListInfo
evaluate_values(ViewScanState *scan, bool early)
{
	ParamListInfo values = scan->values != NIL ? makeParamList(list_length(scan->values)) : NULL;

	for (int i = 0; i < list_length(scan->values); i++)
	{
		ExprState *expression = list_nth(scan->values, i);
		ParamExternData *value = &values->params[i];

		*value = (ParamExternData){.isnull = true};
		if (early && !can_evaluate_early(scan, (Node *) expression->expr))
			continue;
		value->value =
			ExecEvalExprSwitchContext(expression, scan->base.ss.ps.ps_ExprContext, &value->isnull);
		value->pflags = PARAM_FLAG_CONST;
		value->ptype = exprType((Node *) expression->expr);
	}
	return values;
}

static void
fetch_rows(ViewScanState *scan)
{
	ScanState *base = &scan->base.ss;
	MemoryContext context = MemoryContextSwitchTo(scan->memory);
	ParamListInfo values = evaluate_values(scan, false);
	bool is_analyzed = base->ps.instrument != NULL;

	view_fetch(&scan->request, values, base->ss_ScanTupleSlot->tts_tupleDescriptor, &scan->rows,
			   is_analyzed ? &scan->outcomes : NULL);
	if (is_analyzed)
		scan->last_values = copyParamList(values);
	scan->next = scan->rows.cached.data;
	scan->fetched = true;
	MemoryContextSwitchTo(context);
}

static inline TupleTableSlot *
next_row(ScanState *node)
{
	ViewScanState *scan = (ViewScanState *) node;
	TupleTableSlot *slot = node->ss_ScanTupleSlot;
	const char *row;

	if (unlikely(!scan->fetched))
		fetch_rows(scan);
	if (scan->rows.computed != NULL)
	{
		(void) tuplestore_gettupleslot(scan->rows.computed, true, false, slot);
		return slot;
	}

	row = scan->next;
	if (row == scan->rows.cached.data + scan->rows.cached.size)
		return ExecClearTuple(slot);
	scan->next = tuple_after(row);
	return ExecStoreMinimalTuple((MinimalTuple) row, slot, false);
}

static bool
recheck_row(ScanState *node, TupleTableSlot *slot)
{
	return true;
}

static TupleTableSlot *
run_scan(CustomScanState *node)
{
	if (node->ss.ps.qual == NULL && node->ss.ps.ps_ProjInfo == NULL)
		return next_row(&node->ss);
	return ExecScan(&node->ss, next_row, recheck_row);
}

static void
release_rows(CustomScanState *node)
{
	ViewScanState *scan = (ViewScanState *) node;

	ExecClearTuple(node->ss.ss_ScanTupleSlot);
	if (scan->rows.computed != NULL)
		tuplestore_end(scan->rows.computed);
	scan->rows.computed = NULL;
	scan->fetched = false;
	scan->last_values = NULL;
	MemoryContextReset(scan->memory);
}

static void
end_scan(CustomScanState *node)
{
	ListCell *cell;

	release_rows(node);
	foreach (cell, ((ViewScanState *) node)->tables)
		relation_close(lfirst(cell), NoLock);
}

static void
rescan(CustomScanState *node)
{
	ViewScanState *scan = (ViewScanState *) node;

	ExecScanReScan(&node->ss);
	if (node->ss.ps.chgParam != NULL && scan->request.has_parameters)
		release_rows(node);
	scan->next = scan->rows.cached.data;
	if (scan->rows.computed != NULL)
		tuplestore_rescan(scan->rows.computed);
}

static void
explain_query(ViewScanState *scan, ExplainState *state)
{
	ParamListInfo values =
		scan->last_values != NULL ? scan->last_values : evaluate_values(scan, true);
	PlannedStmt *plan;

	/* What comes from an outer query may be a column that its view or its policy hides. */
	for (int i = 0; i < list_length(scan->values); i++)
		if (uses_parameter((Node *) list_nth_node(ExprState, scan->values, i)->expr, PARAM_EXEC))
			values->params[i] = (ParamExternData){.isnull = true};
	plan = plan_afresh(request_query(&scan->request), values);

	/* Starting a plan prunes partitions, which takes a value of each parameter.  Null will do. */
	for (int i = 0; i < list_length(scan->values); i++)
		values->params[i].ptype =
			exprType((Node *) list_nth_node(ExprState, scan->values, i)->expr);
	explain_miss_plan(plan, values, state);
}

static void
explain_scan(CustomScanState *node, List *ancestors, ExplainState *state)
{
	ViewScanState *scan = (ViewScanState *) node;
	Oid view = scan->request.view;
	const char *name = get_rel_name(view);

	/* auto_explain calls this as a portal ends: with no snapshot, and maybe after DROP VIEW. */
	if (name == NULL)
		return;
	ExplainPropertyText(
		"Cached View",
		quote_qualified_identifier(
			state->verbose ? get_namespace_name_or_temp(get_rel_namespace(view)) : NULL, name),
		state);
	explain_outcomes(&scan->outcomes, state);

	PushActiveSnapshot(node->ss.ps.state->es_snapshot);
	explain_query(scan, state);
	PopActiveSnapshot();
}

static const CustomExecMethods exec_methods = {.CustomName = ASHMEMO_NAME,
											   .BeginCustomScan = begin_scan,
											   .ExecCustomScan = run_scan,
											   .EndCustomScan = end_scan,
											   .ReScanCustomScan = rescan,
											   .ExplainCustomScan = explain_scan};

static Node *
create_state(CustomScan *plan)
{
	ViewScanState *scan = palloc0(sizeof(ViewScanState));

	NodeSetTag(scan, T_CustomScanState);
	scan->base.methods = &exec_methods;
	return (Node *) scan;
}

const CustomScanMethods view_scan_methods = {ASHMEMO_NAME, create_state};

/* What the cache would do if this node ran, or NULL if it is not ours. */
char *
view_scan_explain(PlanState *node)
{
	ViewScanState *scan = (ViewScanState *) node;

	if (!IsA(node, CustomScanState) || scan->base.methods != &exec_methods)
		return NULL;
	return view_explain(&scan->request, evaluate_values(scan, false),
						scan->base.ss.ss_ScanTupleSlot->tts_tupleDescriptor);
}
