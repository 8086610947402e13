/*
 * lone_call.c
 *	  Running SELECT f($1), for a cached function, without compiling an expression.
 *
 * That is how most hits are asked for, and the executor spends more on setting
 * the call up than the hit takes.  What it would look up each time stays the same
 * for a generation, so a node of ours calls the function instead.  All that is
 * not the plain case, an error too, is left to the executor.
 */
#include "postgres.h"

#include "catalog/objectaccess.h"
#include "miscadmin.h"
#include "nodes/extensible.h"
#include "pgstat.h"
#include "utils/expandeddatum.h"

#include "api/call/invoke.h"
#include "api/call/lone_call.h"
#include "api/common/bare_start.h"
#include "base/compat.h"
#include "base/generation.h"
#include "track/read/record.h"

#define NODE_NAME "ashmemo call"

typedef struct CalleeKey
{
	Oid function;
	Oid type; /* of the result */
	Oid collation;
	Oid user;
} CalleeKey;

/* A function as one role calls it.  It lives as long as its generation. */
typedef struct Callee
{
	FmgrInfo info;
	TupleDesc column; /* NULL: it is not ours, or the role may not execute it */
} Callee;

typedef struct CallScan
{
	CustomScanState base;
	FmgrInfo info;
	FunctionCallInfo call;
	bool is_done;
} CallScan;

static ExecutorStart_hook_type next_start = standard_ExecutorStart;

static TupleTableSlot *
next_row(CustomScanState *node)
{
	CallScan *scan = (CallScan *) node;
	TupleTableSlot *slot = node->ss.ps.ps_ResultTupleSlot;
	PgStat_FunctionCallUsage usage;
	Datum result;

	if (scan->is_done)
		return NULL;
	scan->is_done = true;

	scan->call->isnull = false;
	pgstat_init_function_usage(scan->call, &usage);
	result = FunctionCallInvoke(scan->call);
	pgstat_end_function_usage(&usage, true);

	slot->tts_isnull[0] = scan->call->isnull;
	slot->tts_values[0] = MakeExpandedObjectReadOnly(
		result, scan->call->isnull, TupleDescAttr(slot->tts_tupleDescriptor, 0)->attlen);
	return ExecStoreVirtualTuple(slot);
}

static void
begin_scan(CustomScanState *node, EState *estate, int flags)
{
}

static void
end_scan(CustomScanState *node)
{
}

static void
rescan(CustomScanState *node)
{
	((CallScan *) node)->is_done = false;
	ExecClearTuple(node->ss.ps.ps_ResultTupleSlot);
}

static Node *
create_state(CustomScan *plan)
{
	static const CustomExecMethods methods = {.CustomName = NODE_NAME,
											  .BeginCustomScan = begin_scan,
											  .ExecCustomScan = next_row,
											  .EndCustomScan = end_scan,
											  .ReScanCustomScan = rescan};
	CallScan *scan = palloc0(sizeof(CallScan));

	NodeSetTag(scan, T_CustomScanState);
	scan->base.methods = &methods;
	return (Node *) scan;
}

/* The call of a user's function, if a plan does nothing else; or NULL. */
static FuncExpr *
lone_call(const PlannedStmt *plan)
{
	const Plan *node = plan->planTree;
	const TargetEntry *target;

	if (!IsA(node, Result) || list_length(node->targetlist) != 1 || node->lefttree != NULL ||
		node->qual != NIL || ((const Result *) node)->resconstantqual != NULL ||
		plan->commandType != CMD_SELECT || plan->subplans != NIL || plan->relationOids != NIL)
		return NULL;
	target = linitial(node->targetlist);
	if (target->resjunk || !IsA(target->expr, FuncExpr) ||
		((FuncExpr *) target->expr)->funcid < FirstNormalObjectId)
		return NULL;
	return (FuncExpr *) target->expr;
}

static const Callee *
find_callee(const FuncExpr *call, List *targets)
{
	static GenerationTable callees = {sizeof(CalleeKey)};
	CalleeKey key = {call->funcid, call->funcresulttype, call->funccollid, GetUserId()};
	Callee *callee = generation_recall(&callees, &key);

	if (likely(callee != NULL))
		return callee;

	callee = MemoryContextAllocZero(generation_memory(), sizeof(Callee));
	if (object_aclcheck(ProcedureRelationId, key.function, key.user, ACL_EXECUTE) == ACLCHECK_OK)
		fmgr_info(key.function, &callee->info);
	if (is_way_into_cache(callee->info.fn_addr))
		callee->column = columns_for_generation(targets);
	return generation_remember(&callees, &key, callee);
}

/* False unless the arguments are constants and given parameters, with which the function runs. */
static bool
read_arguments(const FuncExpr *call, ParamListInfo given, bool is_strict, NullableDatum *into)
{
	ListCell *cell;

	foreach (cell, call->args)
	{
		const Const *constant = lfirst(cell);
		const Param *parameter = lfirst(cell);

		if (IsA(constant, Const))
			*into = (NullableDatum){constant->constvalue, constant->constisnull};
		else if (IsA(parameter, Param) && parameter->paramkind == PARAM_EXTERN && given != NULL &&
				 given->paramFetch == NULL && parameter->paramid <= given->numParams &&
				 given->params[parameter->paramid - 1].ptype == parameter->paramtype)
			*into = (NullableDatum){given->params[parameter->paramid - 1].value,
									given->params[parameter->paramid - 1].isnull};
		else
			return false;
		if (into++->isnull && is_strict)
			return false;
	}
	return true;
}

/* False if the executor has to do it after all. */
static pg_noinline bool
start_lone_call(QueryDesc *query, int flags, FuncExpr *call)
{
	static const CustomScanMethods methods = {NODE_NAME, create_state};
	static CustomScan node = {.scan.plan.type = T_CustomScan, .methods = &methods};
	int count = list_length(call->args);
	const Callee *callee = find_callee(call, query->plannedstmt->planTree->targetlist);
	NullableDatum arguments[FUNC_MAX_ARGS];
	CallScan *scan;

	if (callee->column == NULL || FmgrHookIsNeeded(call->funcid) || count > FUNC_MAX_ARGS ||
		!read_arguments(call, query->params, callee->info.fn_strict, arguments))
		return false;

	scan = (CallScan *) bare_start(query, flags, &node, callee->column, &TTSOpsVirtual);
	fmgr_info_copy(&scan->info, unconstify(FmgrInfo *, &callee->info), query->estate->es_query_cxt);
	fmgr_info_set_expr((Node *) call, &scan->info);
	scan->call = MemoryContextAlloc(query->estate->es_query_cxt, SizeForFunctionCallInfo(count));
	InitFunctionCallInfoData(*scan->call, &scan->info, (short) count, call->inputcollid, NULL,
							 NULL);
	memcpy(scan->call->args, arguments, count * sizeof(NullableDatum));
	InvokeFunctionExecuteHook(call->funcid);
	return true;
}

static void
executor_start(QueryDesc *query, int flags)
{
	FuncExpr *call = lone_call(query->plannedstmt);

	if (call == NULL || (flags & ~EXEC_FLAG_SKIP_TRIGGERS) != 0 || query->instrument_options != 0 ||
		recording != NULL || !generation_lasts() || !start_lone_call(query, flags, call))
		next_start(query, flags);
}

void
lone_call_init(void)
{
	if (ExecutorStart_hook != NULL)
		next_start = ExecutorStart_hook;
	ExecutorStart_hook = executor_start;
}
