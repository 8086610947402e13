/*
 * bind.c
 *	  Turning a clause of a running plan into an expression of columns and constants.
 *
 * Parameters are replaced by their values, and what has no column in it is
 * evaluated, under the role and the settings that the scan has.  A hashed
 * subquery, "x IN (SELECT ...)", becomes "x = ANY (its values)" once it has run.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/xact.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/array.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

#include "base/compat.h"
#include "base/guard.h"
#include "track/read/bind.h"
#include "track/read/hazards.h"
#include "track/read/record.h"

/* Calling a user's function again at each level would make a recursion exponential, or endless. */
#define MAX_DEPTH_OF_CALLS 3

typedef struct Binding
{
	const Execution *execution;
	bool is_ahead;
	bool failed;
	bool has_subqueries;
} Binding;

static Node *substitute(Node *node, Binding *binding);

static Node *
fail(Binding *binding, Node *node)
{
	binding->failed = true;
	return node;
}

static Node *
parameter_constant(Binding *binding, Param *parameter, Datum value, bool isnull)
{
	int16 length;
	bool by_value;

	get_typlenbyval(parameter->paramtype, &length, &by_value);
	if (!isnull && length == -1 && toast_raw_datum_size(value) > MAX_KEPT_SIZE)
		return fail(binding, (Node *) parameter);
	if (!isnull)
		value = length == -1 ? PointerGetDatum(PG_DETOAST_DATUM_COPY(value))
							 : datumCopy(value, by_value, length);
	return (Node *) makeConst(parameter->paramtype, parameter->paramtypmod, parameter->paramcollid,
							  length, value, isnull, by_value);
}

static Node *
substitute_parameter(Param *parameter, Binding *binding)
{
	const EState *estate = binding->execution->estate;
	ParamListInfo given = estate->es_param_list_info;
	const ParamExternData *external;
	ParamExternData workspace;

	if (parameter->paramkind == PARAM_EXEC)
	{
		const ParamExecData *internal = &estate->es_param_exec_vals[parameter->paramid];

		if (binding->is_ahead)
		{
			binding->has_subqueries = true;
			return (Node *) parameter;
		}

		/* We never run a subquery that the plan has not needed. */
		if (internal->execPlan != NULL)
			return fail(binding, (Node *) parameter);
		return parameter_constant(binding, parameter, internal->value, internal->isnull);
	}

	if (parameter->paramkind != PARAM_EXTERN || given == NULL || parameter->paramid < 1 ||
		parameter->paramid > given->numParams)
		return fail(binding, (Node *) parameter);
	external = given->paramFetch != NULL
				   ? given->paramFetch(given, parameter->paramid, true, &workspace)
				   : &given->params[parameter->paramid - 1];
	if (external->ptype != parameter->paramtype)
		return fail(binding, (Node *) parameter);
	return parameter_constant(binding, parameter, external->value, external->isnull);
}

/* A parameter of the kind PARAM_SUBLINK, with the subplan's number, stands in for the array. */
static Node *
substitute_subquery(SubPlan *subplan, Binding *binding)
{
	const OpExpr *test = (const OpExpr *) subplan->testexpr;
	ScalarArrayOpExpr *any;
	Param *array;
	Node *item;

	if (!subplan->useHashTable || list_length(subplan->paramIds) != 1 || !IsA(test, OpExpr) ||
		list_length(test->args) != 2)
		return fail(binding, (Node *) subplan);
	for (item = lsecond(test->args); IsA(item, RelabelType);)
		item = (Node *) ((RelabelType *) item)->arg;
	if (!IsA(item, Param) || !OidIsValid(get_array_type(exprType(item))))
		return fail(binding, (Node *) subplan);

	array = copyObject((Param *) item);
	array->paramkind = PARAM_SUBLINK;
	array->paramid = subplan->plan_id;
	array->paramtype = get_array_type(exprType(item));

	any = makeNode(ScalarArrayOpExpr);
	any->opno = test->opno;
	any->opfuncid = test->opfuncid;
	any->useOr = true;
	any->inputcollid = test->inputcollid;
	any->args = list_make2(substitute(linitial(test->args), binding), array);
	binding->has_subqueries = true;
	return (Node *) any;
}

static Node *
substitute(Node *node, Binding *binding)
{
	if (node == NULL || binding->failed || IsA(node, Var) || IsA(node, Const))
		return node;
	if (IsA(node, Param))
		return substitute_parameter((Param *) node, binding);
	if (IsA(node, SubPlan))
		return substitute_subquery((SubPlan *) node, binding);
	return expression_tree_mutator(node, substitute, binding);
}

static bool
is_open(Node *node, void *context)
{
	return node != NULL && (IsA(node, Var) || IsA(node, Param) || IsA(node, CaseTestExpr) ||
							expression_tree_walker(node, is_open, NULL));
}

static bool
may_run_queries(Oid function, void *context)
{
	return function >= FirstNormalObjectId && !function_is_compiled(function);
}

static bool
calls_users_function(Node *node, void *context)
{
	return node != NULL && (check_functions_in_node(node, may_run_queries, NULL) ||
							expression_tree_walker(node, calls_users_function, NULL));
}

static void
evaluate_in_place(void *arg)
{
	Node **node = arg;

	*node = (Node *) evaluate_expr((Expr *) *node, exprType(*node), exprTypmod(*node),
								   exprCollation(*node));
}

/*
 * The plan may never have needed this value, so an error must not count.  What
 * reads the clock is left out: as of now, it would rule out the rows to come.
 */
static Node *
evaluate(Node *node, Binding *binding)
{
	bool lookup_failed = recording->lookup_failed;

	if (IsInParallelMode() || contain_volatile_functions(node) ||
		(calls_users_function(node, NULL) &&
		 execution_depth(binding->execution) > MAX_DEPTH_OF_CALLS) ||
		hazards_of_tree(recording->scope, node).inexact != NULL)
		return fail(binding, node);
	if (guard_silently(evaluate_in_place, &node))
		return node;

	recording->lookup_failed = lookup_failed;
	return fail(binding, node);
}

static Node *
fold(Node *node, Binding *binding)
{
	if (node == NULL || binding->failed || IsA(node, Var) || IsA(node, Const))
		return node;
	if (IsA(node, RelabelType) && IsA(((RelabelType *) node)->arg, Const))
		return applyRelabelType((Node *) ((RelabelType *) node)->arg, exprType(node),
								exprTypmod(node), exprCollation(node), COERCE_IMPLICIT_CAST, -1,
								false);
	if (IsA(node, List) || IsA(node, CaseWhen) || is_open(node, NULL))
		return expression_tree_mutator(node, fold, binding);
	return evaluate(node, binding);
}

/* Most clauses are like this, and are spared some walks. */
bool
compares_column_with_constant(const Node *clause)
{
	const List *operands = IsA(clause, OpExpr) ? ((const OpExpr *) clause)->args : NIL;

	return list_length(operands) == 2 && IsA(linitial(operands), Var) &&
		   IsA(lsecond(operands), Const);
}

/*
 * The clause as its scan is evaluating it now, or NULL if that cannot be told.  Ahead
 * of the run, the parameters that the plan sets are left for bind_subqueries().
 */
Node *
bind_clause(const Execution *execution, Node *clause, bool is_ahead, bool *has_subqueries)
{
	Binding binding = {execution, is_ahead};
	Node *bound = compares_column_with_constant(clause) ? clause : substitute(clause, &binding);

	if (!compares_column_with_constant(bound))
		bound = fold(bound, &binding);
	*has_subqueries = binding.has_subqueries;
	return binding.failed ? NULL : bound;
}

static Node *
fill_in_subqueries(Node *node, Binding *binding)
{
	Execution *execution = unconstify(Execution *, binding->execution);
	Param *array = (Param *) node;
	Collector *kept;
	Oid type;

	if (node == NULL || !IsA(node, Param))
		return expression_tree_mutator(node, fill_in_subqueries, binding);
	if (array->paramkind == PARAM_EXEC)
		return substitute_parameter(array, binding);

	kept = tap_of(execution, list_nth(execution->estate->es_subplanstates, array->paramid - 1))
			   ->subquery_values;
	type = get_element_type(array->paramtype);
	if (kept == NULL || !collector_finish(kept) ||
		(kept->values != NULL && kept->values->element_type != type))
		return fail(binding, node);
	return (Node *) makeConst(array->paramtype, -1, array->paramcollid, -1,
							  kept->values == NULL
								  ? PointerGetDatum(construct_empty_array(type))
								  : makeMdArrayResult(kept->values, 1, &kept->values->nelems,
													  &(int){1}, CurrentMemoryContext, false),
							  false, false);
}

/* Complete a bound clause once the plan has run.  NULL if a subquery's values are not all known. */
Node *
bind_subqueries(Execution *execution, Node *bound)
{
	Binding binding = {execution};

	bound = fill_in_subqueries(bound, &binding);
	if (binding.failed)
		return NULL;
	convert_saop_to_hashed_saop(bound);
	return bound;
}
