/*
 * inline.c
 *	  Inlining a wrapped SQL function where PostgreSQL relies on that.
 *
 * An index, a partition key or a generated column may use a function that is not
 * marked IMMUTABLE, if the planner inlines it into an expression that is.  The
 * planner does not inline a wrapped function, so such a table could no longer be
 * made, nor restored.  A support function therefore inlines it:
 *
 * - outside queries, which is where those expressions are checked and loaded;
 * - in queries on such tables, whose expressions have to match the loaded ones.
 *
 * Everywhere else, and whenever the result is not immutable, the call is cached.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/namespace.h"
#include "catalog/pg_index.h"
#include "catalog/pg_partitioned_table.h"
#include "catalog/pg_type.h"
#include "executor/functions.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "nodes/pathnodes.h"
#include "nodes/supportnodes.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/planmain.h"
#include "parser/analyze.h"
#include "parser/parse_coerce.h"
#include "parser/parse_collate.h"
#include "parser/parser.h"
#include "utils/builtins.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "api/common/procedure.h"
#include "api/wrap/inline.h"
#include "api/wrap/language.h"
#include "base/compat.h"
#include "base/guard.h"
#include "base/schema.h"

typedef struct Parse
{
	const char *text;
	List *statements;
} Parse;

typedef struct Substitution
{
	const List *arguments;
	Bitmapset *used;
} Substitution;

/* The functions that are being inlined, the innermost first. */
typedef struct Active
{
	Oid function;
	const struct Active *outer;
} Active;

static const Active *active;

/* InvalidOid before the update from 0.1.  By name, since pg_upgrade needs it too. */
Oid
inline_support(void)
{
	return GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum(INLINE_SUPPORT),
						   PointerGetDatum(buildoidvector(&(Oid){INTERNALOID}, 1)),
						   ObjectIdGetDatum(get_namespace_oid(ASHMEMO_NAME, true)));
}

/* The one statement of a RETURN or BEGIN ATOMIC body, or NULL. */
static Query *
only_query(const char *tree)
{
	Node *body = stringToNode(tree);
	List *queries = IsA(body, List) ? linitial((List *) body) : list_make1(body);

	return list_length(queries) == 1 ? linitial(queries) : NULL;
}

/* The expression of a query that is "SELECT expression" and no more, else NULL. */
static Node *
only_expression(const Query *query)
{
	if (query == NULL || query->commandType != CMD_SELECT || query->rtable != NIL ||
		query->cteList != NIL || query->jointree->quals != NULL || query->hasAggs ||
		query->hasWindowFuncs || query->hasTargetSRFs || query->hasSubLinks ||
		query->groupClause != NIL || query->groupingSets != NIL || query->havingQual != NULL ||
		query->limitCount != NULL || query->limitOffset != NULL ||
		list_length(query->targetList) != 1)
		return NULL;
	return (Node *) linitial_node(TargetEntry, query->targetList)->expr;
}

static void
parse_text(void *arg)
{
	Parse *parse = arg;

	parse->statements = raw_parser(parse->text, RAW_PARSE_DEFAULT);
}

static bool
is_select_without_from(const List *statements)
{
	SelectStmt *select = list_length(statements) == 1
							 ? (SelectStmt *) linitial_node(RawStmt, statements)->stmt
							 : NULL;

	return select != NULL && IsA(select, SelectStmt) && select->fromClause == NIL &&
		   select->targetList != NIL;
}

static bool
attributes_allow(HeapTuple function)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);

	return form->provolatile != PROVOLATILE_IMMUTABLE && !form->prosecdef && !form->proretset &&
		   form->prorettype != RECORDOID && heap_attisnull(function, Anum_pg_proc_proconfig, NULL);
}

/* For a SQL function.  In a restore, what its body names may not exist yet. */
bool
inline_may_be_needed(HeapTuple function)
{
	const char *tree = function_text(function, Anum_pg_proc_prosqlbody);
	Parse parse = {function_text(function, Anum_pg_proc_prosrc)};

	if (!attributes_allow(function))
		return false;
	if (tree != NULL)
		return only_expression(only_query(tree)) != NULL;
	return guard_subtransaction(parse_text, &parse, DEBUG1, "parse a function's body") &&
		   is_select_without_from(parse.statements);
}

/* The function's body as an expression of the call's type, or NULL. */
static Node *
body_expression(HeapTuple function, FuncExpr *call)
{
	const char *tree = function_text(function, Anum_pg_proc_prosqlbody);
	ParseState *state = make_parsestate(NULL);
	List *statements;
	Node *body;

	if (tree != NULL)
		body = only_expression(only_query(tree));
	else
	{
		state->p_sourcetext = function_text(function, Anum_pg_proc_prosrc);
		statements = raw_parser(state->p_sourcetext, RAW_PARSE_DEFAULT);
		if (!is_select_without_from(statements))
			return NULL;
		sql_fn_parser_setup(state,
							prepare_sql_fn_parse_info(function, (Node *) call, call->inputcollid));
		body = only_expression(transformTopLevelStmt(state, linitial(statements)));
	}

	if (body != NULL && exprType(body) != call->funcresulttype)
	{
		body = coerce_to_target_type(NULL, body, exprType(body), call->funcresulttype, -1,
									 COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
		assign_expr_collations(NULL, body);
	}
	return body;
}

static Node *
substitute(Node *node, Substitution *substitution)
{
	if (node == NULL || !IsA(node, Param))
		return expression_tree_mutator(node, substitute, substitution);
	substitution->used = bms_add_member(substitution->used, ((Param *) node)->paramid);
	return list_nth(substitution->arguments, ((Param *) node)->paramid - 1);
}

/* Would an argument change its meaning, or run twice, if it were moved into the body? */
static bool
is_tied_to_its_place(Node *node, void *context)
{
	return node != NULL && (IsA(node, CaseTestExpr) || IsA(node, SubLink) || IsA(node, SubPlan) ||
							expression_tree_walker(node, is_tied_to_its_place, context));
}

static Node *
with_collation(Node *expression, Oid collation)
{
	CollateExpr *collated;

	if (!OidIsValid(collation) || !OidIsValid(exprCollation(expression)) ||
		exprCollation(expression) == collation)
		return expression;
	collated = makeNode(CollateExpr);
	collated->arg = (Expr *) expression;
	collated->collOid = collation;
	collated->location = -1;
	return (Node *) collated;
}

/* What a call comes to, if that is immutable; else NULL. */
static Node *
inline_call(PlannerInfo *root, FuncExpr *call, HeapTuple function)
{
	Substitution substitution = {call->args};
	Active this = {call->funcid, active};
	Node *body = body_expression(function, call);
	Node *volatile result;

	if (body == NULL || is_tied_to_its_place((Node *) call->args, NULL))
		return NULL;
	result = with_collation(substitute(body, &substitution), call->funccollid);

	/* A null argument must still give a null. */
	if (((Form_pg_proc) GETSTRUCT(function))->proisstrict &&
		(contain_nonstrict_functions(body) ||
		 bms_num_members(substitution.used) < list_length(call->args)))
		return NULL;

	active = &this;
	PG_TRY();
	{
		result = eval_const_expressions(root, result);
	}
	PG_FINALLY();
	{
		active = this.outer;
	}
	PG_END_TRY();
	return contain_mutable_functions(result) ? NULL : result;
}

/* Does this column of a catalog's row hold expressions that are immutable only once inlined? */
static bool
needs_inlining(int cache, Oid relation, AttrNumber column)
{
	HeapTuple row = SearchSysCacheCopy1(cache, ObjectIdGetDatum(relation));
	bool isnull = true;
	Datum tree = row != NULL ? SysCacheGetAttr(cache, row, column, &isnull) : (Datum) 0;

	return !isnull && contain_mutable_functions(stringToNode(TextDatumGetCString(tree)));
}

static bool
table_needs_inlining(Oid oid)
{
	Relation table = table_open(oid, NoLock);
	List *indexes = RelationGetIndexList(table);
	ListCell *cell;

	table_close(table, NoLock);
	foreach (cell, indexes)
		if (needs_inlining(INDEXRELID, lfirst_oid(cell), Anum_pg_index_indexprs) ||
			needs_inlining(INDEXRELID, lfirst_oid(cell), Anum_pg_index_indpred))
			return true;
	return needs_inlining(PARTRELID, oid, Anum_pg_partitioned_table_partexprs);
}

static bool
place_needs_inlining(const PlannerInfo *root)
{
	ListCell *cell;

	if (root == NULL || root->parse == NULL)
		return true;
	foreach (cell, root->parse->rtable)
	{
		RangeTblEntry *source = lfirst(cell);

		if (source->rtekind == RTE_RELATION && source->relkind != RELKIND_VIEW &&
			table_needs_inlining(source->relid))
			return true;
	}
	return false;
}

static bool
may_inline(HeapTuple function)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);

	for (const Active *outer = active; outer != NULL; outer = outer->outer)
		if (outer->function == form->oid)
			return false;
	return attributes_allow(function) && language_is_wrapper(form->prolang) &&
		   language_behind(form->prolang) == SQLlanguageId &&
		   object_aclcheck(ProcedureRelationId, form->oid, GetUserId(), ACL_EXECUTE) == ACLCHECK_OK;
}

PG_FUNCTION_INFO_V1(ashmemo_plan_wrapped);
Datum
ashmemo_plan_wrapped(PG_FUNCTION_ARGS)
{
	SupportRequestSimplify *request = (SupportRequestSimplify *) PG_GETARG_POINTER(0);
	HeapTuple function;
	Node *inlined;

	if (!IsA(request, SupportRequestSimplify) || !place_needs_inlining(request->root))
		PG_RETURN_POINTER(NULL);

	function = function_tuple(request->fcall->funcid);
	inlined = may_inline(function) ? inline_call(request->root, request->fcall, function) : NULL;
	if (inlined != NULL && request->root != NULL)
		record_plan_function_dependency(request->root, request->fcall->funcid);
	PG_RETURN_POINTER(inlined);
}
