/*
 * rewrite.c
 *	  Turning memo_call(f(args)) into a call that gets f and args apart.
 *
 * The planner folds an IMMUTABLE call and inlines a SQL function before any
 * support function sees them, so a planner hook rewrites first.  The support
 * function loads the library, and serves where no hook runs: in a connection's
 * first statement, and in expressions that are planned outside a query.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"
#include "optimizer/planner.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "api/call/rewrite.h"
#include "api/call/signature.h"
#include "api/common/names.h"
#include "api/common/options.h"
#include "api/common/procedure.h"
#include "base/schema.h"
#include "track/read/hooks.h"

static planner_hook_type next_planner = standard_planner;
static needs_fmgr_hook_type next_needs_fmgr_hook;
static bool planning;
static TimestampTz loaded_during;

/* The name of memo_call, memo_get_or_set or memo_explain, if that is what the node calls. */
static const char *
front_end_name(const Node *node)
{
	const Schema *schema;
	Oid support;

	if (!IsA(node, FuncExpr) || ((const FuncExpr *) node)->funcid < FirstNormalObjectId)
		return NULL;
	support = get_func_support(((const FuncExpr *) node)->funcid);
	schema = support >= FirstNormalObjectId ? schema_find() : NULL;
	if (schema == NULL || get_func_namespace(support) != schema->internal_namespace ||
		strcmp(get_func_name(support), "plan_call") != 0)
		return NULL;
	return get_func_name(((const FuncExpr *) node)->funcid);
}

static int
call_position(const char *front_end)
{
	return strcmp(front_end, "memo_get_or_set") == 0 ? 1 : 0;
}

static void
check_is_call(const char *front_end, const Node *argument)
{
	if (IsA(argument, Aggref))
		function_check_cacheable(((const Aggref *) argument)->aggfnoid);
	if (IsA(argument, WindowFunc))
		function_check_cacheable(((const WindowFunc *) argument)->winfnoid);
	if (!IsA(argument, FuncExpr) ||
		((const FuncExpr *) argument)->funcformat == COERCE_EXPLICIT_CAST ||
		((const FuncExpr *) argument)->funcformat == COERCE_IMPLICIT_CAST)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("argument of %s is not a function call", front_end),
						errhint("Write memo_call(f(...)) and put any cast or operator outside it. "
								"To cache a query, use memo_view().")));
	if (front_end_name(argument) != NULL)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("argument of %s is a cached call already", front_end),
						errhint("Use one of them, with all the options.")));
}

/* Our stand-in must be as volatile and as unsafe in parallel plans as the function is. */
static Oid
stand_in_for(const FuncExpr *call, int flags)
{
	bool is_volatile = func_volatile(call->funcid) == PROVOLATILE_VOLATILE;
	bool is_unsafe = func_parallel(call->funcid) == PROPARALLEL_UNSAFE;
	const char *name = is_volatile ? (is_unsafe ? "call_volatile_unsafe" : "call_volatile")
								   : (is_unsafe ? "call_stable_unsafe" : "call_stable");

	if ((flags & REWRITE_EXPLAIN) != 0)
		name = "call_volatile_unsafe";
	else if (call->funcretset)
		name = "call_set";
	return schema_function(schema_get()->internal_namespace, name);
}

static bool
any_given(const List *options)
{
	ListCell *cell;

	foreach (cell, options)
		if (!IsA(lfirst(cell), Const) || !lfirst_node(Const, cell)->constisnull)
			return true;
	return false;
}

/* The replacement for a front end's call, whose arguments are given expanded. */
static FuncExpr *
rewrite_call(const char *front_end, const FuncExpr *outer, const List *given)
{
	int position = call_position(front_end);
	FuncExpr *call = list_nth(given, position);
	List *options = list_copy_tail(given, position + 1);
	int flags = (position > 0 ? REWRITE_NAMED : 0) | (any_given(options) ? REWRITE_OPTIONS : 0) |
				(strcmp(front_end, "memo_explain") == 0 ? REWRITE_EXPLAIN : 0) |
				(any_given(list_copy_tail(options, OPTION_COUNT)) ? REWRITE_STALENESS : 0) |
				(call->funcvariadic ? REWRITE_VARIADIC : 0);
	List *arguments = list_make2(makeConst(REGPROCEDUREOID, flags, InvalidOid, sizeof(Oid),
										   ObjectIdGetDatum(call->funcid), false, true),
								 makeNullConst(call->funcresulttype, -1, call->funccollid));
	FuncExpr *rewritten;

	function_check_cacheable(call->funcid);
	if (position > 0 && call->funcretset)
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("memo_get_or_set cannot keep a set under one key"),
						errhint("Aggregate the rows in the function, or use memo_call().")));

	arguments = list_concat(arguments, expanded_arguments(call));
	if (position > 0)
		arguments = lappend(arguments, linitial(given));
	if ((flags & REWRITE_STALENESS) == 0)
		options = list_truncate(options, OPTION_COUNT);
	if ((flags & REWRITE_OPTIONS) != 0)
		arguments = list_concat(arguments, options);
	if (list_length(arguments) > FUNC_MAX_ARGS)
		ereport(ERROR, (errcode(ERRCODE_TOO_MANY_ARGUMENTS),
						errmsg("function has too many arguments for %s", front_end),
						errhint("Use memo_wrap() instead.")));

	rewritten = makeFuncExpr(stand_in_for(call, flags), outer->funcresulttype, arguments,
							 outer->funccollid, call->inputcollid, COERCE_EXPLICIT_CALL);
	rewritten->funcretset = call->funcretset && (flags & REWRITE_EXPLAIN) == 0;
	return rewritten;
}

/* Check each front end's argument, and unless only_check rewrite it in place. */
static bool
walk(Node *node, void *only_check)
{
	const char *front_end;
	List *given;

	if (node == NULL)
		return false;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, walk, only_check, 0);

	front_end = front_end_name(node);
	if (front_end != NULL)
	{
		given = expanded_arguments((FuncExpr *) node);
		check_is_call(front_end, list_nth(given, call_position(front_end)));
		if (only_check == NULL)
			*(FuncExpr *) node = *rewrite_call(front_end, (FuncExpr *) node, given);
	}
	return expression_tree_walker(node, walk, only_check);
}

/* Does "memo_" occur, in either case? */
static bool
mentions_us(const char *source)
{
	for (const char *mark = strchr(source, '_'); mark != NULL; mark = strchr(mark + 1, '_'))
		if (mark - source >= 4 && (mark[-1] | 0x20) == 'o' &&
			pg_strncasecmp(mark - 4, "memo", 4) == 0)
			return true;
	return false;
}

/* A quick test that spares most statements the walk.  Views and policies are not in the text. */
static bool
may_call_us(const Query *query, const char *source)
{
	ListCell *cell;

	if (source == NULL || source[0] == '\0' || query->hasSubLinks || query->hasRowSecurity ||
		query->cteList != NIL)
		return true;
	foreach (cell, query->rtable)
		if (lfirst_node(RangeTblEntry, cell)->rtekind == RTE_SUBQUERY)
			return true;
	return mentions_us(source);
}

static PlannedStmt *
plan_query(Query *query, const char *source, int options, ParamListInfo parameters)
{
	bool was_planning = planning;
	PlannedStmt *volatile plan;

	if (unlikely(recording != NULL))
	{
		record_tree((Node *) query);

		/* The literals of the client's own statement are constants in its key. */
		if (source != debug_query_string)
			record_literals(source);
	}
	if (may_call_us(query, source))
		(void) walk((Node *) query, NULL);

	planning = true;
	PG_TRY();
	{
		plan = next_planner(query, source, options, parameters);
	}
	PG_FINALLY();
	{
		planning = was_planning;
	}
	PG_END_TRY();
	return plan;
}

static bool
calls_front_end(Node *node, void *context)
{
	if (node == NULL)
		return false;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, calls_front_end, context, 0);
	return front_end_name(node) != NULL || expression_tree_walker(node, calls_front_end, context);
}

/* The body of a SQL function that is inlined passes no hook, so keep such ones from that. */
static bool
must_not_inline(Oid function)
{
	HeapTuple tuple;
	bool calls_us = false;
	bool isnull;
	Datum body;

	if (next_needs_fmgr_hook != NULL && next_needs_fmgr_hook(function))
		return true;
	tuple = planning && function >= FirstNormalObjectId ? SearchSysCache1(PROCOID, function) : NULL;
	if (tuple == NULL)
		return false;

	if (((Form_pg_proc) GETSTRUCT(tuple))->prolang == SQLlanguageId)
	{
		body = SysCacheGetAttr(PROCOID, tuple, Anum_pg_proc_prosqlbody, &isnull);
		if (!isnull)
			calls_us = calls_front_end(stringToNode(TextDatumGetCString(body)), NULL);
		else
			calls_us = mentions_us(
				TextDatumGetCString(SysCacheGetAttr(PROCOID, tuple, Anum_pg_proc_prosrc, &isnull)));
	}
	ReleaseSysCache(tuple);
	return calls_us;
}

void
rewrite_init(void)
{
	if (planner_hook != NULL)
		next_planner = planner_hook;
	planner_hook = plan_query;
	next_needs_fmgr_hook = needs_fmgr_hook;
	needs_fmgr_hook = must_not_inline;
	loaded_during = GetCurrentStatementStartTimestamp();
}

/* The support function of the three front ends. */
PG_FUNCTION_INFO_V1(ashmemo_plan_call);
Datum
ashmemo_plan_call(PG_FUNCTION_ARGS)
{
	static bool checked_first_query;
	SupportRequestSimplify *request = (SupportRequestSimplify *) PG_GETARG_POINTER(0);
	const char *front_end =
		IsA(request, SupportRequestSimplify) ? front_end_name((Node *) request->fcall) : NULL;
	bool hook_came_late = !planning && loaded_during == GetCurrentStatementStartTimestamp();
	FuncExpr *argument;

	if (front_end == NULL)
		PG_RETURN_POINTER(NULL);

	/*
	 * The first time, the target list still shows what the user wrote.  Later the
	 * planner may have replaced it, with arguments that are folded and so no calls.
	 */
	if (hook_came_late && !checked_first_query && request->root != NULL &&
		request->root->parse != NULL)
	{
		checked_first_query = true;
		(void) walk((Node *) request->root->parse->targetList, request);
	}

	argument = list_nth(request->fcall->args, call_position(front_end));
	if (IsA(argument, FuncExpr) && argument->funcformat == COERCE_EXPLICIT_CALL &&
		get_func_namespace(argument->funcid) != schema_get()->internal_namespace)
		PG_RETURN_POINTER(rewrite_call(front_end, request->fcall, request->fcall->args));

	if (hook_came_late)
		ereport(NOTICE, (errmsg("%s computes in this statement, which loaded ashmemo", front_end),
						 errdetail("The planner had already folded or inlined the function."),
						 errhint("Use memo_wrap(), or add ashmemo to session_preload_libraries.")));
	PG_RETURN_POINTER(NULL);
}
