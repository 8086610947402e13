/*
 * invoke.c
 *	  The two ways into function.c: a rewritten memo_call, and a wrapper's handler.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "api/call/body.h"
#include "api/call/function.h"
#include "api/call/invoke.h"
#include "api/call/rewrite.h"
#include "api/common/options.h"
#include "api/keys/keys.h"
#include "base/generation.h"

typedef struct CallSite
{
	Site site;
	int flags;
	int first_option; /* among the arguments */
} CallSite;

/*
 * What memo_call or memo_explain asks of a function that is wrapped too.  They
 * leave the work to its handler, which runs under the function's own SET clauses
 * and owner, so that all ways in share one entry.
 */
typedef struct Request
{
	Oid function;
	const Options *options;
	MemoryContext explain_in; /* NULL: call */
	char *explanation;
} Request;

static Request *handed_over;

static CallSite *
make_call_site(FunctionCallInfo fcinfo)
{
	FuncExpr *expression = (FuncExpr *) fcinfo->flinfo->fn_expr;
	Const *marker =
		expression != NULL && IsA(expression, FuncExpr) ? linitial(expression->args) : NULL;
	CallSite *own;

	if (marker == NULL || !IsA(marker, Const) || marker->consttype != REGPROCEDUREOID ||
		marker->consttypmod < 0)
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("this function cannot be called directly"), errhint("Use memo_call().")));

	own = MemoryContextAllocZero(fcinfo->flinfo->fn_mcxt, sizeof(CallSite));
	own->flags = marker->consttypmod;
	own->first_option = PG_NARGS() - ((own->flags & REWRITE_OPTIONS) != 0 ? OPTION_COUNT : 0) -
						((own->flags & REWRITE_STALENESS) != 0);
	own->site.shape = (CallShape){.function = DatumGetObjectId(marker->constvalue),
								  .collation = PG_GET_COLLATION(),
								  .result_type = ((Const *) lsecond(expression->args))->consttype,
								  .variadic = (own->flags & REWRITE_VARIADIC) != 0,
								  .argument_count = own->first_option - REWRITE_FIRST_ARGUMENT -
													((own->flags & REWRITE_NAMED) != 0),
								  .expression = (Node *) expression,
								  .first_argument = REWRITE_FIRST_ARGUMENT};
	return own;
}

/* False if the function does not run at all. */
static bool
hand_over(FunctionCall *call, Site *site, FunctionCallInfo fcinfo, Request *request)
{
	if (!function_call_begin(call, &function_front_end, site, fcinfo, request->options))
		return false;

	handed_over = request;
	PG_TRY();
	{
		body_run(call);
	}
	PG_FINALLY();
	{
		handed_over = NULL;
	}
	PG_END_TRY();
	return true;
}

static Datum
call_wrapped(Site *site, FunctionCallInfo fcinfo, const Options *options)
{
	FunctionCall call;

	if (!hand_over(&call, site, fcinfo, &(Request){site->shape.function, options}))
		return function_fetch(site, fcinfo, options);
	if (call.function->returns_set)
		return rows_return(fcinfo, call.rows, call.descriptor);
	fcinfo->isnull = call.result.isnull;
	return call.result.value;
}

static Datum
explain(Site *site, FunctionCallInfo fcinfo, const Options *options)
{
	Request request = {site->shape.function, options, CurrentMemoryContext};
	FunctionCall call;

	if (site->function->wrapped && hand_over(&call, site, fcinfo, &request) &&
		call.function->returns_set)
		tuplestore_end(call.rows);
	PG_RETURN_TEXT_P(cstring_to_text(request.explanation != NULL
										 ? request.explanation
										 : function_explain(site, fcinfo, options)));
}

static Datum
invoke_rarely(CallSite *own, FunctionCallInfo fcinfo, const Options *options)
{
	Site *site = &own->site;

	if ((own->flags & REWRITE_EXPLAIN) != 0)
		return explain(site, fcinfo, options);
	if ((own->flags & REWRITE_NAMED) != 0)
		return named_fetch(
			site, fcinfo, options,
			key_argument(fcinfo, REWRITE_FIRST_ARGUMENT + site->shape.argument_count));
	return call_wrapped(site, fcinfo, options);
}

static Datum
invoke_pinned(CallSite *own, FunctionCallInfo fcinfo, const Options *options)
{
	volatile Datum result;

	WITH_GENERATION_PINNED(result = invoke_rarely(own, fcinfo, options));
	return result;
}

/* What memo_call, memo_get_or_set and memo_explain are rewritten to. */
PG_FUNCTION_INFO_V1(ashmemo_invoke);
Datum
ashmemo_invoke(PG_FUNCTION_ARGS)
{
	CallSite *own = fcinfo->flinfo->fn_extra;
	const Options *options = NULL;
	Options given;

	if (unlikely(own == NULL))
		own = fcinfo->flinfo->fn_extra = make_call_site(fcinfo);
	if ((own->flags & REWRITE_OPTIONS) != 0)
	{
		given = options_read(fcinfo->args + own->first_option, OPTION_COUNT);
		options_read_staleness(&given, fcinfo, own->first_option + OPTION_COUNT);
		options = &given;
	}

	site_refresh(&own->site);
	if (likely((own->flags & (REWRITE_NAMED | REWRITE_EXPLAIN)) == 0 &&
			   !own->site.function->wrapped))
		return function_fetch(&own->site, fcinfo, options);
	return invoke_pinned(own, fcinfo, options);
}

/* A front end that was not rewritten gets the value, which has been computed already. */
PG_FUNCTION_INFO_V1(ashmemo_call);
Datum
ashmemo_call(PG_FUNCTION_ARGS)
{
	fcinfo->isnull = PG_ARGISNULL(0);
	return PG_GETARG_DATUM(0);
}

PG_FUNCTION_INFO_V1(ashmemo_get_or_set);
Datum
ashmemo_get_or_set(PG_FUNCTION_ARGS)
{
	fcinfo->isnull = PG_ARGISNULL(1);
	return PG_GETARG_DATUM(1);
}

PG_FUNCTION_INFO_V1(ashmemo_explain);
Datum
ashmemo_explain(PG_FUNCTION_ARGS)
{
	PG_RETURN_TEXT_P(cstring_to_text("not cacheable: the planner folded or inlined the function "
									 "before ashmemo could see it; try again in a new statement"));
}

static Site *
make_wrapper_site(FunctionCallInfo fcinfo)
{
	FmgrInfo *info = fcinfo->flinfo;
	Site *site = MemoryContextAllocZero(info->fn_mcxt, sizeof(Site));

	if (get_func_rettype(info->fn_oid) == LANGUAGE_HANDLEROID)
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("this function cannot be called directly"), errhint("Use memo_wrap().")));
	site->in_wrapper = true;
	site->shape = (CallShape){.function = info->fn_oid,
							  .collation = PG_GET_COLLATION(),
							  .result_type = get_fn_expr_rettype(info),
							  .variadic = get_fn_expr_variadic(info),
							  .argument_count = PG_NARGS(),
							  .expression = info->fn_expr};
	return site;
}

/* The call handler of the languages that wrapped functions are in. */
PG_FUNCTION_INFO_V1(ashmemo_handler);
Datum
ashmemo_handler(PG_FUNCTION_ARGS)
{
	Site *site = fcinfo->flinfo->fn_extra;
	Request *request = handed_over;

	if (unlikely(site == NULL || site->shape.collation != PG_GET_COLLATION()))
		site = fcinfo->flinfo->fn_extra = make_wrapper_site(fcinfo);
	site_refresh(site);
	if (likely(request == NULL) || request->function != site->shape.function)
		return function_fetch(site, fcinfo, NULL);

	handed_over = NULL;
	if (request->explain_in == NULL)
		return function_fetch(site, fcinfo, request->options);

	request->explanation =
		MemoryContextStrdup(request->explain_in, function_explain(site, fcinfo, request->options));
	if (site->function->returns_set)
		((ReturnSetInfo *) fcinfo->resultinfo)->isDone = ExprEndResult;
	PG_RETURN_NULL();
}

bool
is_way_into_cache(PGFunction address)
{
	return address == ashmemo_invoke || address == ashmemo_handler;
}
