/*
 * partition_quals.c
 *	  The conditions of a partition's scan, in the form in which the planner prunes by them.
 *
 * It compares the key with constants, by immutable operators.  So we put in the
 * parameters, and work out what depends only on them and on the entry's key.
 * Values that change while the plan runs stay as they are, and prune nothing.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "base/guard.h"
#include "track/catalog/builtins.h"
#include "track/read/partition_quals.h"

typedef struct Binding
{
	const Scan *scan;
	Oid partition;
	Oid table;
	ParamListInfo parameters;
} Binding;

/* Is this a scan of a table whose conditions we know where to find? */
bool
scan_has_partition_quals(const Plan *plan)
{
	return IsA(plan, SeqScan) || IsA(plan, IndexScan) || IsA(plan, IndexOnlyScan) ||
		   IsA(plan, BitmapHeapScan);
}

static List *
index_conditions(const Scan *scan)
{
	if (IsA(scan, IndexScan))
		return ((const IndexScan *) scan)->indexqualorig;
	if (IsA(scan, IndexOnlyScan))
		return ((const IndexOnlyScan *) scan)->recheckqual;
	if (IsA(scan, BitmapHeapScan))
		return ((const BitmapHeapScan *) scan)->bitmapqualorig;
	return NIL;
}

static Node *
bind_parameter(Param *parameter, ParamListInfo given)
{
	ParamExternData workspace;
	ParamExternData *value;
	int16 length;
	bool by_value;

	if (parameter->paramkind != PARAM_EXTERN || given == NULL || parameter->paramid < 1 ||
		parameter->paramid > given->numParams)
		return (Node *) parameter;
	value = given->paramFetch != NULL
				? given->paramFetch(given, parameter->paramid, true, &workspace)
				: &given->params[parameter->paramid - 1];
	if (value->ptype != parameter->paramtype)
		return (Node *) parameter;

	get_typlenbyval(value->ptype, &length, &by_value);
	return (Node *) makeConst(value->ptype, parameter->paramtypmod, parameter->paramcollid, length,
							  value->isnull ? (Datum) 0 : datumCopy(value->value, by_value, length),
							  value->isnull, by_value);
}

/* A partition's columns have the table's names, but may have other numbers. */
static Node *
bind_column(const Var *column, const Binding *binding)
{
	AttrNumber number = column->varattno;

	if (number > 0)
		number = get_attnum(binding->table, get_attname(binding->partition, number, false));
	return (Node *) makeVar(number > 0 ? PARTITION_VARNO : PARTITION_VARNO + 1, number,
							column->vartype, column->vartypmod, column->varcollid, 0);
}

static Node *
bind_values(Node *node, Binding *binding)
{
	if (node == NULL || IsA(node, SubPlan))
		return node;
	if (IsA(node, Param))
		return bind_parameter((Param *) node, binding->parameters);
	if (IsA(node, Var) && ((Var *) node)->varno == INDEX_VAR)
	{
		List *columns = ((const IndexOnlyScan *) binding->scan)->indextlist;
		TargetEntry *column = list_nth(columns, ((Var *) node)->varattno - 1);

		return bind_values((Node *) column->expr, binding);
	}
	if (IsA(node, Var))
		return bind_column((Var *) node, binding);
	return expression_tree_mutator(node, bind_values, binding);
}

static Node *
evaluate(Node *node)
{
	return (Node *) evaluate_expr((Expr *) node, exprType(node), exprTypmod(node),
								  exprCollation(node));
}

static bool
are_constants(const List *operands)
{
	ListCell *cell;

	foreach (cell, operands)
		if (!IsA(lfirst(cell), Const))
			return false;
	return true;
}

/* Would a call with the same key always get the same value here? */
static bool
is_foldable(Node *node)
{
	switch (nodeTag(node))
	{
		case T_SQLValueFunction:
			return ((SQLValueFunction *) node)->op == SVFOP_CURRENT_DATE;
		case T_FuncExpr:
			return are_constants(((FuncExpr *) node)->args) && !((FuncExpr *) node)->funcretset &&
				   builtin_is_pure(((FuncExpr *) node)->funcid);
		case T_OpExpr:
			return are_constants(((OpExpr *) node)->args) &&
				   builtin_is_pure(((OpExpr *) node)->opfuncid);
		case T_ArrayExpr:
			return are_constants(((ArrayExpr *) node)->elements);
		case T_RelabelType:
			return IsA(((RelabelType *) node)->arg, Const);
		default:
			return false;
	}
}

/* To compare a timestamptz with a constant date or timestamp takes the time zone: apply it now. */
static void
apply_time_zone(OpExpr *comparison, int constant_side)
{
	ListCell *constant = list_nth_cell(comparison->args, constant_side);
	Oid type = exprType(lfirst(constant));
	Oid family;
	int strategy;

	if (!IsA(lfirst(constant), Const) || (type != DATEOID && type != TIMESTAMPOID) ||
		exprType(list_nth(comparison->args, 1 - constant_side)) != TIMESTAMPTZOID ||
		!builtin_is_pure(comparison->opfuncid))
		return;
	family = get_opclass_family(GetDefaultOpClass(TIMESTAMPTZOID, BTREE_AM_OID));
	strategy = get_op_opfamily_strategy(comparison->opno, family);
	if (strategy == 0)
		return;

	lfirst(constant) = evaluate((Node *) makeFuncExpr(
		type == DATEOID ? F_TIMESTAMPTZ_DATE : F_TIMESTAMPTZ_TIMESTAMP, TIMESTAMPTZOID,
		list_make1(lfirst(constant)), InvalidOid, InvalidOid, COERCE_EXPLICIT_CAST));
	comparison->opno =
		get_opfamily_member(family, TIMESTAMPTZOID, TIMESTAMPTZOID, (int16) strategy);
	comparison->opfuncid = get_opcode(comparison->opno);
}

static Node *
fold(Node *node, void *context)
{
	if (node == NULL || IsA(node, SubPlan))
		return node;
	node = expression_tree_mutator(node, fold, context);

	if (is_foldable(node))
		return evaluate(node);

	if (IsA(node, OpExpr) && list_length(((OpExpr *) node)->args) == 2)
	{
		apply_time_zone((OpExpr *) node, 0);
		apply_time_zone((OpExpr *) node, 1);
	}
	return node;
}

static void
fold_conditions(void *arg)
{
	*(Node **) arg = fold(*(Node **) arg, NULL);
}

/* The conditions of a scan of one of a table's partitions, at any depth, in the table's terms. */
List *
partition_quals(const QueryDesc *query, const Scan *scan, Oid table)
{
	Binding binding = {scan, rt_fetch(scan->scanrelid, query->plannedstmt->rtable)->relid, table,
					   query->params};
	Node *conditions =
		bind_values((Node *) list_concat_copy(index_conditions(scan), scan->plan.qual), &binding);

	/* The query itself might never come to the expression that raises an error. */
	if (conditions != NULL && !IsInParallelMode())
		(void) guard_silently(fold_conditions, &conditions);
	return (List *) conditions;
}
