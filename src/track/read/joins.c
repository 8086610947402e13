/*
 * joins.c
 *	  Narrowing one side of a join to the rows that have a partner on the other.
 *
 * One side drives: its values of the join's keys are collected as they pass, and
 * become a condition on the scans of the other.  Only one side may be narrowed, or
 * a new row on each side would go unseen.  And the driver must have been read to
 * its end, or a new row could be the partner of one that we never saw.
 *
 * A column gets a set.  An expression gets a condition on its hash, as in
 * hashtext(lower(email)) = ANY (...).
 *
 * A nested loop that passes parameters needs none of this: see scans.c.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/compat.h"
#include "track/read/joins.h"

/* Hashing the keys of a side that is merely the larger one pays only up to here. */
#define MAX_LARGER_DRIVER 100000

/* Sides whose sizes differ by no more than this factor count as alike. */
#define ALIKE_FACTOR 4

typedef enum Side
{
	SIDE_OUTER,
	SIDE_INNER,
	SIDE_NONE
} Side;

/* "outer = inner", either way round. */
typedef struct JoinKey
{
	const OpExpr *clause;
	Node *operands[2]; /* by Side, each in terms of OUTER_VAR */
	Side left;
} JoinKey;

typedef struct Handover
{
	Execution *execution;
	const JoinKey *key;
	Side narrowed;
	Tap *source;
	Collector model; /* of those that it sets up */
	Collector *for_columns;
	Collector *for_expressions;
} Handover;

static PlanState *
side_of(JoinState *join, Side side)
{
	return side == SIDE_OUTER ? outerPlanState(join) : innerPlanState(join);
}

/* An operand in terms of one side's output, or NULL if it has none of that, or more. */
static Node *
operand_of(Node *operand, Side side)
{
	int varno = side == SIDE_OUTER ? OUTER_VAR : INNER_VAR;
	List *renamed = contain_var_clause(operand) ? of_input(list_make1(operand), varno) : NIL;

	return renamed != NIL ? linitial(renamed) : NULL;
}

static List *
join_keys(const Plan *plan)
{
	const List *clauses = IsA(plan, HashJoin)	 ? ((const HashJoin *) plan)->hashclauses
						  : IsA(plan, MergeJoin) ? ((const MergeJoin *) plan)->mergeclauses
												 : ((const Join *) plan)->joinqual;
	List *keys = NIL;
	ListCell *cell;

	foreach (cell, clauses)
	{
		const OpExpr *clause = lfirst(cell);
		JoinKey key = {clause};

		if (!IsA(clause, OpExpr) || list_length(clause->args) != 2)
			continue;
		key.operands[SIDE_OUTER] = operand_of(linitial(clause->args), SIDE_OUTER);
		key.left = key.operands[SIDE_OUTER] != NULL ? SIDE_OUTER : SIDE_INNER;
		if (key.left == SIDE_INNER)
			key.operands[SIDE_INNER] = operand_of(linitial(clause->args), SIDE_INNER);
		key.operands[!key.left] = operand_of(lsecond(clause->args), (Side) !key.left);
		if (key.operands[SIDE_OUTER] != NULL && key.operands[SIDE_INNER] != NULL)
			keys = lappend(keys, memcpy(palloc(sizeof(JoinKey)), &key, sizeof(JoinKey)));
	}
	return keys;
}

static bool
is_parallel_aware(PlanState *node, void *context)
{
	return node->plan->parallel_aware || planstate_tree_walker(node, is_parallel_aware, NULL);
}

/* Does anything in a subplan leave rows out? */
static bool
is_filtered(PlanState *node, Execution *execution)
{
	const ObservedScan *scan = tap_of(execution, node)->scan;

	return node->plan->qual != NIL || IsA(node, LimitState) ||
		   (scan != NULL && scan->clauses != NIL) ||
		   (scan == NULL && outerPlanState(node) == NULL && !IsA(node, AppendState) &&
			!IsA(node, MergeAppendState) && !IsA(node, SubqueryScanState)) ||
		   planstate_tree_walker(node, is_filtered, execution);
}

/* Only the rows that a nested loop has read of its outer side ever meet the inner one. */
static bool
drives_as_it_goes(const JoinState *join, Side driver)
{
	return IsA(join, NestLoopState) && driver == SIDE_OUTER;
}

static bool
can_drive(JoinState *join, Side driver, Place place)
{
	PlanState *node = side_of(join, driver);
	JoinType type = join->jointype;

	/* The other side's rows must come to nothing without a partner. */
	if (type == JOIN_FULL || (driver == SIDE_INNER ? type == JOIN_LEFT || type == JOIN_ANTI
												   : type == JOIN_RIGHT || type == JOIN_RIGHT_ANTI))
		return false;
	if (drives_as_it_goes(join, driver))
		return !place.in_workers;
	if (IsA(join, NestLoopState) && ((NestLoop *) join->ps.plan)->nestParams != NIL)
		return false;

	/* One run of it to its end, in this process, must show all that any run returns. */
	return (place.runs_once || bms_is_empty(node->plan->extParam)) &&
		   !(place.in_workers && is_parallel_aware(node, NULL));
}

static void
check_foreign_key(ObservedScan *scan, List *expressions, void *found)
{
	List *keys = RelationGetFKeyList(scan->state->ss_currentRelation);
	ListCell *cell;

	foreach (cell, keys)
		*(bool *) found |= lfirst_node(ForeignKeyCacheInfo, cell)->conkey[0] ==
						   plain_column(linitial(expressions));
}

static bool
has_foreign_key(Execution *execution, JoinState *join, const JoinKey *key, Side side)
{
	bool found = false;

	push_down(execution, side_of(join, side), list_make1(key->operands[side]), InvalidOid,
			  check_foreign_key, &found);
	return found;
}

/* The side whose values rule out more of the other, as far as the plan tells. */
static Side
choose_driver(Execution *execution, JoinState *join, const JoinKey *key, Place place)
{
	bool outer_can = can_drive(join, SIDE_OUTER, place);
	bool inner_can = can_drive(join, SIDE_INNER, place);
	Side larger = outerPlanState(join)->plan->plan_rows >= innerPlanState(join)->plan->plan_rows
					  ? SIDE_OUTER
					  : SIDE_INNER;
	Side smaller = (Side) !larger;
	double rows = side_of(join, larger)->plan->plan_rows;
	bool outer_filtered;

	if (!outer_can || !inner_can)
		return outer_can ? SIDE_OUTER : inner_can ? SIDE_INNER : SIDE_NONE;

	outer_filtered = is_filtered(outerPlanState(join), execution);
	if (outer_filtered != is_filtered(innerPlanState(join), execution))
		return outer_filtered ? SIDE_OUTER : SIDE_INNER;

	if (rows > MAX_LARGER_DRIVER)
		return smaller;

	/* Where no rows are left out, each new row with a foreign key has a partner anyway. */
	if (!outer_filtered)
		return has_foreign_key(execution, join, key, larger) ? larger : smaller;

	/* Otherwise the side with the foreign key is the one to narrow, as it gets more new rows. */
	return rows <= ALIKE_FACTOR * side_of(join, smaller)->plan->plan_rows &&
				   has_foreign_key(execution, join, key, smaller)
			   ? larger
			   : smaller;
}

/*
 * Go below the nodes that only keep their input, since they read it to its end
 * even if the join stops early.  Where a sort stopped then says nothing: the join
 * would have read on if the narrowed side had had more.
 */
static void
find_source(PlanState *node, Handover *handover)
{
	Collector *model = &handover->model;

	while (IsA(node, HashState) ||
		   (model->needs_end && (IsA(node, SortState) || IsA(node, MaterialState))))
	{
		tap_of(handover->execution, node)->gives_no_bound = true;
		model->output = plain_column(
			(Node *) list_nth_node(TargetEntry, node->plan->targetlist, model->output - 1)->expr);
		node = outerPlanState(node);
	}
	model->source = handover->source = tap_of(handover->execution, node);
}

/* False unless the driver's operand is a column, or an expression of one that we may evaluate. */
static bool
choose_output(Collector *model, Node *operand)
{
	Bitmapset *columns = NULL;
	bool uses_settings;
	int member;

	model->output = plain_column(operand);
	if (model->output != 0)
		return true;

	gather_columns(operand, OUTER_VAR, &columns);
	if (!bms_get_singleton_member(columns, &member) || !condition_is_safe(operand, &uses_settings))
		return false;
	model->output = (AttrNumber) (member + FirstLowInvalidHeapAttributeNumber);
	model->keeps_values = true;
	model->expression = operand;
	if (uses_settings)
		model->settings = condition_settings_now();
	return true;
}

static Collector *
add_collector(const Handover *handover, ValueHasher hasher)
{
	Collector *collector = palloc(sizeof(Collector));

	*collector = handover->model;
	collector->hasher = hasher;
	handover->source->collectors = lappend(handover->source->collectors, collector);
	return collector;
}

static void
add_narrowing(ObservedScan *scan, Narrowing narrowing)
{
	scan->narrowings =
		lappend(scan->narrowings, memcpy(palloc(sizeof(Narrowing)), &narrowing, sizeof(Narrowing)));
}

static void
narrow_column(ObservedScan *scan, AttrNumber number, Handover *handover)
{
	const OpExpr *clause = handover->key->clause;
	Form_pg_attribute column =
		TupleDescAttr(RelationGetDescr(scan->state->ss_currentRelation), number - 1);
	Collector *collector = handover->for_columns;
	ValueHasher hasher;

	/* A table's partitions share one. */
	if (collector == NULL || collector->set.type != column->atttypid ||
		collector->set.collation != column->attcollation)
	{
		if (!hasher_for_operand(&hasher, column, clause->opno,
								handover->key->left == handover->narrowed, clause->inputcollid))
			return;
		collector = handover->for_columns = add_collector(handover, hasher);
		collector->set = (ValueSet){0, column->atttypid, column->attcollation};
	}
	add_narrowing(scan, (Narrowing){collector, number});
}

/* A nested loop may compare what cannot be hashed. */
static bool
can_hash(Node *operand, Oid function, Oid collation)
{
	ValueHasher hasher;

	return hasher_for_type(&hasher, exprType(operand), collation) && hasher.function != NULL &&
		   exprType(operand) != RECORDOID && exprType(operand) != RECORDARRAYOID &&
		   function_is_compiled(function) &&
		   (OidIsValid(collation) || !type_is_collatable(exprType(operand)));
}

static void
narrow_expression(ObservedScan *scan, Node *expression, Handover *handover)
{
	const JoinKey *key = handover->key;
	Oid collation = key->clause->inputcollid;
	Side driver = (Side) !handover->narrowed;
	Narrowing narrowing = {0};
	Oid functions[2]; /* by Side */
	bool uses_settings;

	if (!get_op_hash_functions(key->clause->opno, &functions[key->left], &functions[!key->left]) ||
		!can_hash(key->operands[driver], functions[driver], collation) ||
		!can_hash(expression, functions[!driver], collation) ||
		(execution_hides_rows(handover->execution) && contain_leaked_vars(expression)))
		return;
	narrowing.hash = (Node *) makeFuncExpr(functions[!driver], INT4OID, list_make1(expression),
										   InvalidOid, collation, COERCE_EXPLICIT_CALL);
	if (!condition_is_safe(narrowing.hash, &uses_settings))
		return;
	if (uses_settings)
		narrowing.settings = condition_settings_now();

	if (handover->for_expressions == NULL)
	{
		ValueHasher hasher = {palloc(sizeof(FmgrInfo)), collation};

		fmgr_info(functions[driver], hasher.function);
		handover->for_expressions = add_collector(handover, hasher);
	}
	narrowing.collector = handover->for_expressions;
	add_narrowing(scan, narrowing);
}

static void
hand_over(ObservedScan *scan, List *expressions, void *arg)
{
	Handover *handover = arg;
	AttrNumber column = plain_column(linitial(expressions));

	/* A condition cannot be provisional. */
	if (column != 0)
		narrow_column(scan, column, handover);
	else if (!handover->execution->exhaustive)
		narrow_expression(scan, linitial(expressions), handover);
}

/* Set up the collectors for a join whose inputs have been visited. */
void
join_narrow(Execution *execution, JoinState *join, Place place)
{
	List *keys = join_keys(join->ps.plan);
	Side driver = keys != NIL ? choose_driver(execution, join, linitial(keys), place) : SIDE_NONE;
	ListCell *cell;

	if (driver == SIDE_NONE)
		return;

	foreach (cell, keys)
	{
		const JoinKey *key = lfirst(cell);
		Handover handover = {execution, key, (Side) !driver,
							 .model.needs_end = !drives_as_it_goes(join, driver)};

		if (!choose_output(&handover.model, key->operands[driver]))
			continue;
		find_source(side_of(join, driver), &handover);
		push_down(execution, side_of(join, handover.narrowed),
				  list_make1(key->operands[handover.narrowed]), key->clause->opno, hand_over,
				  &handover);
	}
}
