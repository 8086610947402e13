/*
 * narrow.c
 *	  Finding a query's groups, and leaving out what nobody asks of them.
 *
 * The planner moves a condition on a group's key down to the rows, and computes
 * no column that the outer query ignores.  We plan the parts below and above the
 * groups apart, so it cannot do that for us.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"

#include "base/compat.h"
#include "totals/shape.h"

/* The numbers of the columns that a query uses of one thing in its FROM.  0: some other part. */
Bitmapset *
columns_used(Query *query, Index table)
{
	Node *uses = (Node *) list_make3(query->targetList, query->jointree,
									 rt_fetch(table, query->rtable)->securityQuals);
	Bitmapset *columns = NULL;
	ListCell *cell;

	foreach (cell, pull_vars_of_level(flatten_join_alias_vars(NULL, query, uses), 0))
		if (lfirst_node(Var, cell)->varno == (int) table)
			columns = bms_add_member(columns, Max(lfirst_node(Var, cell)->varattno, 0));
	return columns;
}

/* Have a subquery return nulls in the other columns, unless that would change its rows. */
void
drop_unused_outputs(Query *subquery, const Bitmapset *used)
{
	ListCell *cell;

	if (bms_is_member(0, used))
		return;
	foreach (cell, subquery->targetList)
	{
		TargetEntry *target = lfirst(cell);
		Node *value = (Node *) target->expr;

		if (!bms_is_member(target->resno, used) && target->ressortgroupref == 0 &&
			!expression_returns_set(value) && !contain_volatile_functions(value))
			target->expr =
				(Expr *) makeNullConst(exprType(value), exprTypmod(value), exprCollation(value));
	}
}

static List *
conjuncts_of(Node *condition)
{
	List *conjuncts = NIL;
	ListCell *cell;

	if (!is_andclause(condition))
		return condition != NULL ? list_make1(condition) : NIL;
	check_stack_depth();
	foreach (cell, ((BoolExpr *) condition)->args)
		conjuncts = list_concat(conjuncts, conjuncts_of(lfirst(cell)));
	return conjuncts;
}

/* Put a subquery's expressions in the place of its columns. */
static Node *
expand_outputs(Node *node, Query *subquery)
{
	if (node != NULL && IsA(node, Var))
		return (Node *) copyObject(
			get_tle_by_resno(subquery->targetList, ((Var *) node)->varattno)->expr);
	return expression_tree_mutator(node, expand_outputs, subquery);
}

static bool
uses_whole_row(Node *node, void *unused)
{
	if (node != NULL && IsA(node, Var))
		return ((Var *) node)->varattno <= 0;
	return expression_tree_walker(node, uses_whole_row, NULL);
}

/* Move a query's conditions into the subquery that is all of its FROM. */
static void
push_conditions(Shape *shape, Query *query, const RangeTblEntry *from)
{
	Query *subquery = from->subquery;
	Node **into = query_is_grouped(subquery) ? &subquery->havingQual : &subquery->jointree->quals;
	List *conditions = conjuncts_of(query->jointree->quals);
	ListCell *cell;

	if (conditions == NIL || query_is_limited(subquery))
		return;

	/* The planner knows of conditions that can pass these. */
	if (subquery->distinctClause != NIL || subquery->hasWindowFuncs || subquery->hasTargetSRFs)
	{
		shape->may_skip_rows = true;
		return;
	}

	query->jointree->quals = NULL;
	foreach (cell, conditions)
	{
		Node *condition = lfirst(cell);

		if (checkExprHasSubLink(condition) || uses_whole_row(condition, NULL) ||
			(from->security_barrier && contain_leaked_vars(condition)))
			query->jointree->quals = make_and_qual(query->jointree->quals, condition);
		else
			*into = make_and_qual(*into, expand_outputs(condition, subquery));
	}
}

/* Move the conditions that need no aggregate from HAVING to WHERE. */
static void
push_having(Query *grouped)
{
	List *conditions = conjuncts_of(grouped->havingQual);
	ListCell *cell;

	grouped->havingQual = NULL;
	foreach (cell, conditions)
	{
		Node **into = contain_aggs_of_level(lfirst(cell), 0) || grouped->groupClause == NIL
						  ? &grouped->havingQual
						  : &grouped->jointree->quals;

		*into = make_and_qual(*into, lfirst(cell));
	}
}

/* The place in the range table of the subquery that is all of a query's FROM, or 0. */
static Index
sole_subquery(const Query *query)
{
	List *from = query->jointree->fromlist;
	Index index;

	if (list_length(from) != 1 || !IsA(linitial(from), RangeTblRef))
		return 0;
	index = linitial_node(RangeTblRef, from)->rtindex;
	return rt_fetch(index, query->rtable)->rtekind == RTE_SUBQUERY ? index : 0;
}

/* Then no group is returned before all are formed, whatever the plan. */
static bool
is_ranked_by_total(const Query *grouped)
{
	return grouped->sortClause != NIL &&
		   contain_aggs_of_level(
			   get_sortgroupclause_expr(linitial(grouped->sortClause), grouped->targetList), 0);
}

/* Narrow a query in place, and return the level that forms its groups.  NULL if there is none. */
Query *
narrow_to_groups(Shape *shape, Query *query)
{
	flatten_group_columns(query);
	while (!query_is_grouped(query))
	{
		Index index = sole_subquery(query);
		RangeTblEntry *from;

		if (index == 0)
			return NULL;
		from = rt_fetch(index, query->rtable);
		flatten_group_columns(from->subquery);
		push_conditions(shape, query, from);
		drop_unused_outputs(from->subquery, columns_used(query, index));
		shape->may_skip_rows |= query_is_limited(query);
		query = from->subquery;
	}
	shape->may_skip_rows |= query_is_limited(query) && !is_ranked_by_total(query);

	query->targetList = (List *) flatten_join_alias_vars(NULL, query, (Node *) query->targetList);
	query->havingQual = flatten_join_alias_vars(NULL, query, query->havingQual);
	push_having(query);
	return query;
}
