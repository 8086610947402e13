/*
 * stranger.c
 *	  Stands for another extension, whose rows come by ways that ashmemo does not know.
 *
 * It has a table access method of its own, and a plan node that takes the place
 * of a plain scan of any table named "elsewhere".
 */
#include "postgres.h"

#include "access/tableam.h"
#include "fmgr.h"
#include "nodes/extensible.h"
#include "optimizer/planner.h"
#include "parser/parsetree.h"
#include "utils/lsyscache.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

static planner_hook_type next_planner;

PG_FUNCTION_INFO_V1(stranger_handler);
Datum
stranger_handler(PG_FUNCTION_ARGS)
{
	static TableAmRoutine routine;

	routine = *GetHeapamTableAmRoutine();
	PG_RETURN_POINTER(&routine);
}

static void
begin_scan(CustomScanState *node, EState *estate, int flags)
{
}

static TupleTableSlot *
next_row(CustomScanState *node)
{
	return NULL;
}

static void
leave_scan(CustomScanState *node)
{
}

static Node *
create_state(CustomScan *plan)
{
	static const CustomExecMethods methods = {"stranger", begin_scan, next_row, leave_scan,
											  leave_scan};
	CustomScanState *state = makeNode(CustomScanState);

	state->methods = &methods;
	return (Node *) state;
}

static PlannedStmt *
plan_query(Query *query, const char *source, int options, ParamListInfo parameters)
{
	static const CustomScanMethods methods = {"stranger", create_state};
	PlannedStmt *plan = next_planner(query, source, options, parameters);
	Scan *scan = (Scan *) plan->planTree;
	CustomScan *custom;

	if (!IsA(scan, SeqScan) ||
		strcmp(get_rel_name(rt_fetch(scan->scanrelid, plan->rtable)->relid), "elsewhere") != 0)
		return plan;

	custom = makeNode(CustomScan);
	custom->scan = *scan;
	NodeSetTag(custom, T_CustomScan);
	custom->methods = &methods;
	plan->planTree = (Plan *) custom;
	return plan;
}

void
_PG_init(void)
{
	next_planner = planner_hook != NULL ? planner_hook : standard_planner;
	planner_hook = plan_query;
}
