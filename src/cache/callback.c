/*
 * callback.c
 *	  Calling a user's function about an entry: to rank it, or to say that it left.
 *
 * A function asks for facts by its parameters' names.  A parameter of another
 * name gets the first fact of its type that is left, and one of type jsonb gets
 * them all.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "funcapi.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "parser/parse_coerce.h"
#include "utils/builtins.h"
#include "utils/float.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "base/sql.h"
#include "base/timeout.h"
#include "cache/callback.h"
#include "cache/datum.h"

#define CALLBACK_TIMEOUT_US (10 * USECS_PER_SEC)
#define REASON_COLUMN ENTRY_COLUMNS

typedef struct Fact
{
	const char *name;
	Oid type;
	EntryColumn column;
} Fact;

static const Fact facts[] = {{"key", TEXTOID, COLUMN_PRIMARY_KEY},
							 {"reason", TEXTOID, REASON_COLUMN},
							 {"inserted_at", TIMESTAMPTZOID, COLUMN_INSERTED_AT},
							 {"expires_at", TIMESTAMPTZOID, COLUMN_EXPIRES_AT},
							 {"accessed_at", TIMESTAMPTZOID, COLUMN_ACCESSED_AT},
							 {"access_count", INT8OID, COLUMN_ACCESS_COUNT},
							 {"tags", TEXTARRAYOID, COLUMN_TAGS},
							 {"bytes", INT8OID, COLUMN_BYTES},
							 {"cache", TEXTOID, COLUMN_CACHE},
							 {"calculation_name", TEXTOID, COLUMN_CALCULATION},
							 {"resource", TEXTOID, COLUMN_RESOURCE}};

typedef struct Invocation
{
	const Callback *callback;
	const Row *row;
	const char *reason;
	double *rank;
} Invocation;

static FullTransactionId last_run_in;

/* Without a row, a null. */
static Node *
fact_value(const Fact *fact, const Row *row, const char *reason)
{
	if (row == NULL || (fact->column == REASON_COLUMN && reason == NULL))
		return make_constant(fact->type, 0, true);
	if (fact->column == REASON_COLUMN)
		return make_constant(TEXTOID, CStringGetTextDatum(reason), false);
	if (fact->column == COLUMN_PRIMARY_KEY)
		return make_constant(TEXTOID, CStringGetTextDatum(row_info(row).primary_key), false);
	if (fact->column == COLUMN_TAGS)
		return make_constant(TEXTARRAYOID, strings_to_array(row_info(row).tags), false);
	return make_constant(fact->type, row->values[fact->column], row->nulls[fact->column]);
}

static Node *
all_facts(const Row *row, const char *reason)
{
	List *arguments = NIL;

	for (size_t i = 0; i < lengthof(facts); i++)
	{
		arguments =
			lappend(arguments, make_constant(TEXTOID, CStringGetTextDatum(facts[i].name), false));
		arguments = lappend(arguments, fact_value(&facts[i], row, reason));
	}
	return (Node *) makeFuncExpr(F_JSONB_BUILD_OBJECT_ANY, JSONBOID, arguments, InvalidOid,
								 InvalidOid, COERCE_EXPLICIT_CALL);
}

static int
fact_named(char **names, int position)
{
	for (size_t i = 0; i < lengthof(facts) && names != NULL; i++)
		if (names[position] != NULL && strcmp(names[position], facts[i].name) == 0)
			return (int) i;
	return -1;
}

static int
first_fact_left(Oid type, const bool *taken)
{
	for (size_t i = 0; i < lengthof(facts); i++)
		if (!taken[i] && facts[i].type == (type == INT4OID ? INT8OID : type))
			return (int) i;
	return -1;
}

static Node *
coerce(Node *value, Oid type)
{
	return coerce_to_target_type(NULL, value, exprType(value), type, -1, COERCION_ASSIGNMENT,
								 COERCE_IMPLICIT_CAST, -1);
}

static List *
bind_arguments(Oid function, const Row *row, const char *reason, bool ranks)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	bool taken[lengthof(facts)] = {[1] = ranks};
	List *arguments = NIL;
	Oid *types;
	char **names;
	char *modes;
	int count;

	if (tuple == NULL)
		elog(ERROR, "cache lookup failed for function %u", function);
	count = get_func_arg_info(tuple, &types, &names, &modes);
	ReleaseSysCache(tuple);

	for (int i = 0; i < count; i++)
		if (fact_named(names, i) >= 0)
			taken[fact_named(names, i)] = true;
	for (int i = 0; i < count; i++)
	{
		int fact =
			fact_named(names, i) >= 0 ? fact_named(names, i) : first_fact_left(types[i], taken);
		Node *value = NULL;

		if (types[i] == JSONBOID)
			value = all_facts(row, reason);
		else if (fact >= 0 && modes == NULL && get_typtype(types[i]) != TYPTYPE_PSEUDO)
		{
			taken[fact] = true;
			value = coerce(fact_value(&facts[fact], row, reason), types[i]);
		}
		if (value == NULL || modes != NULL)
			ereport(ERROR,
					(errcode(ERRCODE_INVALID_FUNCTION_DEFINITION),
					 errmsg("cannot supply parameter %d of function %s", i + 1,
							format_procedure(function)),
					 errhint("Take any of key text, reason text, inserted_at, expires_at and "
							 "accessed_at timestamptz, access_count bigint and tags text[], "
							 "or one jsonb.")));
		arguments = lappend(arguments, value);
	}
	return arguments;
}

static Expr *
make_call(Oid function, const Row *row, const char *reason, bool ranks)
{
	Oid result = get_func_rettype(function);
	Node *call =
		(Node *) makeFuncExpr(function, result, bind_arguments(function, row, reason, ranks),
							  InvalidOid, DEFAULT_COLLATION_OID, COERCE_EXPLICIT_CALL);

	if (get_func_prokind(function) != PROKIND_FUNCTION || get_func_retset(function) ||
		(get_typtype(result) == TYPTYPE_PSEUDO && result != VOIDOID))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("%s is not a plain function", format_procedure(function)),
						errhint("Name a function that returns one value, or void.")));
	if (ranks && result == TIMESTAMPTZOID)
		call = (Node *) makeFuncExpr(
			F_DATE_PART_TEXT_TIMESTAMPTZ, FLOAT8OID,
			list_make2(make_constant(TEXTOID, CStringGetTextDatum("epoch"), false), call),
			InvalidOid, DEFAULT_COLLATION_OID, COERCE_EXPLICIT_CALL);
	if (ranks)
		call = coerce(call, FLOAT8OID);
	if (call == NULL)
		ereport(ERROR, (errcode(ERRCODE_INVALID_FUNCTION_DEFINITION),
						errmsg("ranking function %s returns %s", format_procedure(function),
							   format_type_be(result)),
						errhint("Return a number or a timestamptz. The lowest is evicted first.")));
	return (Expr *) call;
}

/* Raise an error if the function could not serve. */
void
callback_check(Oid function, bool ranks)
{
	(void) make_call(function, NULL, NULL, ranks);
}

static void
evaluate(void *arg)
{
	Invocation *invocation = arg;
	const Callback *callback = invocation->callback;
	RoleSwitch saved = role_switch_begin(callback->role);
	Oid function =
		DatumGetObjectId(DirectFunctionCall1(regprocedurein, CStringGetDatum(callback->function)));
	Oid owner = GetSysCacheOid1(PROCOID, Anum_pg_proc_proowner, ObjectIdGetDatum(function));
	Expr *call = make_call(function, invocation->row, invocation->reason, invocation->rank != NULL);
	ExprContext *context = CreateStandaloneExprContext();
	bool isnull;
	Datum result;

	/* The name may have passed to a function of someone whom the role never trusted. */
	if (owner != callback->owner && !has_privs_of_role(owner, callback->role))
		ereport(ERROR, (errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
						errmsg("it has another owner now; name it to memo_configure() again")));

	/* With pg_temp last, the session that we happen to run in cannot stand in for a table. */
	pin_setting("search_path", psprintf("%s, pg_temp", callback->search_path));
	result = ExecEvalExprSwitchContext(ExecInitExpr(call, NULL), context, &isnull);
	if (invocation->rank != NULL)
		*invocation->rank = isnull ? -get_float8_infinity() : DatumGetFloat8(result);
	FreeExprContext(context, true);
	role_switch_end(saved);
}

static void
evaluate_in_time(void *arg)
{
	const Callback *callback = ((Invocation *) arg)->callback;

	if (!SearchSysCacheExists1(AUTHOID, ObjectIdGetDatum(callback->role)))
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_OBJECT), errmsg("the role that set it is gone")));
	run_with_timeout(evaluate, arg, CALLBACK_TIMEOUT_US, ERRCODE_PROGRAM_LIMIT_EXCEEDED,
					 "the call");
}

/* Call with a reason, or for a rank.  A failure is a warning, and returns false. */
bool
callback_call(const Callback *callback, const Row *row, const char *reason, double *rank)
{
	Invocation invocation = {callback, row, reason, rank};

	last_run_in = GetTopFullTransactionId();
	return guard_subtransaction(evaluate_in_time, &invocation, WARNING,
								psprintf("run %s", callback->function));
}

/* May this transaction have changed users' data, through one of their functions? */
bool
callbacks_have_run(void)
{
	return FullTransactionIdEquals(last_run_in, GetTopFullTransactionIdIfAny());
}
