/*
 * collector.c
 *	  Gathering the values that a running plan compares a scan's rows with.
 *
 * Where the plan compares an expression of a value, it may never come to evaluate
 * that, and we must raise no error that it would not.  So such values are kept
 * until the plan has stopped, and then worked out under one guard.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/xact.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"

#include "base/guard.h"
#include "track/read/execution.h"
#include "track/read/record.h"

#define RECENT_HASHES 1024

void
collector_add(Collector *collector, Datum value, MemoryContext memory)
{
	uint32 hash = (uint32) hasher_hash(&collector->hasher, value);

	if (collector->recent == NULL && collector->set.hashes.count >= 32)
		collector->recent = MemoryContextAllocZero(memory, RECENT_HASHES * sizeof(uint32));
	if (collector->recent != NULL)
	{
		if (collector->recent[hash % RECENT_HASHES] == hash && hash != 0)
			return;
		collector->recent[hash % RECENT_HASHES] = hash;
	}
	collector->lost |= !value_set_add(&collector->set, hash, memory);
}

static void
keep_value(Collector *collector, Form_pg_attribute column, Datum value, bool isnull)
{
	if (collector->values == NULL && collector->settings.size > 0)
		collector->settings = condition_settings_now();
	if (!isnull)
		collector->values_size += column->attlen == -1
									  ? toast_raw_datum_size(value)
									  : datumGetSize(value, column->attbyval, column->attlen);
	collector->lost = ++collector->values_size > MAX_KEPT_SIZE;
	if (!collector->lost)
		collector->values = accumArrayResult(collector->values, value, isnull, column->atttypid,
											 CurrentMemoryContext);
}

/* Take the value in a row that the source has returned.  Call in the executor's memory. */
void
collector_take(Collector *collector, TupleTableSlot *row, ExprContext *context)
{
	bool isnull;
	Datum value;

	if (collector->lost || (collector->needs_end && collector->source->ended))
		return;
	value = slot_getattr(row, collector->output, &isnull);

	if (collector->keeps_values)
		keep_value(collector, TupleDescAttr(row->tts_tupleDescriptor, collector->output - 1), value,
				   isnull);
	else if (!isnull) /* A null has no partner. */
	{
		MemoryContext memory = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);

		collector_add(collector, value, memory);
		MemoryContextSwitchTo(memory);
		ResetExprContext(context);
	}
}

static Node *
columns_to_parameter(Node *node, void *context)
{
	Param *parameter;

	if (node == NULL || !IsA(node, Var))
		return expression_tree_mutator(node, columns_to_parameter, NULL);
	parameter = makeNode(Param);
	parameter->paramkind = PARAM_EXEC;
	parameter->paramtype = exprType(node);
	parameter->paramtypmod = exprTypmod(node);
	parameter->paramcollid = exprCollation(node);
	return (Node *) parameter;
}

static void
hash_kept_values(void *arg)
{
	Collector *collector = arg;
	const ArrayBuildState *values = collector->values;
	ExprState *state =
		ExecInitExpr((Expr *) columns_to_parameter(collector->expression, NULL), NULL);
	ExprContext *context = CreateStandaloneExprContext();
	MemoryContext caller = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);
	ParamExecData kept = {0};

	context->ecxt_param_exec_vals = &kept;
	for (int i = 0; i < values->nelems && !collector->lost; i++)
	{
		bool isnull;
		Datum value;

		CHECK_FOR_INTERRUPTS();
		kept.value = values->dvalues[i];
		kept.isnull = values->dnulls[i];
		value = ExecEvalExpr(state, context, &isnull);
		if (!isnull)
			collector_add(collector, value, values->mcontext);
		ResetExprContext(context);
	}
	MemoryContextSwitchTo(caller);
	FreeExprContext(context, true);
}

/* Call once the plan has stopped.  False unless the collector has all that it was to gather. */
bool
collector_finish(Collector *collector)
{
	collector->lost |= collector->needs_end && !collector->source->ended;
	if (!collector->lost && collector->expression != NULL && collector->values != NULL)
	{
		bool lookup_failed = recording->lookup_failed;
		bool is_hashed =
			!IsInParallelMode() &&
			(collector->settings.size == 0 || condition_settings_hold(collector->settings)) &&
			guard_silently(hash_kept_values, collector);

		recording->lookup_failed = lookup_failed;
		collector->lost |= !is_hashed;
		collector->expression = NULL;
	}
	if (!collector->lost)
		keyset_compact(&collector->set.hashes);
	return !collector->lost;
}

/* The condition that a hash is one of a finished collector's. */
Node *
collector_condition(Collector *collector, Node *hash)
{
	const KeySet *hashes = &collector->set.hashes;
	Datum *elements = palloc(hashes->count * sizeof(Datum));
	ScalarArrayOpExpr *any = makeNode(ScalarArrayOpExpr);
	ArrayType *array;

	for (int i = 0; i < hashes->count; i++)
		elements[i] = Int32GetDatum((int32) hashes->keys[i]);
	array = construct_array(elements, hashes->count, INT4OID, sizeof(int32), true, TYPALIGN_INT);

	any->opno = Int4EqualOperator;
	any->opfuncid = F_INT4EQ;
	any->useOr = true;
	any->args = list_make2(
		hash, makeConst(INT4ARRAYOID, -1, InvalidOid, -1, PointerGetDatum(array), false, false));
	convert_saop_to_hashed_saop((Node *) any);
	return (Node *) any;
}
