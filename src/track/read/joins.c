/*
 * joins.c
 *	  Narrowing one side of a join to the rows that have a partner on the other.
 *
 * One side drives: its values of the join's keys are collected as they pass, and
 * become a condition on the scans of the other.  Only one side may be narrowed, or
 * a new row on each side would go unseen.  And the driver must have been read to
 * its end, or a new row could be the partner of one that we never saw.
 *
 * A nested loop that passes parameters needs none of this: see scans.c.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"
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
	Var *vars[2]; /* by Side, each as OUTER_VAR */
	Side left;
} JoinKey;

typedef struct Handover
{
	const JoinKey *key;
	Side narrowed;
	Tap *source;
	AttrNumber output;
	bool needs_end;
	Collector *last;
} Handover;

static PlanState *
side_of(JoinState *join, Side side)
{
	return side == SIDE_OUTER ? outerPlanState(join) : innerPlanState(join);
}

static Var *
plain_var(Node *expression)
{
	while (IsA(expression, RelabelType))
		expression = (Node *) ((RelabelType *) expression)->arg;
	return IsA(expression, Var) ? (Var *) expression : NULL;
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
		bool is_binary = IsA(clause, OpExpr) && list_length(clause->args) == 2;
		Var *left = is_binary ? plain_var(linitial(clause->args)) : NULL;
		Var *right = is_binary ? plain_var(lsecond(clause->args)) : NULL;
		JoinKey *key;

		if (left == NULL || right == NULL || left->varno == right->varno)
			continue;
		key = palloc(sizeof(JoinKey));
		key->clause = clause;
		key->left = left->varno == OUTER_VAR ? SIDE_OUTER : SIDE_INNER;
		key->vars[key->left] = copyObject(left);
		key->vars[!key->left] = copyObject(right);
		key->vars[SIDE_INNER]->varno = OUTER_VAR;
		keys = lappend(keys, key);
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

	push_down(execution, side_of(join, side), list_make1(key->vars[side]), InvalidOid,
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
find_source(Execution *execution, PlanState *node, Handover *handover)
{
	while (IsA(node, HashState) ||
		   (handover->needs_end && (IsA(node, SortState) || IsA(node, MaterialState))))
	{
		tap_of(execution, node)->gives_no_bound = true;
		handover->output = plain_column(
			(Node *) list_nth_node(TargetEntry, node->plan->targetlist, handover->output - 1)
				->expr);
		node = outerPlanState(node);
	}
	handover->source = tap_of(execution, node);
}

static void
hand_over(ObservedScan *scan, List *expressions, void *arg)
{
	Handover *handover = arg;
	const OpExpr *clause = handover->key->clause;
	AttrNumber number = plain_column(linitial(expressions));
	Collector *collector = handover->last;
	Form_pg_attribute column;
	Narrowing *narrowing;

	if (number == 0)
		return;
	column = TupleDescAttr(RelationGetDescr(scan->state->ss_currentRelation), number - 1);

	/* A table's partitions share one. */
	if (collector == NULL || collector->set.type != column->atttypid ||
		collector->set.collation != column->attcollation)
	{
		collector = palloc(sizeof(Collector));
		*collector = (Collector){handover->source, handover->output, handover->needs_end,
								 .set = {0, column->atttypid, column->attcollation}};
		if (!hasher_for_operand(&collector->hasher, column, clause->opno,
								handover->key->left == handover->narrowed, clause->inputcollid))
			return;
		handover->source->collectors = lappend(handover->source->collectors, collector);
		handover->last = collector;
	}

	narrowing = palloc(sizeof(Narrowing));
	*narrowing = (Narrowing){number, collector};
	scan->narrowings = lappend(scan->narrowings, narrowing);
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
		Handover handover = {key, (Side) !driver, .output = key->vars[driver]->varattno,
							 .needs_end = !drives_as_it_goes(join, driver)};

		find_source(execution, side_of(join, driver), &handover);
		push_down(execution, side_of(join, handover.narrowed),
				  list_make1(key->vars[handover.narrowed]), key->clause->opno, hand_over,
				  &handover);
	}
}
