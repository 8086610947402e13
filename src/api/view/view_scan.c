/*
 * view_scan.c
 *	  A plan node that reads a cached view's rows where they lie.
 *
 * A function scan would first copy each row into a tuplestore, which costs more
 * than the rest of a hit.  It remains for the cases that this node leaves out.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "nodes/extensible.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "parser/parsetree.h"

#include "api/view/view.h"
#include "api/view/view_scan.h"
#include "cache/datum.h"

#define NODE_NAME "ashmemo"

typedef struct ViewScanState
{
	CustomScanState base;
	bool fetched;
	ViewRows rows;
	const char *next; /* among the cached rows */
} ViewScanState;

static set_rel_pathlist_hook_type next_pathlist_hook;

/* Our rows are minimal tuples, and the node was set up for virtual ones. */
static void
begin_scan(CustomScanState *node, EState *estate, int flags)
{
	PlanState *state = &node->ss.ps;

	ExecInitScanTupleSlot(estate, &node->ss, node->ss.ss_ScanTupleSlot->tts_tupleDescriptor,
						  &TTSOpsMinimalTuple);
	state->subPlan = NIL;
	ExecAssignScanProjectionInfoWithVarno(&node->ss, INDEX_VAR);
	state->qual = ExecInitQual(state->plan->qual, state);
}

static void
fetch_rows(ViewScanState *scan)
{
	ScanState *base = &scan->base.ss;
	MemoryContext context = MemoryContextSwitchTo(base->ps.state->es_query_cxt);

	view_fetch(linitial(((CustomScan *) base->ps.plan)->custom_private),
			   base->ss_ScanTupleSlot->tts_tupleDescriptor, false, &scan->rows);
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
end_scan(CustomScanState *node)
{
	ViewScanState *scan = (ViewScanState *) node;

	if (scan->rows.computed != NULL)
		tuplestore_end(scan->rows.computed);
}

static void
rescan(CustomScanState *node)
{
	ViewScanState *scan = (ViewScanState *) node;

	scan->next = scan->rows.cached.data;
	if (scan->rows.computed != NULL)
		tuplestore_rescan(scan->rows.computed);
	ExecScanReScan(&node->ss);
}

static Node *
create_state(CustomScan *plan)
{
	static const CustomExecMethods methods = {NODE_NAME, begin_scan, run_scan, end_scan, rescan};
	ViewScanState *scan = palloc0(sizeof(ViewScanState));

	NodeSetTag(scan, T_CustomScanState);
	scan->base.methods = &methods;
	return (Node *) scan;
}

static const CustomScanMethods scan_methods = {NODE_NAME, create_state};

static Plan *
make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets, List *clauses,
		  List *children)
{
	CustomScan *plan = makeNode(CustomScan);
	RangeTblFunction *function = linitial(planner_rt_fetch(rel->relid, root)->functions);

	for (int i = 0; i < function->funccolcount; i++)
	{
		AttrNumber number = (AttrNumber) (i + 1);
		Var *column = makeVar((int) rel->relid, number, list_nth_oid(function->funccoltypes, i),
							  list_nth_int(function->funccoltypmods, i),
							  list_nth_oid(function->funccolcollations, i), 0);

		plan->custom_scan_tlist =
			lappend(plan->custom_scan_tlist, makeTargetEntry((Expr *) column, number, NULL, false));
	}

	plan->scan.plan.targetlist = targets;
	plan->scan.plan.qual = extract_actual_clauses(clauses, false);
	plan->flags = path->flags;
	plan->custom_private = path->custom_private;
	plan->methods = &scan_methods;
	return &plan->scan.plan;
}

static bool
needs_whole_rows(const RelOptInfo *rel)
{
	Bitmapset *columns = NULL;

	pull_varattnos((Node *) rel->reltarget->exprs, rel->relid, &columns);
	pull_varattnos((Node *) extract_actual_clauses(rel->baserestrictinfo, false), rel->relid,
				   &columns);
	return bms_is_member(InvalidAttrNumber - FirstLowInvalidHeapAttributeNumber, columns);
}

/* The call of view_rows() that a relation is, if our node can scan it. */
static Node *
scannable_call(const PlannerInfo *root, const RelOptInfo *rel, const RangeTblEntry *source)
{
	RangeTblFunction *function;

	if (source->rtekind != RTE_FUNCTION || list_length(source->functions) != 1 ||
		source->funcordinality)
		return NULL;
	function = linitial(source->functions);

	/* A node without a relation cannot take part in the recheck of a concurrently updated row. */
	if (!view_call_is_packed(function->funcexpr) || root->rowMarks != NIL ||
		rel->lateral_relids != NULL || list_length(rel->pathlist) != 1 ||
		!IsA(linitial(rel->pathlist), Path) || needs_whole_rows(rel))
		return NULL;
	return function->funcexpr;
}

static void
replace_function_scan(PlannerInfo *root, RelOptInfo *rel, Index index, RangeTblEntry *source)
{
	static const CustomPathMethods methods = {NODE_NAME, make_plan};
	Node *call = scannable_call(root, rel, source);

	if (call != NULL)
	{
		CustomPath *path = makeNode(CustomPath);

		path->path = *(Path *) linitial(rel->pathlist);
		NodeSetTag(path, T_CustomPath);
		path->path.pathtype = T_CustomScan;
		path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
		path->custom_private = list_make1(call);
		path->methods = &methods;
		rel->pathlist = list_make1(path);
	}
	if (next_pathlist_hook != NULL)
		next_pathlist_hook(root, rel, index, source);
}

void
view_scan_init(void)
{
	RegisterCustomScanMethods(&scan_methods);
	next_pathlist_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = replace_function_scan;
}
