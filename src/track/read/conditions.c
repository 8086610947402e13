/*
 * conditions.c
 *	  Finding the equality that limits a scan to some of its table's rows.
 *
 * A scan returns only rows that meet all of its conditions, so any one of them
 * is enough: a write to a row that fails it, before and after, changes nothing.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_statistic.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "track/read/conditions.h"

typedef struct Search
{
	ScanState *scan;
	Condition *best;
	Coarseness outcome;
} Search;

/* The column of the scanned table that an expression is, or 0. */
static AttrNumber
column_of(const ScanState *scan, Expr *expression)
{
	const Scan *plan = (const Scan *) scan->ps.plan;
	Var *var;

	while (IsA(expression, RelabelType))
		expression = ((RelabelType *) expression)->arg;
	if (!IsA(expression, Var))
		return 0;

	var = (Var *) expression;
	if (var->varno == INDEX_VAR && IsA(plan, IndexOnlyScan))
		var = (Var *) list_nth_node(TargetEntry, ((const IndexOnlyScan *) plan)->indextlist,
									var->varattno - 1)
				  ->expr;
	return IsA(var, Var) && var->varno == (int) plan->scanrelid ? Max(var->varattno, 0) : 0;
}

static bool
is_users_function(Oid function, void *context)
{
	return function >= FirstNormalObjectId;
}

/* Walk an operand, noting what it needs.  True if we cannot evaluate it by ourselves. */
static bool
inspect_operand(Node *node, Condition *condition)
{
	if (node == NULL)
		return false;

	switch (nodeTag(node))
	{
		case T_Var:
		case T_SubPlan:
		case T_AlternativeSubPlan:
			return true;
		case T_Param:
			if (((Param *) node)->paramkind == PARAM_EXEC)
				condition->parameters =
					lappend_int(condition->parameters, ((Param *) node)->paramid);
			break;
		case T_Const:
		case T_RelabelType:
		case T_FieldSelect:
		case T_SQLValueFunction:
		case T_List:
			break;
		case T_ArrayExpr:
			condition->computed |= ((ArrayExpr *) node)->multidims;
			break;
		default:
			condition->computed = true;
			break;
	}
	return expression_tree_walker(node, inspect_operand, condition);
}

static bool
calls_users_function(Node *node, void *context)
{
	return node != NULL && (check_functions_in_node(node, is_users_function, NULL) ||
							expression_tree_walker(node, calls_users_function, NULL));
}

/* An operand with parameters is evaluated for every row, so it must be quick and safe. */
static bool
can_evaluate(Condition *condition)
{
	Node *operand = (Node *) condition->operand;

	if (inspect_operand(operand, condition) ||
		(condition->computed && contain_volatile_functions(operand)))
		return false;
	return condition->parameters == NIL || !condition->computed ||
		   (condition->always_evaluated && !calls_users_function(operand, NULL));
}

/* Larger for a column with more distinct values, and 0 without statistics. */
static double
distinctness(Relation table, AttrNumber column)
{
	HeapTuple row = SearchSysCache3(STATRELATTINH, ObjectIdGetDatum(RelationGetRelid(table)),
									Int16GetDatum(column), BoolGetDatum(false));
	double distinct;

	if (row == NULL)
		return 0;
	distinct = ((Form_pg_statistic) GETSTRUCT(row))->stadistinct;
	ReleaseSysCache(row);
	return distinct < 0 ? -distinct * table->rd_rel->reltuples : distinct;
}

static void
consider(Search *search, Condition candidate, Oid operator, bool column_on_left, Oid collation)
{
	Relation table = search->scan->ss_currentRelation;

	if (candidate.column == 0)
		return;
	if (!hasher_for_operand(&candidate.hasher,
							TupleDescAttr(RelationGetDescr(table), candidate.column - 1), operator,
							column_on_left, collation))
	{
		if (search->outcome == COARSE_NO_CONDITION && get_oprrest(operator) == F_EQSEL)
			search->outcome = COARSE_UNHASHABLE;
		return;
	}
	if (!can_evaluate(&candidate))
	{
		if (search->outcome != COARSE_NOT)
			search->outcome = COARSE_UNKNOWN_VALUE;
		return;
	}

	if (search->outcome != COARSE_NOT ||
		distinctness(table, candidate.column) > distinctness(table, search->best->column))
		*search->best = candidate;
	search->outcome = COARSE_NOT;
}

static void
consider_clauses(Search *search, const List *clauses, bool always_evaluated)
{
	ListCell *cell;

	foreach (cell, clauses)
	{
		Condition candidate = {.always_evaluated = always_evaluated};

		if (IsA(lfirst(cell), OpExpr) && list_length(lfirst_node(OpExpr, cell)->args) == 2)
		{
			OpExpr *clause = lfirst(cell);

			for (int side = 0; side < 2; side++)
			{
				candidate.column = column_of(search->scan, list_nth(clause->args, side));
				candidate.operand = list_nth(clause->args, 1 - side);
				consider(search, candidate, clause->opno, side == 0, clause->inputcollid);
			}
		}
		else if (IsA(lfirst(cell), ScalarArrayOpExpr) &&
				 lfirst_node(ScalarArrayOpExpr, cell)->useOr)
		{
			ScalarArrayOpExpr *clause = lfirst(cell);

			candidate.column = column_of(search->scan, linitial(clause->args));
			candidate.operand = lsecond(clause->args);
			candidate.is_array = true;
			consider(search, candidate, clause->opno, true, clause->inputcollid);
		}
	}
}

/* Find a scan's most selective usable condition, or say why it has none. */
Coarseness
condition_find(ScanState *scan, Condition *best)
{
	Search search = {scan, best, COARSE_NO_CONDITION};
	Plan *plan = scan->ps.plan;

	switch (nodeTag(plan))
	{
		case T_SeqScan:
			break;
		case T_IndexScan:
			consider_clauses(&search, ((IndexScan *) plan)->indexqualorig, true);
			break;
		case T_IndexOnlyScan:
			consider_clauses(&search, ((IndexOnlyScan *) plan)->indexqual, true);
			break;
		case T_BitmapHeapScan:
			/* A BitmapAnd stops at its first empty input. */
			consider_clauses(&search, ((BitmapHeapScan *) plan)->bitmapqualorig,
							 IsA(outerPlan(plan), BitmapIndexScan));
			break;
		default:
			return COARSE_NO_CONDITION;
	}
	consider_clauses(&search, plan->qual, false);
	return search.outcome;
}
