/*
 * execution.c
 *	  The taps on a running plan, and following its expressions down to its scans.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"

#include "base/compat.h"
#include "track/read/execution.h"

static dlist_head executions = DLIST_STATIC_INIT(executions);

static void
unlink_execution(void *arg)
{
	dlist_delete(&((Execution *) arg)->link);
}

/* Call in the executor's memory. */
Execution *
execution_create(EState *estate)
{
	Execution *execution = palloc0(sizeof(Execution));

	execution->estate = estate;
	execution->unlink = (MemoryContextCallback){.func = unlink_execution, .arg = execution};
	MemoryContextRegisterResetCallback(estate->es_query_cxt, &execution->unlink);
	dlist_push_head(&executions, &execution->link);
	return execution;
}

/*
 * Does the plan have a policy or a security barrier?  Then whether an entry hits must
 * not tell what a condition that is not leakproof makes of a row that those hide.
 */
bool
execution_hides_rows(Execution *execution)
{
	ListCell *cell;

	if (execution->hides_rows != 0)
		return execution->hides_rows > 0;
	execution->hides_rows = -1;
	foreach (cell, execution->estate->es_range_table)
	{
		RangeTblEntry *entry = lfirst(cell);

		if (entry->security_barrier ||
			(entry->rtekind == RTE_RELATION &&
			 check_enable_rls(entry->relid, InvalidOid, true) != RLS_NONE))
			execution->hides_rows = 1;
	}
	return execution->hides_rows > 0;
}

Execution *
execution_find(const EState *estate)
{
	dlist_iter iterator;

	dlist_foreach (iterator, &executions)
	{
		Execution *execution = dlist_container(Execution, link, iterator.cur);

		if (execution->estate == estate)
			return execution;
	}
	return NULL;
}

/* How many plans of this one's recording are under way, itself included. */
int
execution_depth(const Execution *execution)
{
	dlist_iter iterator;
	int depth = 0;

	dlist_foreach (iterator, &executions)
	{
		const Execution *other = dlist_container(Execution, link, iterator.cur);

		depth += other->recording_id == execution->recording_id && !other->finished;
	}
	return depth;
}

Tap *
tap_of(Execution *execution, PlanState *node)
{
	ListCell *cell;

	while (list_length(execution->taps) <= node->plan->plan_node_id)
		execution->taps = lappend(execution->taps, NULL);
	cell = list_nth_cell(execution->taps, node->plan->plan_node_id);
	if (lfirst(cell) == NULL)
	{
		lfirst(cell) = palloc0(sizeof(Tap));
		((Tap *) lfirst(cell))->node = node;
	}
	return lfirst(cell);
}

void
tap_install(Tap *tap, ExecProcNodeMtd function)
{
	if (tap->run != NULL)
		return;
	tap->run = tap->node->ExecProcNodeReal;
	ExecSetExecProcNode(tap->node, function);
}

typedef struct Substitution
{
	int varno;
	const List *targets;
} Substitution;

static Node *
substitute_targets(Node *node, Substitution *substitution)
{
	if (node != NULL && IsA(node, Var) && ((Var *) node)->varno == substitution->varno)
		return (Node *) list_nth_node(TargetEntry, substitution->targets,
									  ((Var *) node)->varattno - 1)
			->expr;
	return expression_tree_mutator(node, substitute_targets, substitution);
}

/* A scan's expression in terms of its table, where an index-only scan has it in the index's. */
Node *
scan_expression(const ScanState *scan, Node *expression)
{
	if (!IsA(scan, IndexOnlyScanState))
		return expression;
	return substitute_targets(
		expression,
		&(Substitution){INDEX_VAR, ((const IndexOnlyScan *) scan->ps.plan)->indextlist});
}

/* pull_varattnos(), without its calls for each node of the usual expressions. */
void
gather_columns(const Node *node, int varno, Bitmapset **columns)
{
	ListCell *cell;

	if (node != NULL && IsA(node, TargetEntry))
		node = (const Node *) ((const TargetEntry *) node)->expr;
	if (node == NULL || IsA(node, Const) || IsA(node, Param))
		return;

	if (IsA(node, Var))
	{
		const Var *column = (const Var *) node;

		if (column->varno == varno)
			*columns =
				bms_add_member(*columns, column->varattno - FirstLowInvalidHeapAttributeNumber);
	}
	else if (IsA(node, List) || IsA(node, OpExpr))
	{
		check_stack_depth();
		foreach (cell, IsA(node, List) ? (const List *) node : ((const OpExpr *) node)->args)
			gather_columns(lfirst(cell), varno, columns);
	}
	else
		pull_varattnos(unconstify(Node *, node), (Index) varno, columns);
}

/* The number of the column that an expression is, whatever it is relabelled as; or 0. */
AttrNumber
plain_column(Node *expression)
{
	while (IsA(expression, RelabelType))
		expression = (Node *) ((RelabelType *) expression)->arg;
	return IsA(expression, Var) ? Max(((Var *) expression)->varattno, 0) : 0;
}

/* Have an expression's Vars, which must all be of one input, name that input's output. */
typedef struct Renaming
{
	int varno;
	bool failed;
} Renaming;

static Node *
rename_input(Node *node, Renaming *renaming)
{
	Var *var;

	if (node != NULL && (IsA(node, Aggref) || IsA(node, GroupingFunc) || IsA(node, SubPlan)))
		renaming->failed = true;
	if (node == NULL || renaming->failed)
		return node;
	if (!IsA(node, Var))
		return expression_tree_mutator(node, rename_input, renaming);

	var = copyObject((Var *) node);
	renaming->failed = var->varno != renaming->varno || var->varattno <= 0;
	var->varno = OUTER_VAR;
	return (Node *) var;
}

/* As many of the first expressions as come from one input, in terms of its output. */
List *
of_input(const List *expressions, int varno)
{
	List *renamed = NIL;
	ListCell *cell;

	foreach (cell, expressions)
	{
		Renaming renaming = {varno};
		Node *expression = rename_input(lfirst(cell), &renaming);

		if (renaming.failed)
			break;
		renamed = lappend(renamed, expression);
	}
	return renamed;
}

/* Do rows whose values of this expression are not equal always fall into different groups? */
static bool
is_grouped_by(Node *expression, Oid equality, int count, const AttrNumber *columns,
			  const Oid *operators, const Oid *collations)
{
	for (int i = 0; i < count; i++)
		if (columns[i] == plain_column(expression))
			return equality_ops_are_compatible(equality, operators[i]) &&
				   (!OidIsValid(collations[i]) || get_collation_isdeterministic(collations[i]));
	return false;
}

static bool
is_group_key(const Plan *plan, Node *expression, Oid equality)
{
	const Agg *agg = (const Agg *) plan;
	const Group *group = (const Group *) plan;
	const Unique *unique = (const Unique *) plan;

	if (IsA(plan, Agg))
		return agg->groupingSets == NIL && agg->chain == NIL &&
			   is_grouped_by(expression, equality, agg->numCols, agg->grpColIdx, agg->grpOperators,
							 agg->grpCollations);
	if (IsA(plan, Group))
		return is_grouped_by(expression, equality, group->numCols, group->grpColIdx,
							 group->grpOperators, group->grpCollations);
	return is_grouped_by(expression, equality, unique->numCols, unique->uniqColIdx,
						 unique->uniqOperators, unique->uniqCollations);
}

typedef struct Descent
{
	Execution *execution;
	Oid equality;
	Arrival arrive;
	void *arg;
} Descent;

static void descend(const Descent *descent, PlanState *node, List *expressions);

static void
descend_each(const Descent *descent, PlanState **nodes, int count, List *expressions)
{
	for (int i = 0; i < count; i++)
		descend(descent, nodes[i], expressions);
}

/* Leaving out rows of a side that the join pads with nulls would add rows. */
static void
descend_join(const Descent *descent, PlanState *node, List *expressions)
{
	JoinType type = ((JoinState *) node)->jointype;

	if (type == JOIN_INNER || type == JOIN_LEFT || type == JOIN_SEMI || type == JOIN_ANTI)
		descend(descent, outerPlanState(node), of_input(expressions, OUTER_VAR));
	if (type != JOIN_LEFT && type != JOIN_SEMI && type != JOIN_ANTI && type != JOIN_FULL)
		descend(descent, innerPlanState(node), of_input(expressions, INNER_VAR));
}

static void
descend(const Descent *descent, PlanState *node, List *expressions)
{
	ObservedScan *scan;

	check_stack_depth();
	if (node == NULL || expressions == NIL)
		return;
	expressions = (List *) substitute_targets((Node *) expressions,
											  &(Substitution){OUTER_VAR, node->plan->targetlist});

	switch (nodeTag(node))
	{
		case T_AggState:
		case T_GroupState:
		case T_UniqueState:
			expressions = list_truncate(of_input(expressions, OUTER_VAR), 1);
			if (OidIsValid(descent->equality) && expressions != NIL &&
				is_group_key(node->plan, linitial(expressions), descent->equality))
				descend(descent, outerPlanState(node), expressions);
			break;
		case T_SortState:
		case T_IncrementalSortState:
		case T_HashState:
		case T_MaterialState:
		case T_MemoizeState:
		case T_GatherState:
		case T_GatherMergeState:
		case T_ResultState:
			descend(descent, outerPlanState(node), of_input(expressions, OUTER_VAR));
			break;
		case T_SubqueryScanState:
			descend(descent, ((SubqueryScanState *) node)->subplan,
					of_input(expressions, (int) ((Scan *) node->plan)->scanrelid));
			break;
		case T_AppendState:
			descend_each(descent, ((AppendState *) node)->appendplans,
						 ((AppendState *) node)->as_nplans, of_input(expressions, OUTER_VAR));
			break;
		case T_MergeAppendState:
			descend_each(descent, ((MergeAppendState *) node)->mergeplans,
						 ((MergeAppendState *) node)->ms_nplans, of_input(expressions, OUTER_VAR));
			break;
		case T_NestLoopState:
		case T_HashJoinState:
		case T_MergeJoinState:
			descend_join(descent, node, expressions);
			break;
		default:
			scan = tap_of(descent->execution, node)->scan;
			if (scan != NULL)
				descent->arrive(scan, (List *) scan_expression(scan->state, (Node *) expressions),
								descent->arg);
			break;
	}
}

/*
 * Find the scans at which a filter on a node's output could be applied just as
 * well.  The expressions name that output by OUTER_VAR; a scan may get only the
 * first few of them.  Nothing passes a LIMIT or a window, and only a filter
 * whose equality operator is given passes a grouping.
 */
void
push_down(Execution *execution, PlanState *node, List *expressions, Oid equality, Arrival arrive,
		  void *arg)
{
	descend(&(Descent){execution, equality, arrive, arg}, node, expressions);
}
