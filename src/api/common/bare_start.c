/*
 * bare_start.c
 *	  Starting a plan of one node, whose columns are known from an earlier run.
 *
 * Looking up the columns' types and compiling a projection can cost the executor
 * more than a hit costs us.  So it starts a twin of the plan, whose node has no
 * columns, and we then give that a copy of a descriptor that we have kept.  The
 * twin has the plan's range table and query id, for rights and for other hooks.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"

#include "api/common/bare_start.h"
#include "base/generation.h"

/* The node must outlast the executor, and have no target lists. */
void
bare_start(QueryDesc *query, int flags, ExecutorStart_hook_type start, CustomScan *node)
{
	PlannedStmt *plan = query->plannedstmt;
	PlannedStmt twin = *plan;

	twin.planTree = &node->scan.plan;
	query->plannedstmt = &twin;
	start(query, flags);
	query->plannedstmt = query->estate->es_plannedstmt = plan;
}

/* Only the columns' types are taken from the descriptor.  Returns a slot for the node's rows. */
TupleTableSlot *
bare_add_columns(QueryDesc *query, TupleDesc columns, const TupleTableSlotOps *kind)
{
	MemoryContext context = MemoryContextSwitchTo(query->estate->es_query_cxt);
	TupleTableSlot *slot;
	ListCell *cell;

	query->tupDesc = query->planstate->ps_ResultTupleDesc = CreateTupleDescCopy(columns);
	foreach (cell, query->plannedstmt->planTree->targetlist)
	{
		const TargetEntry *target = lfirst(cell);
		Form_pg_attribute column = TupleDescAttr(query->tupDesc, foreach_current_index(cell));

		column->atttypmod = exprTypmod((Node *) target->expr);
		if (target->resname != NULL && strcmp(NameStr(column->attname), target->resname) != 0)
			namestrcpy(&column->attname, target->resname);
	}
	slot = ExecInitExtraTupleSlot(query->estate, query->tupDesc, kind);
	MemoryContextSwitchTo(context);
	return slot;
}

/* The descriptor of a target list, in the generation's memory. */
TupleDesc
columns_for_generation(List *targets)
{
	TupleDesc columns = ExecCleanTypeFromTL(targets);
	MemoryContext context = MemoryContextSwitchTo(generation_memory());

	columns = CreateTupleDescCopy(columns);
	MemoryContextSwitchTo(context);
	return columns;
}
