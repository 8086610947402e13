/*
 * capture.c
 *	  How the rows that the executor writes reach writes.c.
 *
 * Our row trigger never fires.  Its WHEN condition takes note of the row, and is
 * false.  So a write queues no event, which would cost memory for each row and
 * make a later TRUNCATE fail, and the transaction's own reads hear of it at once.
 *
 * The condition is a subscript, of the type ashmemo.watched_table.  Unlike a
 * function, a subscript's code is given the executor's slots, with no copy of the
 * rows, and needs no EXECUTE right that an administrator could revoke.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_am.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "commands/trigger.h"
#include "executor/execExpr.h"
#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "nodes/subscripting.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "base/schema.h"
#include "track/write/capture.h"
#include "track/write/watch.h"
#include "track/write/writes.h"

/* WHEN ((relation)[VALUE]).  A subscript that is no constant keeps it from being folded. */
Node *
capture_condition(Oid relation)
{
	Oid type = GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum("watched_table"),
							   ObjectIdGetDatum(schema_get()->internal_namespace));
	SubscriptingRef *condition = makeNode(SubscriptingRef);
	CoerceToDomainValue *subscript = makeNode(CoerceToDomainValue);

	subscript->typeId = BOOLOID;
	subscript->typeMod = -1;
	subscript->location = -1;
	condition->refcontainertype = type;
	condition->refelemtype = condition->refrestype = BOOLOID;
	condition->reftypmod = -1;
	condition->refupperindexpr = list_make1(subscript);
	condition->refexpr = (Expr *) makeConst(type, -1, InvalidOid, sizeof(Oid),
											ObjectIdGetDatum(relation), false, true);
	return (Node *) condition;
}

static void
refuse_subscript(SubscriptingRef *reference, List *subscripts, struct ParseState *state,
				 bool is_slice, bool is_assignment)
{
	ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("only ashmemo's own triggers may use this subscript"),
					errhint("Use memo_watch().")));
}

/* The container's value comes in where the result goes. */
static void
evaluate_subscript(ExprState *state, ExprEvalStep *step, ExprContext *context)
{
	(void) writes_note_row(DatumGetObjectId(*step->resvalue), context->ecxt_innertuple,
						   context->ecxt_outertuple);
	*step->resvalue = BoolGetDatum(false);
}

static void
set_up_subscript(const SubscriptingRef *reference, SubscriptingRefState *state,
				 SubscriptExecSteps *steps)
{
	steps->sbs_fetch = evaluate_subscript;
}

PG_FUNCTION_INFO_V1(ashmemo_capture_row);
Datum
ashmemo_capture_row(PG_FUNCTION_ARGS)
{
	static const SubscriptRoutines routines = {refuse_subscript, set_up_subscript};

	PG_RETURN_POINTER(&routines);
}

/* The triggers' function, which runs only after TRUNCATE. */
PG_FUNCTION_INFO_V1(ashmemo_track_write);
Datum
ashmemo_track_write(PG_FUNCTION_ARGS)
{
	TriggerData *data = (TriggerData *) fcinfo->context;

	if (!CALLED_AS_TRIGGER(fcinfo) || !data->tg_trigger->tgisinternal)
		ereport(ERROR, (errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
						errmsg("only ashmemo's own triggers may call this function"),
						errhint("Use memo_watch().")));
	writes_note_all_rows(RelationGetRelid(data->tg_relation));
	return PointerGetDatum(NULL);
}

/* The WHEN condition of 0.1, until ALTER EXTENSION UPDATE. */
PG_FUNCTION_INFO_V1(ashmemo_wants_row);
Datum
ashmemo_wants_row(PG_FUNCTION_ARGS)
{
	if (TransactionIdIsValid(GetTopTransactionIdIfAny()))
		writes_note_all_rows(PG_GETARG_OID(0));
	PG_RETURN_BOOL(false);
}

/*
 * If no other trigger needs an UPDATE's old rows, spare the statement fetching them
 * again.  True if ours is no longer asked.
 */
static bool
stop_hearing_of_updates(ResultRelInfo *target)
{
	TriggerDesc *triggers = target->ri_TrigDesc;
	int count = 0;

	for (int i = 0; i < triggers->numtriggers; i++)
		count += TRIGGER_TYPE_MATCHES(triggers->triggers[i].tgtype, TRIGGER_TYPE_ROW,
									  TRIGGER_TYPE_AFTER, TRIGGER_TYPE_UPDATE);

	/* The descriptor is this statement's own copy. */
	if (count == 1)
		triggers->trig_update_after_row = false;
	return count == 1;
}

static ExprState *
make_condition(ExprStateEvalFunc evaluate, ResultRelInfo *target)
{
	ExprState *condition = makeNode(ExprState);

	condition->flags = EEO_FLAG_IS_QUAL;
	condition->evalfunc = evaluate;
	condition->evalfunc_private = target;
	return condition;
}

static Datum
evaluate_directly(ExprState *condition, ExprContext *context, bool *isnull)
{
	ResultRelInfo *target = condition->evalfunc_private;

	if (!writes_note_row(RelationGetRelid(target->ri_RelationDesc), context->ecxt_innertuple,
						 context->ecxt_outertuple))
		(void) stop_hearing_of_updates(target);
	*isnull = false;
	return BoolGetDatum(false);
}

static Datum
check_updated_row(ExprState *condition, ExprContext *context, bool *isnull)
{
	ResultRelInfo *target = condition->evalfunc_private;
	Oid relation = RelationGetRelid(target->ri_RelationDesc);
	TupleTableSlot *old = target->ri_oldTupleSlot;
	TupleTableSlot *new = context->ecxt_scantuple;

	/* The server does not promise that this is the version that it has replaced. */
	if (ItemPointerEquals(&ExecFetchSlotHeapTuple(old, false, NULL)->t_data->t_ctid, &new->tts_tid))
		(void) writes_note_row(relation, old, new);
	else
		writes_note_all_rows(relation);
	*isnull = false;
	return BoolGetDatum(true);
}

/*
 * Hear of a plain UPDATE's rows as a view's CHECK OPTION does.  That comes at the
 * same time as a trigger, but the old row is not fetched and taken apart again.  A
 * BEFORE trigger may move on to a newer version, and a partition may get new rows.
 */
static void
hear_of_updates_as_check(ResultRelInfo *target)
{
	static WithCheckOption check = {.type = T_WithCheckOption, .kind = WCO_VIEW_CHECK};
	Form_pg_class table = target->ri_RelationDesc->rd_rel;

	if (target->ri_TrigDesc->trig_update_before_row || table->relispartition ||
		table->relam != HEAP_TABLE_AM_OID || target->ri_WithCheckOptions != NIL ||
		!stop_hearing_of_updates(target))
		return;
	target->ri_WithCheckOptions = list_make1(&check);
	target->ri_WithCheckOptionExprs = list_make1(make_condition(check_updated_row, target));
}

/* Could an update in this statement change something that is watched? */
static bool
may_update_watched(ResultRelInfo *target, EState *estate)
{
	const TupleConstr *constraints = RelationGetDescr(target->ri_RelationDesc)->constr;
	const Bitmapset *assigned = ExecGetUpdatedCols(target, estate);
	const Watches *watches = watches_of(RelationGetRelid(target->ri_RelationDesc));

	/* Both change columns that the statement does not name. */
	if (target->ri_TrigDesc->trig_update_before_row ||
		(constraints != NULL && constraints->has_generated_stored))
		return true;

	for (int i = 0; i < watches->count; i++)
	{
		Watch watch = watches->items[i];

		if (watch_is_stream(watch) ||
			(watch.order == WATCH_LOGGED && watch.column <= EVERY_COLUMN) ||
			bms_is_member(watch.column - FirstLowInvalidHeapAttributeNumber, assigned))
			return true;
	}
	return bms_is_empty(assigned);
}

static void
take_over_trigger(ResultRelInfo *target, EState *estate)
{
	for (int i = 0; i < target->ri_TrigDesc->numtriggers; i++)
	{
		const Trigger *trigger = &target->ri_TrigDesc->triggers[i];
		const Schema *schema =
			trigger->tgisinternal && trigger->tgqual != NULL ? schema_find() : NULL;

		if (schema == NULL || trigger->tgfoid != schema->track_write)
			continue;

		target->ri_TrigWhenExprs[i] = make_condition(evaluate_directly, target);
		if (estate->es_plannedstmt->commandType != CMD_UPDATE ||
			estate->es_plannedstmt->hasModifyingCTE || schema_is_outdated(schema))
			continue;
		if (!may_update_watched(target, estate))
			(void) stop_hearing_of_updates(target);
		else if (trigger->tgenabled == TRIGGER_FIRES_ALWAYS)
			hear_of_updates_as_check(target);
	}
}

/*
 * Spare a statement that has just started the compiling of our condition, which
 * costs more than logging a row does.  COPY, routed partitions and a connection's
 * first write go the long way.
 */
void
capture_take_shortcut(EState *estate)
{
	MemoryContext context = MemoryContextSwitchTo(estate->es_query_cxt);
	ListCell *cell;

	foreach (cell, estate->es_opened_result_relations)
		if (lfirst_node(ResultRelInfo, cell)->ri_TrigDesc != NULL)
			take_over_trigger(lfirst(cell), estate);
	MemoryContextSwitchTo(context);
}
