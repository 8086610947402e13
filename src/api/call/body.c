/*
 * body.c
 *	  Running the function behind a call site, when the cache has no answer.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "pgstat.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "api/call/body.h"
#include "api/wrap/language.h"

/* A function's own state, such as the plans of a SQL function, lasts as long as this. */
typedef struct Body
{
	uint64 digest; /* of the definitions, roles and settings that it was made under */
	FmgrInfo scalar;
	SetExprState *set;
	ExprContext *context;
} Body;

/* The call as it would be without us, from which a polymorphic function learns its types. */
Node *
site_expression(const Site *site)
{
	const CallShape *shape = &site->shape;
	List *arguments;
	FuncExpr *call;

	if (site->in_wrapper)
		return shape->expression;

	arguments = list_copy_tail(((FuncExpr *) shape->expression)->args, shape->first_argument);
	call = makeFuncExpr(shape->function, shape->result_type,
						list_truncate(arguments, shape->argument_count), InvalidOid,
						shape->collation, COERCE_EXPLICIT_CALL);
	call->funcretset = site->function->returns_set;
	call->funcvariadic = shape->variadic;
	return (Node *) call;
}

/* The executor's own way to drain a set-returning function takes its arguments as parameters. */
static void
prepare_set(Body *body, const FunctionCall *call)
{
	const CachedFunction *function = call->function;
	List *parameters = NIL;
	FuncExpr *expression;

	body->context = CreateStandaloneExprContext();
	body->context->ecxt_param_list_info = makeParamList(function->argument_count);
	for (int i = 0; i < function->argument_count; i++)
	{
		Param *parameter = makeNode(Param);

		parameter->paramkind = PARAM_EXTERN;
		parameter->paramid = i + 1;
		parameter->paramtype = function->arguments[i].oid;
		parameter->paramtypmod = -1;
		parameters = lappend(parameters, parameter);
	}

	expression = makeFuncExpr(function->oid, function->result.oid, parameters, InvalidOid,
							  call->site->shape.collation, COERCE_EXPLICIT_CALL);
	expression->funcretset = true;
	expression->funcvariadic = call->site->shape.variadic;
	body->set = ExecInitTableFunctionResult((Expr *) expression, body->context, NULL);
	if (call->site->in_wrapper)
		language_bypass_wrapper(&body->set->func);
}

static Body *
prepare(const FunctionCall *call, uint64 digest)
{
	MemoryContext context = MemoryContextSwitchTo(call->fcinfo->flinfo->fn_mcxt);
	Body *body = palloc0(sizeof(Body));

	body->digest = digest;
	if (call->function->returns_set && call->descriptor != NULL)
		prepare_set(body, call);
	else
	{
		fmgr_info(call->function->oid, &body->scalar);
		fmgr_info_set_expr(site_expression(call->site), &body->scalar);
		if (call->site->in_wrapper)
			language_bypass_wrapper(&body->scalar);
	}
	MemoryContextSwitchTo(context);
	return body;
}

/* Is the function in the middle of a set that it returns a row at a time? */
static bool
has_more_rows(const FunctionCall *call)
{
	return call->function->returns_set &&
		   ((ReturnSetInfo *) call->fcinfo->resultinfo)->isDone == ExprMultipleResult;
}

static void
run_scalar(Body *body, FunctionCall *call)
{
	int count = call->function->argument_count;
	FunctionCallInfo inner = palloc(SizeForFunctionCallInfo(count));
	PgStat_FunctionCallUsage usage;

	InitFunctionCallInfoData(*inner, &body->scalar, (short) count, call->site->shape.collation,
							 call->site->in_wrapper ? call->fcinfo->context : NULL,
							 call->fcinfo->resultinfo);
	memcpy(inner->args, call->arguments, count * sizeof(NullableDatum));

	pgstat_init_function_usage(inner, &usage);
	call->result.value = FunctionCallInvoke(inner);
	call->result.isnull = inner->isnull;
	pgstat_end_function_usage(&usage, !has_more_rows(call));
}

static void
run_set(Body *body, FunctionCall *call)
{
	ReturnSetInfo *result = (ReturnSetInfo *) call->fcinfo->resultinfo;
	ParamListInfo parameters = body->context->ecxt_param_list_info;
	MemoryContext arguments =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo arguments", ALLOCSET_SMALL_SIZES);

	for (int i = 0; i < parameters->numParams; i++)
		parameters->params[i] =
			(ParamExternData){call->arguments[i].value, call->arguments[i].isnull, PARAM_FLAG_CONST,
							  call->function->arguments[i].oid};

	/* The rows must last as long as the query that asked for them. */
	if (result != NULL)
		body->context->ecxt_per_query_memory = result->econtext->ecxt_per_query_memory;
	call->rows = ExecMakeTableFunctionResult(
		body->set, body->context, arguments, call->descriptor,
		result != NULL && (result->allowedModes & SFRM_Materialize_Random) != 0);
	MemoryContextDelete(arguments);
}

/* Run the function itself, and leave its result in the call. */
void
body_run(FunctionCall *call)
{
	Site *site = call->site;
	const Environment *environment = call->call.environment;
	uint64 digest =
		mix(survey_root(environment->scope, root_of(ROOT_FUNCTION, site->shape.function))->digest,
			environment->settings_and_roles.words[0]);

	check_stack_depth();

	/*
	 * An old plan's result must not be stored under new definitions, nor under another
	 * role's key: a site outlives a change of role, say in a cursor that one role
	 * opens and another fetches from, and a plan has its first role's row security.
	 */
	if (site->body == NULL || site->body->digest != digest)
		site->body = prepare(call, digest);

	if (call->function->returns_set)
		run_set(site->body, call);
	else
		run_scalar(site->body, call);
}

/* Leave one call to the function, which returns its set in any way that the caller takes. */
Datum
body_pass_through(FunctionCall *call)
{
	if (call->site->body == NULL)
		call->site->body = prepare(call, 0);
	check_stack_depth();
	run_scalar(call->site->body, call);
	if (!has_more_rows(call))
		stats_add(call->call.stats, COUNTER_BYPASSES, 1);
	call->fcinfo->isnull = call->result.isnull;
	return call->result.value;
}
