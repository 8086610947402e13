/*
 * function.c
 *	  The front end for functions, whether memo_call or a wrapper leads to them.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"

#include "api/call/function.h"
#include "api/common/explain.h"
#include "api/common/label.h"
#include "api/common/procedure.h"
#include "api/fold/fold.h"
#include "base/generation.h"
#include "cache/fetch.h"

static void
compute(Call *call, Recording *record)
{
	body_run((FunctionCall *) call);
}

static bool
encode(Call *call, Recording *record, StringInfo value, Size limit)
{
	FunctionCall *own = (FunctionCall *) call;

	if (!own->function->returns_set)
		return datum_encode(value, &own->function->result, own->result.value, own->result.isnull,
							record, limit);
	if (!descriptor_is_fit(own->descriptor, record))
		return false;
	call->rows = rows_encode(value, own->rows, own->descriptor, limit);
	return true;
}

static void
describe(Call *call, Recording *record, EntryInfo *info)
{
	FunctionCall *own = (FunctionCall *) call;

	record_key(record, depkey_call(own->function->oid, call_arguments_hash(call)));
	describe_arguments(own->function, own->arguments, record, info);
}

static uint64
summarize(Call *call, const char *value, Size size)
{
	FunctionCall *own = (FunctionCall *) call;
	bool isnull;
	Datum result;

	if (own->function->returns_set)
		return rows_summarize(own->descriptor, value, size);
	result = datum_decode(&own->function->result, value, size, &isnull);
	return isnull ? 0 : mix_string(1, datum_print(own->function->result.oid, result));
}

const FrontEnd function_front_end = {compute, encode, describe, NULL, summarize};

/* Bring a site up to the newest catalog. */
void
site_refresh(Site *site)
{
	generation_refresh();
	if (likely(site->generation == current_generation))
		return;
	site->function = function_lookup(&site->shape);
	site->generation = current_generation;
}

/* The columns of a set or a record, if its type or the caller tells them; else NULL. */
static TupleDesc
result_descriptor(const FunctionCall *call)
{
	ReturnSetInfo *result = (ReturnSetInfo *) call->fcinfo->resultinfo;
	Node *expression = site_expression(call->site);
	Oid type = call->function->result.oid;
	TupleDesc descriptor = NULL;

	if (expression != NULL)
		(void) get_expr_result_type(expression, NULL, &descriptor);
	if (descriptor == NULL && type == RECORDOID && result != NULL && IsA(result, ReturnSetInfo))
		descriptor = result->expectedDesc;
	if (descriptor != NULL || !call->function->returns_set || type == RECORDOID)
		return descriptor;

	descriptor = CreateTemplateTupleDesc(1);
	TupleDescInitEntry(descriptor, 1, "value", type, -1, 0);
	return descriptor;
}

static void
add_arguments(FunctionCall *call)
{
	const CachedFunction *function = call->function;
	StringInfo key = &call->call.key;

	/* Not among the arguments, which memo_invalidate() has to be able to repeat. */
	if (unlikely(function->result.form == FORM_RECORD))
	{
		appendStringInfoChar(key, (char) (call->descriptor != NULL));
		if (call->descriptor != NULL)
			descriptor_append(key, call->descriptor);
		call->call.arguments_start = key->len;
	}

	for (int i = 0; i < function->argument_count; i++)
		if (unlikely(!datum_append_key(key, &function->arguments[i], call->arguments[i].value,
									   call->arguments[i].isnull)) &&
			call->call.unkeyable == NULL)
			call->call.unkeyable =
				"its arguments take more than 16 MB, or hold an anonymous record";
	call_finish_key(&call->call);
}

static bool
is_strict_and_gets_null(const FunctionCall *call)
{
	for (int i = 0; i < call->function->argument_count && call->function->strict; i++)
		if (call->arguments[i].isnull)
			return true;
	return false;
}

/* Such as a function that returns SETOF record has in a select list. */
static bool
has_unknown_columns(const FunctionCall *call)
{
	return call->function->returns_set && call->descriptor == NULL;
}

/*
 * Start a call at a site that has been refreshed.  False if there is nothing to look
 * up, because a strict function gets a null or a set's columns are unknown.
 */
bool
function_call_begin(FunctionCall *call, const FrontEnd *front_end, Site *site,
					FunctionCallInfo fcinfo, const Options *options)
{
	CachedFunction *function = site->function;

	call->site = site;
	call->function = function;
	call->fcinfo = fcinfo;
	call->arguments = fcinfo->args + site->shape.first_argument;
	call->descriptor = NULL;
	call_begin(&call->call, front_end, &function->calculation, options);
	call->call.value_type = function->result.oid;
	call->call.unkeyable = function->unkeyable;

	/* The executor checks a wrapper, but all that it sees of memo_call is a function of ours. */
	if (!site->in_wrapper && unlikely(function->executable_by != call->call.environment->user))
	{
		function_check_executable(function->oid);
		function->executable_by = call->call.environment->user;
	}
	if (unlikely(function->returns_set || function->result.form == FORM_RECORD))
		call->descriptor = result_descriptor(call);

	add_arguments(call);
	return !is_strict_and_gets_null(call) && likely(!has_unknown_columns(call));
}

static ReturnSetInfo *
set_result_info(FunctionCallInfo fcinfo)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;

	if (result == NULL || !IsA(result, ReturnSetInfo) ||
		(result->allowedModes & SFRM_Materialize) == 0)
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("set-valued function called in context that cannot accept a set")));
	return result;
}

/* An empty set, to be returned by rows_return(). */
Tuplestorestate *
rows_begin(FunctionCallInfo fcinfo)
{
	ReturnSetInfo *result = set_result_info(fcinfo);
	MemoryContext context = MemoryContextSwitchTo(result->econtext->ecxt_per_query_memory);
	Tuplestorestate *rows = tuplestore_begin_heap(
		(result->allowedModes & SFRM_Materialize_Random) != 0, false, work_mem);

	MemoryContextSwitchTo(context);
	return rows;
}

Datum
rows_return(FunctionCallInfo fcinfo, Tuplestorestate *rows, TupleDesc descriptor)
{
	ReturnSetInfo *result = set_result_info(fcinfo);
	MemoryContext context = MemoryContextSwitchTo(result->econtext->ecxt_per_query_memory);

	result->returnMode = SFRM_Materialize;
	result->setResult = rows;
	result->setDesc = CreateTupleDescCopy(descriptor);
	MemoryContextSwitchTo(context);
	PG_RETURN_NULL();
}

static Datum
fetch_set(FunctionCall *call, bool runs)
{
	Value value = {0};

	if (has_unknown_columns(call))
	{
		ReturnSetInfo *result = set_result_info(call->fcinfo);

		if (!is_strict_and_gets_null(call))
			return body_pass_through(call);
		result->isDone = ExprEndResult;
		return (Datum) 0;
	}
	if (!runs || memo_fetch(&call->call, &value))
	{
		call->rows = rows_begin(call->fcinfo);
		if (runs)
			rows_decode(call->rows, call->descriptor, value.data, value.size);
	}
	return rows_return(call->fcinfo, call->rows, call->descriptor);
}

static Datum
fetch(Site *site, FunctionCallInfo fcinfo, const Options *options)
{
	FunctionCall call;
	Value value;
	bool runs = function_call_begin(&call, &function_front_end, site, fcinfo, options);

	if (unlikely(call.function->returns_set))
		return fetch_set(&call, runs);
	if (unlikely(!runs))
		PG_RETURN_NULL();

	if (likely(memo_fetch(&call.call, &value)))
	{
		pfree(call.call.key.data);
		if (value.is_chunk && call.function->result.form != FORM_RECORD)
			return PointerGetDatum(value.data);
		return datum_decode(&call.function->result, value.data, value.size, &fcinfo->isnull);
	}
	fcinfo->isnull = call.result.isnull;
	return call.result.value;
}

/* Return the call's result from the cache, or else from the function.  The site is refreshed. */
Datum
function_fetch(Site *site, FunctionCallInfo fcinfo, const Options *options)
{
	volatile Datum result;

	WITH_GENERATION_PINNED(result = fetch(site, fcinfo, options));
	return result;
}

static void
run_fold(void *call)
{
	body_run(call);
}

char *
function_explain(Site *site, FunctionCallInfo fcinfo, const Options *options)
{
	FunctionCall call;
	char *of_fold = NULL;

	if (!function_call_begin(&call, &function_front_end, site, fcinfo, options))
		return has_unknown_columns(&call)
				   ? "not cacheable here: the columns of its records are known only in FROM"
				   : "not cacheable: it is strict and an argument is null, so it does not run";
	if (label_read(address_of(ProcedureRelationId, call.function->oid)).fold != NULL)
		of_fold = fold_explain(run_fold, &call);
	return of_fold != NULL ? of_fold : explain_call(&call.call);
}
