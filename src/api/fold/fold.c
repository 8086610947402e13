/*
 * fold.c
 *	  The front end for folds: an event stream's state, from a snapshot and the events behind it.
 *
 * Writers log the lowest position that they touched in a stream, and a snapshot
 * ignores changes behind its own position.  So an append leaves it standing,
 * while a late commit, an update or a delete among its events ends it.
 */
#include "postgres.h"

#include "catalog/pg_collation.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "parser/scansup.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "api/call/signature.h"
#include "api/common/explain.h"
#include "api/common/names.h"
#include "api/common/procedure.h"
#include "api/fold/fold.h"
#include "base/generation.h"
#include "base/settings.h"
#include "base/sql.h"
#include "cache/fetch.h"

#define EVENTS_PER_FETCH 256

typedef struct Fold
{
	Calculation calculation;
	Oid events;
	Oid step;
	FoldTypes types;
	char *stream_column;
	char *position_column;
	char *initial;
	char *queries[2]; /* all events, and those behind a position */
	SPIPlanPtr plans[2];
	MemoryContextCallback free_plans;
} Fold;

typedef struct FoldCall
{
	Call call;
	Fold *fold;
	Datum stream;
	int every_events;
	int64 every_us; /* 0: never by time */

	const Entry *snapshot;
	NullableDatum state;
	NullableDatum position; /* null before the first event */
	int64 applied;
} FoldCall;

/* Where the next call of a fold is to explain itself instead of running, or NULL. */
static StringInfo explanation;

Oid
fold_id(const char *name)
{
	return (Oid) mix_string(0, name);
}

static char *
operator_text(Oid operator)
{
	HeapTuple tuple = SearchSysCacheCopy1(OPEROID, ObjectIdGetDatum(operator));
	Form_pg_operator form;

	if (tuple == NULL)
		elog(ERROR, "cache lookup failed for operator %u", operator);
	form = (Form_pg_operator) GETSTRUCT(tuple);
	return psprintf("OPERATOR(%s.%s)", quote_identifier(get_namespace_name(form->oprnamespace)),
					NameStr(form->oprname));
}

/* Events at one position are taken in the order of the primary key. */
static char *
events_query(const Fold *fold, bool behind)
{
	const char *position = quote_identifier(fold->position_column);
	PrimaryKey key = primary_key_of(fold->events);
	StringInfoData query;

	initStringInfo(&query);
	appendStringInfo(
		&query, "SELECT COALESCE(e.*), e.%s FROM %s AS e WHERE e.%s %s $1 AND e.%s ", position,
		qualified_relation_name(fold->events), quote_identifier(fold->stream_column),
		operator_text(lookup_type_cache(fold->types.stream.oid, TYPECACHE_EQ_OPR)->eq_opr),
		position);
	if (behind)
		appendStringInfo(
			&query, "%s $2",
			operator_text(lookup_type_cache(fold->types.position.oid, TYPECACHE_GT_OPR)->gt_opr));
	else
		appendStringInfoString(&query, "IS DISTINCT FROM NULL");
	appendStringInfo(&query, " ORDER BY e.%s", position);
	for (int i = 0; i < key.count; i++)
		appendStringInfo(&query, ", e.%s",
						 quote_identifier(get_attname(fold->events, key.columns[i], false)));
	return MemoryContextStrdup(generation_memory(), query.data);
}

static void
free_plans(void *arg)
{
	Fold *fold = arg;

	for (size_t i = 0; i < lengthof(fold->plans); i++)
		if (fold->plans[i] != NULL)
			SPI_freeplan(fold->plans[i]);
}

static char *
keep_text(FunctionCallInfo fcinfo, int n)
{
	return PG_ARGISNULL(n) ? NULL
						   : MemoryContextStrdup(generation_memory(), optional_text(fcinfo, n));
}

static Fold *
build_fold(FunctionCallInfo fcinfo, const Digest *digest)
{
	Oid events = PG_GETARG_OID(FOLD_EVENTS);
	Oid step = PG_GETARG_OID(FOLD_STEP);
	FoldTypes types =
		fold_check(events, required_text(fcinfo, FOLD_STREAM_COLUMN, "stream_column"),
				   required_text(fcinfo, FOLD_POSITION_COLUMN, "position_column"), step);
	char *name = required_text(fcinfo, FOLD_NAME, "name");
	Fold *fold;

	truncate_identifier(name, (int) strlen(name), false);
	fold = (Fold *) calculation_create(sizeof(Fold), 'e', name,
									   get_namespace_name(get_rel_namespace(events)));
	fold->events = events;
	fold->step = step;
	fold->types = types;
	fold->stream_column = keep_text(fcinfo, FOLD_STREAM_COLUMN);
	fold->position_column = keep_text(fcinfo, FOLD_POSITION_COLUMN);
	fold->initial = keep_text(fcinfo, FOLD_INITIAL);
	for (size_t i = 0; i < lengthof(fold->queries); i++)
		fold->queries[i] = events_query(fold, i > 0);
	fold->free_plans = (MemoryContextCallback){.func = free_plans, .arg = fold};
	MemoryContextRegisterResetCallback(generation_memory(), &fold->free_plans);

	calculation_identify(&fold->calculation, digest, sizeof(Digest));
	calculation_add_root(&fold->calculation, root_of(ROOT_FUNCTION, step));
	calculation_add_root(&fold->calculation, root_of(ROOT_RELATION, events));
	return fold;
}

static Fold *
lookup_fold(FunctionCallInfo fcinfo)
{
	static GenerationTable folds = {sizeof(Digest), GENERATION_LIMIT};
	StringInfoData identity;
	Digest digest;
	Fold *fold;

	initStringInfo(&identity);
	for (int n = FOLD_NAME; n <= FOLD_INITIAL; n++)
	{
		TypeInfo type = type_info(n == FOLD_EVENTS || n == FOLD_STEP ? OIDOID : TEXTOID);

		if ((n != FOLD_INITIAL && PG_ARGISNULL(n)) ||
			!datum_append_key(&identity, &type, PG_GETARG_DATUM(n), PG_ARGISNULL(n)))
			ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
							errmsg("invalid definition of a fold"), errhint("Use memo_fold().")));
	}
	digest = digest_of(identity.data, identity.len);

	fold = generation_recall(&folds, &digest);
	return fold != NULL ? fold : generation_remember(&folds, &digest, build_fold(fcinfo, &digest));
}

static Portal
open_events(FoldCall *call, Recording *record)
{
	Fold *fold = call->fold;
	int behind = !call->position.isnull;
	EventStream stream = {fold->queries[behind], fold->stream_column, fold->position_column,
						  hasher_hash(&fold->types.stream_hasher, call->stream)};
	Portal cursor;

	if (fold->plans[behind] == NULL)
	{
		SPIPlanPtr plan = SPI_prepare(stream.query, 1 + behind,
									  (Oid[]){fold->types.stream.oid, fold->types.position.oid});

		if (plan == NULL || SPI_keepplan(plan) != 0)
			elog(ERROR, "could not prepare \"%s\"", stream.query);
		fold->plans[behind] = plan;
	}

	if (record != NULL)
		record->stream = &stream;
	cursor = SPI_cursor_open(NULL, fold->plans[behind],
							 (Datum[]){call->stream, call->position.value}, NULL, true);
	if (record != NULL)
		record->stream = NULL;

	/* The query names its table, and the name may have passed to another. */
	if (TupleDescAttr(cursor->tupDesc, 0)->atttypid != get_rel_type_id(fold->events) ||
		TupleDescAttr(cursor->tupDesc, 1)->atttypid != fold->types.position.oid)
		ereport(ERROR, (errcode(ERRCODE_OBJECT_IN_USE),
						errmsg("the events' table of fold %s was changed during the call",
							   fold->calculation.name),
						errhint("Call it again.")));
	return cursor;
}

/* Put a flat copy of a value in place of the one that we kept. */
static void
keep_value(NullableDatum *kept, NullableDatum value, const TypeInfo *type, MemoryContext memory)
{
	MemoryContext context = MemoryContextSwitchTo(memory);
	NullableDatum old = *kept;

	kept->isnull = value.isnull;
	if (!value.isnull)
		kept->value = type->length == -1 ? PointerGetDatum(PG_DETOAST_DATUM_COPY(value.value))
										 : datumCopy(value.value, type->by_value, type->length);
	if (!old.isnull && !type->by_value)
		pfree(DatumGetPointer(old.value));
	MemoryContextSwitchTo(context);
}

static void
apply_event(FoldCall *call, FmgrInfo *step, HeapTuple event, TupleDesc columns, MemoryContext keep)
{
	LOCAL_FCINFO(arguments, 2);
	NullableDatum result = {.isnull = true};

	InitFunctionCallInfoData(*arguments, step, 2, DEFAULT_COLLATION_OID, NULL, NULL);
	arguments->args[0] = call->state;
	arguments->args[1].value = heap_getattr(event, 1, columns, &arguments->args[1].isnull);
	if (!step->fn_strict || !call->state.isnull)
	{
		result.value = FunctionCallInvoke(arguments);
		result.isnull = arguments->isnull;
	}
	keep_value(&call->state, result, &call->fold->types.state, keep);
	call->applied++;
}

/* Apply the events behind the call's position to its state. */
static void
compute(Call *base, Recording *record)
{
	FoldCall *call = (FoldCall *) base;
	const FoldTypes *types = &call->fold->types;
	MemoryContext keep = CurrentMemoryContext;
	MemoryContext per_event;
	FmgrInfo step;
	Portal cursor;

	if (call->position.isnull && call->fold->initial != NULL)
		keep_value(&call->state,
				   (NullableDatum){datum_read_portably(types->state.oid, call->fold->initial)},
				   &types->state, keep);

	SPI_connect();
	per_event =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo event", ALLOCSET_DEFAULT_SIZES);
	fmgr_info(call->fold->step, &step);
	cursor = open_events(call, record);
	for (SPI_cursor_fetch(cursor, true, EVENTS_PER_FETCH); SPI_processed > 0;
		 SPI_cursor_fetch(cursor, true, EVENTS_PER_FETCH))
	{
		SPITupleTable *events = SPI_tuptable;
		MemoryContext context = MemoryContextSwitchTo(per_event);
		NullableDatum last;

		for (uint64 i = 0; i < events->numvals; i++)
		{
			apply_event(call, &step, events->vals[i], events->tupdesc, keep);
			MemoryContextReset(per_event);
		}
		last.value =
			heap_getattr(events->vals[events->numvals - 1], 2, events->tupdesc, &last.isnull);
		keep_value(&call->position, last, &types->position, keep);
		MemoryContextSwitchTo(context);
		SPI_freetuptable(events);
	}
	SPI_cursor_close(cursor);
	SPI_finish();

	if (record != NULL && !call->position.isnull)
		record->last_position = position_mark(types->position.oid, call->position.value);
}

static bool
snapshot_is_due(const FoldCall *call)
{
	return call->applied >= call->every_events ||
		   (call->applied > 0 && call->every_us > 0 &&
			(call->snapshot == NULL ||
			 clock_now() - call->snapshot->inserted_at >= call->every_us));
}

/* A snapshot is the size of the position, the position and the state. */
static bool
encode(Call *base, Recording *record, StringInfo value, Size limit)
{
	FoldCall *call = (FoldCall *) base;
	const FoldTypes *types = &call->fold->types;

	if (!snapshot_is_due(call))
		return false;
	appendStringInfoSpaces(value, sizeof(uint64));
	if (!datum_encode(value, &types->position, call->position.value, false, record, limit))
		return false;
	*(uint64 *) value->data = value->len - sizeof(uint64);
	appendStringInfoSpaces(value, (int) (MAXALIGN(value->len) - value->len));
	return datum_encode(value, &types->state, call->state.value, call->state.isnull, record, limit);
}

static void
decode(FoldCall *call, const Value *value)
{
	const FoldTypes *types = &call->fold->types;
	Size position_size = *(const uint64 *) value->data;
	Size state_offset = sizeof(uint64) + MAXALIGN(position_size);

	call->snapshot = value->entry;
	call->position.value = datum_decode(&types->position, value->data + sizeof(uint64),
										position_size, &call->position.isnull);
	call->state.value = datum_decode(&types->state, value->data + state_offset,
									 value->size - state_offset, &call->state.isnull);
}

static void
describe(Call *base, Recording *record, EntryInfo *info)
{
	FoldCall *call = (FoldCall *) base;
	Oid id = fold_id(base->calculation->name);

	record_key(record, depkey_calculation(ProcedureRelationId, id));
	record_key(record, depkey_call(id, call_arguments_hash(base)));
	info->primary_key =
		print_for_display(call->fold->types.stream.oid, (NullableDatum){call->stream});
}

static const FrontEnd fold_front_end = {compute, encode, describe};

/* Replay the whole stream too.  The caller gets that result. */
static void
verify(FoldCall *call)
{
	NullableDatum resumed = call->state;
	Oid type = call->fold->types.state.oid;

	call->state.isnull = call->position.isnull = true;
	compute(&call->call, NULL);
	if (resumed.isnull != call->state.isnull ||
		(!resumed.isnull &&
		 strcmp(datum_print(type, resumed.value), datum_print(type, call->state.value)) != 0))
		report_mismatch(&call->call);
}

static void
fetch(FoldCall *call, const Options *options)
{
	Value value;

	function_check_executable(call->fold->step);
	call_begin(&call->call, &fold_front_end, &call->fold->calculation, options);
	call->call.needs_entry = true;
	if (!datum_append_key(&call->call.key, &call->fold->types.stream, call->stream, false))
		call->call.unkeyable = "its stream's name is too large";
	call_finish_key(&call->call);

	if (unlikely(explanation != NULL))
	{
		appendStringInfoString(explanation, explain_call(&call->call));
		return;
	}
	if (!memo_fetch(&call->call, &value))
		return;
	decode(call, &value);
	memo_recompute(&call->call, value.entry);
	if (settings.verify)
		verify(call);
}

static TupleDesc
checked_result(FunctionCallInfo fcinfo, const FoldTypes *types)
{
	TupleDesc result;

	if (get_call_result_type(fcinfo, NULL, &result) != TYPEFUNC_COMPOSITE || result->natts != 2 ||
		TupleDescAttr(result, 0)->atttypid != types->state.oid ||
		TupleDescAttr(result, 1)->atttypid != types->position.oid ||
		get_fn_expr_argtype(fcinfo->flinfo, FOLD_STREAM) != types->stream.oid)
		ereport(ERROR, (errcode(ERRCODE_DATATYPE_MISMATCH),
						errmsg("a fold's types no longer match those of its table"),
						errhint("Drop it with memo_unwrap(), and call memo_fold() again.")));
	return BlessTupleDesc(CreateTupleDescCopy(result));
}

/* The body of every function that memo_fold() makes.  It runs with the caller's rights. */
PG_FUNCTION_INFO_V1(ashmemo_run_fold);
Datum
ashmemo_run_fold(PG_FUNCTION_ARGS)
{
	FoldCall call = {
		.stream = PG_GETARG_DATUM(FOLD_STREAM),
		.every_events =
			PG_ARGISNULL(FOLD_EVERY_EVENTS) ? INT_MAX : Max(PG_GETARG_INT32(FOLD_EVERY_EVENTS), 1),
		.every_us = PG_ARGISNULL(FOLD_EVERY_INTERVAL)
						? 0
						: interval_microseconds(PG_GETARG_INTERVAL_P(FOLD_EVERY_INTERVAL)),
		.state.isnull = true,
		.position.isnull = true};
	Options options = {.cache = optional_text(fcinfo, FOLD_CACHE),
					   .has_ttl = !PG_ARGISNULL(FOLD_TTL)};
	TupleDesc result;

	generation_refresh();
	if (options.has_ttl)
		options.ttl_us = interval_microseconds(PG_GETARG_INTERVAL_P(FOLD_TTL));
	if (options.cache != NULL && cache_find(options.cache) == NULL)
		options.cache = NULL;
	call.fold = lookup_fold(fcinfo);
	result = checked_result(fcinfo, &call.fold->types);

	if (!PG_ARGISNULL(FOLD_STREAM))
		WITH_GENERATION_PINNED(fetch(&call, &options));
	PG_RETURN_DATUM(HeapTupleGetDatum(heap_form_tuple(
		result, (Datum[]){call.state.value, call.position.value},
		(bool[]){call.state.isnull || call.position.isnull, call.position.isnull})));
}

/*
 * memo_explain's answer for a fold, or NULL if the function runs none.  Only the
 * fold's function has its definition, so the caller gives a way to run that.
 */
char *
fold_explain(void (*run_function)(void *arg), void *arg)
{
	StringInfo answer = explanation = makeStringInfo();

	PG_TRY();
	{
		run_function(arg);
	}
	PG_FINALLY();
	{
		explanation = NULL;
	}
	PG_END_TRY();
	return answer->len > 0 ? answer->data : NULL;
}
