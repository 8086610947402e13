/*
 * bare_start.c
 *	  Starting a plan of one node, whose columns are known from an earlier run.
 *
 * Looking up the columns' types and compiling a projection can cost the executor
 * more than a hit costs us.  So we start a node without columns, and then give it
 * a copy of a descriptor that we have kept.
 *
 * If another extension's hook lies between us and the executor, that gets a twin
 * of the plan with this node.  The twin has the plan's range table and query id.
 * Otherwise we set up the little that running and ending the node need.
 */
#include "postgres.h"

#include "nodes/extensible.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/snapmgr.h"

#include "api/common/bare_start.h"
#include "base/generation.h"
#include "track/read/hooks.h"

/* The other extension may run a cached call, which must not free our caller's descriptor. */
static pg_noinline void
start_twin(QueryDesc *query, int flags, CustomScan *node)
{
	PlannedStmt *plan = query->plannedstmt;
	PlannedStmt twin = *plan;

	twin.planTree = &node->scan.plan;
	query->plannedstmt = &twin;
	WITH_GENERATION_PINNED(start_beneath_us(query, flags));
	query->plannedstmt = query->estate->es_plannedstmt = plan;
}

/* What standard_ExecutorStart() and ExecInitCustomScan() would do that is of any use. */
static void
start_alone(QueryDesc *query, CustomScan *node)
{
	EState *estate = CreateExecutorState();
	MemoryContext context = MemoryContextSwitchTo(estate->es_query_cxt);
	CustomScanState *state = (CustomScanState *) node->methods->CreateCustomScanState(node);

	query->estate = estate;
	estate->es_plannedstmt = query->plannedstmt;
	estate->es_sourceText = query->sourceText;
	estate->es_param_list_info = query->params;
	estate->es_snapshot = RegisterSnapshot(query->snapshot);
	estate->es_top_eflags = EXEC_FLAG_SKIP_TRIGGERS;

	query->planstate = &state->ss.ps;
	state->ss.ps.plan = &node->scan.plan;
	state->ss.ps.state = estate;
	state->ss.ps.ExecProcNode = (ExecProcNodeMtd) state->methods->ExecCustomScan;
	MemoryContextSwitchTo(context);
}

static TupleDesc
copy_columns(TupleDesc columns, const List *targets)
{
	Size size = TupleDescSize(columns);
	ListCell *cell;

	columns = memcpy(palloc(size), columns, size);
	foreach (cell, targets)
	{
		const TargetEntry *target = lfirst(cell);
		Form_pg_attribute column = TupleDescAttr(columns, foreach_current_index(cell));

		column->atttypmod = exprTypmod((Node *) target->expr);
		if (target->resname != NULL && strcmp(NameStr(column->attname), target->resname) != 0)
			namestrcpy(&column->attname, target->resname);
	}
	return columns;
}

/*
 * Start a SELECT as if its plan were the given node, which must outlast the
 * executor, and have no target lists and nothing to begin.  The caller knows that
 * the role has the rights that the range table asks for.  Only the columns' types
 * are taken from the descriptor.  The node's rows go into its ps_ResultTupleSlot.
 */
CustomScanState *
bare_start(QueryDesc *query, int flags, CustomScan *node, TupleDesc columns,
		   const TupleTableSlotOps *kind)
{
	CustomScanState *state;
	MemoryContext context;

	if (start_beneath_us == standard_ExecutorStart && ExecutorCheckPerms_hook == NULL &&
		query->instrument_options == 0)
		start_alone(query, node);
	else
		start_twin(query, flags, node);

	state = (CustomScanState *) query->planstate;
	context = MemoryContextSwitchTo(query->estate->es_query_cxt);
	query->tupDesc = state->ss.ps.ps_ResultTupleDesc =
		copy_columns(columns, query->plannedstmt->planTree->targetlist);
	state->ss.ps.ps_ResultTupleSlot = state->ss.ss_ScanTupleSlot =
		MakeTupleTableSlot(query->tupDesc, kind);
	MemoryContextSwitchTo(context);
	return state;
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
