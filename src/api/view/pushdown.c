/*
 * pushdown.c
 *	  Which of a reader's conditions go into a cached view's query.
 *
 * A condition that goes in becomes part of what is cached, so its answer must
 * follow from a row and the key.  Each piece of it that reads no column is taken
 * out as a value: the reader evaluates that, and the result is in the key.
 *
 * The condition must also be one that the planner would push.  Nothing wrong comes
 * of a mistake there (see request_query()), but each value would compute the whole view.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "parser/parse_clause.h"
#include "parser/parsetree.h"
#include "utils/lsyscache.h"

#include "api/view/pushdown.h"
#include "base/compat.h"
#include "track/catalog/builtins.h"

/* A condition on its way in. */
typedef struct Pushed
{
	const Query *query;
	List *values;
	bool guarded; /* in a branch that some rows may not reach, as of CASE or OR */
	bool runs_readers_code;
	bool refused;
} Pushed;

static bool column_takes_conditions(const Query *query, AttrNumber column);

static bool
branches_take_conditions(const Query *query, const Node *branch, AttrNumber column)
{
	const SetOperationStmt *operation = (const SetOperationStmt *) branch;

	if (IsA(branch, RangeTblRef))
		return column_takes_conditions(
			rt_fetch(((const RangeTblRef *) branch)->rtindex, query->rtable)->subquery, column);
	if (operation->op == SETOP_EXCEPT)
		return false;
	return branches_take_conditions(query, operation->larg, column) ||
		   branches_take_conditions(query, operation->rarg, column);
}

/* Would the planner test a condition on this column before the query's rows are complete? */
static bool
column_takes_conditions(const Query *query, AttrNumber column)
{
	TargetEntry *target = get_tle_by_resno(query->targetList, column);
	ListCell *cell;

	if (query->limitCount != NULL || query->limitOffset != NULL)
		return false;
	if (query->setOperations != NULL)
		return branches_take_conditions(query, query->setOperations, column);

	if (expression_returns_set((Node *) target->expr) ||
		contain_volatile_functions((Node *) target->expr))
		return false;
	if (query->hasDistinctOn && !targetIsInSortList(target, InvalidOid, query->distinctClause))
		return false;
	foreach (cell, query->windowClause)
		if (!targetIsInSortList(target, InvalidOid,
								lfirst_node(WindowClause, cell)->partitionClause))
			return false;
	return true;
}

static bool
is_unfit_function(Oid function, void *arg)
{
	((Pushed *) arg)->runs_readers_code |= function >= FirstNormalObjectId;
	return func_volatile(function) != PROVOLATILE_IMMUTABLE && !builtin_is_pure(function);
}

static Node *
take_value(Node *expression, Pushed *pushed)
{
	Param *parameter = makeNode(Param);

	pushed->values = lappend(pushed->values, expression);
	parameter->paramkind = PARAM_EXTERN;
	parameter->paramid = list_length(pushed->values);
	parameter->paramtype = exprType(expression);
	parameter->paramtypmod = exprTypmod(expression);
	parameter->paramcollid = exprCollation(expression);
	return (Node *) parameter;
}

/* Evaluating a guarded expression beforehand could raise the error that it is guarded from. */
static bool
is_value(Node *node, const Pushed *pushed)
{
	if (IsA(node, Const) || IsA(node, Param) || IsA(node, SQLValueFunction))
		return true;
	return !pushed->guarded && !IsA(node, List) && !contain_var_clause(node);
}

static Node *
take_values(Node *node, Pushed *pushed)
{
	bool was_guarded = pushed->guarded;
	Var *column = (Var *) node;

	if (node == NULL || pushed->refused)
		return node;

	/* Nor may a subquery run that no row needs, or a miss's planner fold an outer column in. */
	if (pushed->guarded && IsA(node, Param) && uses_parameter(node, PARAM_EXEC))
	{
		pushed->refused = true;
		return node;
	}
	if (is_value(node, pushed))
		return take_value(node, pushed);

	switch (nodeTag(node))
	{
		case T_Var:
			pushed->refused =
				column->varattno <= 0 || !column_takes_conditions(pushed->query, column->varattno);
			return (Node *) makeVar(1, column->varattno, column->vartype, column->vartypmod,
									column->varcollid, 0);
		case T_List:
		case T_ArrayExpr:
		case T_BooleanTest:
		case T_CoerceViaIO:
		case T_DistinctExpr:
		case T_FieldSelect:
		case T_FuncExpr:
		case T_MinMaxExpr:
		case T_NullIfExpr:
		case T_NullTest:
		case T_OpExpr:
		case T_RelabelType:
		case T_RowCompareExpr:
		case T_RowExpr:
		case T_ScalarArrayOpExpr:
			break;
		case T_ArrayCoerceExpr:
		case T_BoolExpr:
		case T_CaseExpr:
		case T_CaseTestExpr:
		case T_CaseWhen:
		case T_CoalesceExpr:
		case T_SubscriptingRef:
			pushed->guarded = true;
			break;
		default:
			pushed->refused = true;
			return node;
	}

	pushed->refused = check_functions_in_node(node, is_unfit_function, pushed);
	node = expression_tree_mutator(node, take_values, pushed);
	pushed->guarded = was_guarded;

	/* The planner has set these for a long list of constants, which is a value now. */
	if (IsA(node, ScalarArrayOpExpr))
		((ScalarArrayOpExpr *) node)->hashfuncid = ((ScalarArrayOpExpr *) node)->negfuncid =
			InvalidOid;
	return node;
}

/* If the condition can go in, add it to the request and the expressions in it to the values. */
bool
push_condition(ViewRequest *request, Expr *condition, List **values)
{
	Pushed pushed = {.query = request->query, .values = list_copy(*values)};
	Node *inside = (Node *) condition;

	if (!contain_var_clause(inside) || contain_subplans(inside) ||
		contain_volatile_functions(inside) || (request->is_barrier && contain_leaked_vars(inside)))
		return false;
	inside = take_values(inside, &pushed);
	if (pushed.refused)
		return false;

	request->conditions = lappend(request->conditions, inside);
	request->runs_readers_code |= pushed.runs_readers_code;
	*values = pushed.values;
	return true;
}

static bool
find_parameter(Node *node, ParamKind *kind)
{
	if (node == NULL)
		return false;
	if (IsA(node, Param))
		return ((Param *) node)->paramkind == *kind;
	return expression_tree_walker(node, find_parameter, kind);
}

bool
uses_parameter(Node *expression, ParamKind kind)
{
	return find_parameter(expression, &kind);
}
