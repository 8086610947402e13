/*
 * writes.c
 *	  Gathering the keys that a transaction's writes change.
 *
 * The keys wait in backend memory and are logged once, before the commit or the
 * PREPARE.  Those of a rolled-back savepoint are logged too, which costs a
 * recomputation at worst.  Past a limit, a table's keys give way to its all-rows
 * keys and its trigger is no longer queued, so bulk writes stay cheap.
 */
#include "postgres.h"

#include "access/xact.h"
#include "commands/trigger.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/compat.h"
#include "base/schema.h"
#include "base/transaction.h"
#include "track/log/changelog.h"
#include "track/write/watch.h"
#include "track/write/writes.h"

#define MAX_KEYS_PER_TABLE 512
#define MAX_ROWS_PER_TABLE 10000
#define BUCKETS 509

/* What this transaction has done to one table. */
typedef struct Written
{
	Oid relation;
	struct Written *next_in_bucket;
	bool all_rows;
	int rows;
	int count;
	int capacity;
	Change *changes;
} Written;

/* A watch, resolved against the table as one statement sees it. */
typedef struct Reporter
{
	Watch watch;
	bool by_value;
	ValueHasher hasher;
} Reporter;

typedef struct TriggerState
{
	Written *written;
	int count;
	Reporter reporters[FLEXIBLE_ARRAY_MEMBER];
} TriggerState;

/* In TopTransactionContext.  A dynahash would cost a short transaction more than its logging. */
static List *written_tables;
static Written *buckets[BUCKETS];

static void end_writes(XactEvent event);

static Written *
written_table(Oid relation)
{
	Written **bucket = &buckets[relation % BUCKETS];
	MemoryContext context;
	Written *written;

	for (written = *bucket; written != NULL; written = written->next_in_bucket)
		if (written->relation == relation)
			return written;

	transaction_follow(end_writes);
	context = MemoryContextSwitchTo(TopTransactionContext);
	written = palloc0(sizeof(Written));
	written->relation = relation;
	written->capacity = 8;
	written->changes = palloc(written->capacity * sizeof(Change));
	written->next_in_bucket = *bucket;
	written_tables = lappend(written_tables, written);
	MemoryContextSwitchTo(context);
	return *bucket = written;
}

static int
compare_changes(const void *a, const void *b)
{
	const Change *first = a;
	const Change *second = b;

	if (first->key != second->key)
		return first->key < second->key ? -1 : 1;
	return (first->mark > second->mark) - (first->mark < second->mark);
}

/* Keep each key once, with its lowest mark. */
static void
compact(Written *written)
{
	int kept = 0;

	if (written->count > 1)
		qsort(written->changes, written->count, sizeof(Change), compare_changes);
	for (int i = 0; i < written->count; i++)
		if (kept == 0 || written->changes[kept - 1].key != written->changes[i].key)
			written->changes[kept++] = written->changes[i];
	written->count = kept;
	written->all_rows |= kept > MAX_KEYS_PER_TABLE;
}

static void
add_change(Written *written, DepKey key, int64 mark)
{
	int count = written->count;

	if (written->all_rows || (count > 0 && written->changes[count - 1].key == key &&
							  written->changes[count - 1].mark <= mark))
		return;
	if (written->count == written->capacity)
	{
		compact(written);
		if (written->count > written->capacity / 2)
		{
			written->changes = repalloc(written->changes, sizeof(Change) * 2 * written->capacity);
			written->capacity *= 2;
		}
	}
	written->changes[written->count++] = (Change){key, mark};
}

/* For changes that come without rows: TRUNCATE, rewrites, REFRESH. */
void
writes_note_all_rows(Oid relation)
{
	written_table(relation)->all_rows = true;
}

static bool
is_live_column(TupleDesc descriptor, AttrNumber column)
{
	return column >= 1 && column <= descriptor->natts &&
		   !TupleDescAttr(descriptor, column - 1)->attisdropped;
}

static TriggerState *
prepare_trigger(const Trigger *trigger, Relation table, MemoryContext memory)
{
	TupleDesc descriptor = RelationGetDescr(table);
	TriggerState *state = MemoryContextAlloc(memory, offsetof(TriggerState, reporters) +
														 trigger->tgnargs * sizeof(Reporter));

	state->written = written_table(RelationGetRelid(table));
	state->count = trigger->tgnargs;
	for (int i = 0; i < trigger->tgnargs; i++)
	{
		Reporter *reporter = &state->reporters[i];
		Watch watch = reporter->watch = watch_parse(trigger->tgargs[i]);

		/* A watch can outlive its column, or the column's hashable type. */
		reporter->by_value =
			is_live_column(descriptor, watch.column) &&
			(watch.order == 0 || is_live_column(descriptor, watch.order)) &&
			hasher_for_type(&reporter->hasher,
							TupleDescAttr(descriptor, watch.column - 1)->atttypid,
							TupleDescAttr(descriptor, watch.column - 1)->attcollation);
	}
	return state;
}

static void
report_row(Written *written, const Reporter *reporter, TupleTableSlot *row)
{
	Watch watch = reporter->watch;
	int64 mark = NO_MARK;
	bool isnull;
	Datum value;

	if (watch.order != 0)
	{
		value = slot_getattr(row, watch.order, &isnull);
		if (!isnull)
			mark = position_mark(TupleDescAttr(row->tts_tupleDescriptor, watch.order - 1)->atttypid,
								 value);
	}

	/* A null equals nothing, so no entry found this row by it. */
	value = slot_getattr(row, watch.column, &isnull);
	if (!isnull)
		add_change(written,
				   depkey_rows(written->relation, watch, hasher_hash(&reporter->hasher, value)),
				   mark);
}

/* One of the rows may be NULL. */
static void
report_write(const TriggerState *state, TupleTableSlot *old_row, TupleTableSlot *new_row)
{
	Written *written = state->written;

	for (int i = 0; i < state->count && !written->all_rows; i++)
	{
		const Reporter *reporter = &state->reporters[i];

		if (!reporter->by_value)
			add_change(written, depkey_all_rows(written->relation, reporter->watch), NO_MARK);
		if (reporter->by_value && old_row != NULL)
			report_row(written, reporter, old_row);
		if (reporter->by_value && new_row != NULL)
			report_row(written, reporter, new_row);
	}
}

static bool
wants_row(Written *written)
{
	if (!written->all_rows && ++written->rows > MAX_ROWS_PER_TABLE)
		written->all_rows = true;
	return !written->all_rows;
}

/* The trigger, after each row and after TRUNCATE. */
PG_FUNCTION_INFO_V1(ashmemo_track_write);
Datum
ashmemo_track_write(PG_FUNCTION_ARGS)
{
	TriggerData *data = (TriggerData *) fcinfo->context;
	TriggerState *state = fcinfo->flinfo->fn_extra;

	if (!CALLED_AS_TRIGGER(fcinfo) || !data->tg_trigger->tgisinternal)
		ereport(ERROR, (errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
						errmsg("only ashmemo's own triggers may call this function"),
						errhint("Use memo_watch().")));

	if (!TRIGGER_FIRED_FOR_ROW(data->tg_event))
	{
		writes_note_all_rows(RelationGetRelid(data->tg_relation));
		return PointerGetDatum(NULL);
	}

	if (state == NULL)
		state = fcinfo->flinfo->fn_extra =
			prepare_trigger(data->tg_trigger, data->tg_relation, fcinfo->flinfo->fn_mcxt);
	report_write(state, data->tg_trigslot,
				 TRIGGER_FIRED_BY_UPDATE(data->tg_event) ? data->tg_newslot : NULL);
	return PointerGetDatum(NULL);
}

/* The row trigger's WHEN condition: is it still worth firing in this transaction? */
PG_FUNCTION_INFO_V1(ashmemo_wants_row);
Datum
ashmemo_wants_row(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(wants_row(written_table(PG_GETARG_OID(0))));
}

/* Stands in for the WHEN condition, does the trigger's work at once, and so has it never fire. */
static Datum
report_directly(ExprState *condition, ExprContext *context, bool *isnull)
{
	TriggerState *state = condition->evalfunc_private;

	if (wants_row(state->written))
		report_write(state, context->ecxt_innertuple, context->ecxt_outertuple);
	*isnull = false;
	return BoolGetDatum(false);
}

static void
take_over_trigger(ResultRelInfo *target, MemoryContext memory)
{
	for (int i = 0; i < target->ri_TrigDesc->numtriggers; i++)
	{
		const Trigger *trigger = &target->ri_TrigDesc->triggers[i];
		const Schema *schema =
			trigger->tgisinternal && trigger->tgqual != NULL ? schema_find() : NULL;
		ExprState *condition;

		if (schema == NULL || trigger->tgfoid != schema->track_write)
			continue;
		condition = MemoryContextAllocZero(memory, sizeof(ExprState));
		NodeSetTag(condition, T_ExprState);
		condition->flags = EEO_FLAG_IS_QUAL;
		condition->evalfunc = report_directly;
		condition->evalfunc_private = prepare_trigger(trigger, target->ri_RelationDesc, memory);
		target->ri_TrigWhenExprs[i] = condition;
	}
}

/*
 * Spare a statement that has just started the compiling of our condition and
 * the firing of our trigger, which together cost more than the log row does.
 * COPY, routed partitions and a connection's first write go the long way.
 */
void
writes_take_shortcut(EState *estate)
{
	ListCell *cell;

	foreach (cell, estate->es_opened_result_relations)
		if (lfirst_node(ResultRelInfo, cell)->ri_TrigDesc != NULL)
			take_over_trigger(lfirst(cell), estate->es_query_cxt);
}

static void
log_table(Written *written)
{
	Watches watches;

	compact(written);
	if (!written->all_rows)
	{
		if (written->count > 0)
			changelog_append(written->changes, written->count);
		return;
	}

	watches = watches_read(written->relation);
	for (int i = 0; i < watches.count; i++)
		changelog_append(&(Change){depkey_all_rows(written->relation, watches.items[i]), NO_MARK},
						 1);
}

static void
end_writes(XactEvent event)
{
	List *tables = written_tables;
	ListCell *cell;

	written_tables = NIL;
	foreach (cell, tables)
		buckets[((Written *) lfirst(cell))->relation % BUCKETS] = NULL;

	/* This transaction may have dropped the extension since. */
	if ((event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE) &&
		schema_find() != NULL)
		foreach (cell, tables)
			log_table(lfirst(cell));
}
