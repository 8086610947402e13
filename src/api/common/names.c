/*
 * names.c
 *	  Finding the function or view that a user names in a string.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "parser/parse_collate.h"
#include "parser/parse_func.h"
#include "parser/parser.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "api/common/label.h"
#include "api/common/names.h"

#define VIEW_PREFIX "view "

/* Is it like 'f(int)'? */
bool
name_has_signature(const char *name)
{
	bool quoted = false;

	for (; *name != '\0'; name++)
	{
		quoted ^= *name == '"';
		if (*name == '(' && !quoted)
			return true;
	}
	return false;
}

static Oid
function_with_signature(const char *name)
{
	return DatumGetObjectId(DirectFunctionCall1(regprocedurein, CStringGetDatum(name)));
}

/* The functions of a name.  Built-in ones count only if there is nothing else. */
static List *
functions_named(List *names, bool view_exists)
{
	List *builtin = NIL;
	List *own = NIL;

	for (FuncCandidateList candidate =
			 FuncnameGetCandidates(names, -1, NIL, false, false, false, true);
		 candidate != NULL; candidate = candidate->next)
	{
		if (candidate->oid < FirstNormalObjectId)
			builtin = lappend_oid(builtin, candidate->oid);
		else
			own = lappend_oid(own, candidate->oid);
	}
	return own != NIL || view_exists ? own : builtin;
}

/* Resolve 'f', 'f(int)', 'v' or 'view v'. */
ObjectAddress
name_resolve(const char *name)
{
	bool only_views = pg_strncasecmp(name, VIEW_PREFIX, strlen(VIEW_PREFIX)) == 0;
	List *functions = NIL;
	Oid relation;
	bool is_view;
	List *names;

	if (name_has_signature(name))
		return address_of(ProcedureRelationId, function_with_signature(name));

	names = stringToQualifiedNameList(name + (only_views ? strlen(VIEW_PREFIX) : 0), NULL);
	relation = RangeVarGetRelid(makeRangeVarFromNameList(names), NoLock, true);
	is_view = OidIsValid(relation) && get_rel_relkind(relation) == RELKIND_VIEW;
	if (!only_views)
		functions = functions_named(names, is_view);

	if (functions != NIL && list_length(functions) + is_view > 1)
		ereport(ERROR,
				(errcode(ERRCODE_AMBIGUOUS_FUNCTION), errmsg("name \"%s\" is ambiguous", name),
				 errhint("Add a function's argument types, as in %s%s.",
						 quote_literal_cstr(format_procedure(linitial_oid(functions))),
						 is_view ? ", or put \"view\" before a view's name" : "")));
	if (is_view)
		return address_of(RelationRelationId, relation);
	if (functions != NIL)
		return address_of(ProcedureRelationId, linitial_oid(functions));

	if (OidIsValid(relation))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is neither a function nor a view", name),
						errhint("To cache a query on it, use memo_view().")));
	ereport(ERROR, (errcode(ERRCODE_UNDEFINED_FUNCTION),
					errmsg("function or view \"%s\" does not exist", name),
					errhint("Check the name and search_path, or add the schema.")));
}

/* Cast arguments to a function's declared types, so that no other overload fits better. */
static List *
cast_to_signature(ParseState *state, Oid function, List *arguments)
{
	Oid *types;
	int count;

	(void) get_func_signature(function, &types, &count);
	for (int i = 0; i < Min(count, list_length(arguments)); i++)
	{
		Node *argument = list_nth(arguments, i);
		Node *cast = get_typtype(types[i]) == TYPTYPE_PSEUDO
						 ? NULL
						 : coerce_to_target_type(state, argument, exprType(argument), types[i], -1,
												 COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);

		if (cast != NULL)
			lfirst(list_nth_cell(arguments, i)) = cast;
	}
	return arguments;
}

static char *
qualified_function_name(Oid function)
{
	const char *name = get_func_name(function);

	if (name == NULL)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_FUNCTION),
						errmsg("function with OID %u does not exist", function)));
	return quote_qualified_identifier(get_namespace_name(get_func_namespace(function)), name);
}

/* The call that the parser would make of name(arguments). */
FuncExpr *
name_resolve_call(const char *name, List *arguments)
{
	ParseState *state = make_parsestate(NULL);
	List *names;
	Node *call;

	state->p_expr_kind = EXPR_KIND_SELECT_TARGET;
	if (name_has_signature(name))
	{
		Oid function = function_with_signature(name);

		arguments = cast_to_signature(state, function, arguments);
		name = qualified_function_name(function);
	}
	names = stringToQualifiedNameList(name, NULL);
	call = ParseFuncOrColumn(state, names, arguments, NULL,
							 makeFuncCall(names, NIL, COERCE_EXPLICIT_CALL, -1), false, -1);
	if (!IsA(call, FuncExpr))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not a plain function", name)));
	assign_expr_collations(state, call);
	return (FuncExpr *) call;
}

/* A call's arguments in order, with defaults filled in. */
List *
expanded_arguments(const FuncExpr *call)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(call->funcid));
	List *arguments;

	if (tuple == NULL)
		elog(ERROR, "cache lookup failed for function %u", call->funcid);
	arguments =
		expand_function_arguments(list_copy(call->args), false, call->funcresulttype, tuple);
	ReleaseSysCache(tuple);
	return arguments;
}

char *
qualified_relation_name(Oid relation)
{
	const char *name = get_rel_name(relation);

	if (name == NULL)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
						errmsg("relation with OID %u does not exist", relation)));
	return quote_qualified_identifier(get_namespace_name(get_rel_namespace(relation)), name);
}

static void
blame_query(void *query)
{
	int position = geterrposition();

	if (position <= 0)
		return;
	errposition(0);
	internalerrposition(position);
	internalerrquery(query);
}

/* A user's query, checked to be one whole SELECT, so that it is safe between parentheses. */
char *
single_select(const char *query)
{
	ErrorContextCallback context = {error_context_stack, blame_query, unconstify(char *, query)};
	List *statements;
	RawStmt *raw;

	error_context_stack = &context;
	statements = raw_parser(query, RAW_PARSE_DEFAULT);
	error_context_stack = context.previous;

	raw = list_length(statements) == 1 ? linitial(statements) : NULL;
	if (raw == NULL || !IsA(raw->stmt, SelectStmt) ||
		((SelectStmt *) raw->stmt)->intoClause != NULL)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("the query must be a single SELECT statement"),
						errhint("Only what reads can be cached.")));

	/* The line break ends a comment. */
	query += raw->stmt_location;
	return psprintf("%s\n", raw->stmt_len > 0 ? pnstrdup(query, raw->stmt_len) : query);
}
