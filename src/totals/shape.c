/*
 * shape.c
 *	  A query taken apart into its rows, its groups, and what stands above them.
 *
 *		SELECT day, avg(price) FROM sales WHERE paid GROUP BY day HAVING count(*) > 9
 *
 * has one key, two totals and three tallies, and becomes
 *
 *		rows:	SELECT day, true, price, price FROM sales WHERE paid
 *		state:	SELECT day, count(*), sum(price), count(price) FROM sales WHERE paid GROUP BY day
 *		above:	SELECT day, avg FROM <a tuplestore of day, avg, count> WHERE count > 9
 */
#include "postgres.h"

#include "catalog/pg_inherits.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "parser/parse_oper.h"
#include "parser/parsetree.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "base/compat.h"
#include "cache/datum.h"
#include "totals/shape.h"
#include "track/read/record.h"

/* What the planner is told of the number of groups. */
#define ASSUMED_GROUPS 100

typedef struct Splitter
{
	Shape *shape;
	Index tuplestore; /* its place in the range table above the groups */
} Splitter;

/* Is there anything, at any level, that rules the query out wherever it stands? */
static bool
refuses_anywhere(Node *node, Shape *shape)
{
	Query *query = (Query *) node;

	if (node == NULL)
		return false;
	if (IsA(node, SubLink))
		return shape_refuse(shape, "an expression or a policy has a subquery");
	if (IsA(node, WindowFunc) && ((WindowFunc *) node)->winagg &&
		(exprType(node) == FLOAT4OID || exprType(node) == FLOAT8OID))
		return shape_refuse(shape, "a window of floating-point numbers depends on their order");
	if (IsA(node, GroupingFunc) || (IsA(node, Query) && query->groupingSets != NIL))
		return shape_refuse(shape, "it has grouping sets");
	if (!IsA(node, Query))
		return expression_tree_walker(node, refuses_anywhere, shape);

	if (query->cteList != NIL)
		return shape_refuse(shape, "it has a WITH clause");
	if (query->rowMarks != NIL)
		return shape_refuse(shape, "it locks rows");
	return query_tree_walker(query, refuses_anywhere, shape, 0);
}

static bool
can_be_stored(Shape *shape, Oid type)
{
	if (type_info(type).form >= FORM_RECORD)
		shape_refuse(shape, psprintf("a key or a total is of type %s", format_type_be(type)));
	return shape->refusal == NULL;
}

static void
add_key(Shape *shape, Expr *value, SortGroupClause *clause)
{
	Oid type = exprType((Node *) value);
	GroupKey *key = palloc(sizeof(GroupKey));

	*key = (GroupKey){value, copyObject(clause)};
	shape->keys = lappend(shape->keys, key);

	if (!clause->hashable || !OidIsValid(lookup_type_cache(type, TYPECACHE_LT_OPR)->lt_opr))
		shape_refuse(shape, psprintf("a key of type %s cannot be both hashed and sorted",
									 format_type_be(type)));
	else if (can_be_stored(shape, type))
		tallies_cover_key(&shape->tallies, value, clause->eqop);
}

/* A column that GROUP BY leaves out, since a primary key decides it, is one more key to us. */
static void
add_dependent_key(Shape *shape, Var *column, const RangeTblEntry *table)
{
	SortGroupClause *clause = makeNode(SortGroupClause);

	if (table->inh && table->relkind == RELKIND_RELATION && has_subclass(table->relid))
		shape_refuse(shape, "it groups by a primary key that a table's children need not obey");
	get_sort_group_operators(column->vartype, false, false, false, &clause->sortop, &clause->eqop,
							 NULL, &clause->hashable);
	add_key(shape, (Expr *) column, clause);
}

/* The place of an expression among the keys, then the totals.  -1 if it is neither. */
static int
position_of(const Shape *shape, const Node *node)
{
	ListCell *cell;

	foreach (cell, shape->keys)
		if (equal(((GroupKey *) lfirst(cell))->value, node))
			return foreach_current_index(cell);
	foreach (cell, shape->totals)
		if (equal(((Total *) lfirst(cell))->aggregate, node))
			return list_length(shape->keys) + foreach_current_index(cell);
	return -1;
}

/* Add the keys and totals that an expression above the groups is made of. */
static bool
gather_inputs(Node *node, Shape *shape)
{
	if (node == NULL || position_of(shape, node) >= 0)
		return false;

	if (IsA(node, Var))
		add_dependent_key(shape, (Var *) node,
						  rt_fetch(((Var *) node)->varno, shape->rows->rtable));
	else if (IsA(node, Aggref))
	{
		Total *total = tallies_cover_aggregate(&shape->tallies, (Aggref *) node, &shape->refusal);

		if (total != NULL && can_be_stored(shape, exprType(node)))
			shape->totals = lappend(shape->totals, total);
	}
	else
		return expression_tree_walker(node, gather_inputs, shape);
	return shape->refusal != NULL;
}

static Node *
refer_to_tuplestore(Node *node, Splitter *splitter)
{
	int position = node != NULL && !IsA(node, Const) ? position_of(splitter->shape, node) : -1;

	if (position < 0)
		return expression_tree_mutator(node, refer_to_tuplestore, splitter);
	return (Node *) makeVar((int) splitter->tuplestore, (AttrNumber) (position + 1), exprType(node),
							exprTypmod(node), exprCollation(node), 0);
}

/* The keys, and then one expression from each of a list of structs, as a target list. */
static List *
keys_and(const Shape *shape, const List *structs, Size offset)
{
	List *values = NIL;
	ListCell *cell;

	foreach (cell, shape->keys)
		values = lappend(values, ((GroupKey *) lfirst(cell))->value);
	foreach (cell, structs)
		values = lappend(values, *(Expr **) ((char *) lfirst(cell) + offset));
	foreach (cell, values)
		lfirst(cell) = makeTargetEntry(copyObject((Expr *) lfirst(cell)),
									   (AttrNumber) (foreach_current_index(cell) + 1), "", false);
	return values;
}

/* Turn a range table entry into one for a named tuplestore.  Its policies still apply. */
void
read_tuplestore_instead(RangeTblEntry *table, const char *name, TupleDesc descriptor, double rows)
{
	List *names = NIL;

	*table = (RangeTblEntry){.type = T_RangeTblEntry,
							 .rtekind = RTE_NAMEDTUPLESTORE,
							 .enrname = pstrdup(name),
							 .enrtuples = rows,
							 .inFromCl = true,
							 .securityQuals = table->securityQuals};
	for (int i = 0; i < descriptor->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(descriptor, i);

		names = lappend(names, makeString(pstrdup(NameStr(column->attname))));
		table->coltypes = lappend_oid(table->coltypes, column->atttypid);
		table->coltypmods = lappend_int(table->coltypmods, column->atttypmod);
		table->colcollations = lappend_oid(table->colcollations, column->attcollation);
	}
	table->eref = makeAlias("rows", names);
}

/* A query with the FROM and WHERE of a grouped one, and no columns yet. */
static Query *
rows_of(Query *grouped)
{
	Query *rows = copyObject(grouped);

	rows->targetList = rows->groupClause = rows->windowClause = NIL;
	rows->distinctClause = rows->sortClause = NIL;
	rows->havingQual = rows->limitCount = rows->limitOffset = NULL;
	rows->limitOption = LIMIT_OPTION_COUNT;
	rows->hasAggs = rows->hasWindowFuncs = rows->hasTargetSRFs = rows->hasDistinctOn = false;
	return rows;
}

/* Have a grouped query read finished groups.  Its tables stay listed, for rights and auditing. */
static void
keep_what_is_above(Shape *shape, Query *grouped)
{
	Splitter splitter = {shape, list_length(grouped->rtable) + 1};
	RangeTblEntry *groups = makeNode(RangeTblEntry);
	RangeTblRef *from = makeNode(RangeTblRef);
	ListCell *cell;

	foreach (cell, grouped->rtable)
		lfirst_node(RangeTblEntry, cell)->securityQuals = NIL;
	read_tuplestore_instead(groups, OWN_TUPLESTORE, shape->totals_descriptor, ASSUMED_GROUPS);
	grouped->rtable = lappend(grouped->rtable, groups);
	from->rtindex = (int) splitter.tuplestore;

	grouped->targetList = (List *) refer_to_tuplestore((Node *) grouped->targetList, &splitter);
	grouped->jointree =
		makeFromExpr(list_make1(from), refer_to_tuplestore(grouped->havingQual, &splitter));
	grouped->havingQual = NULL;
	grouped->groupClause = NIL;
	grouped->hasAggs = false;
}

/* With nothing but min() and max() of a whole table, the planner may look into an index. */
static bool
wants_extremes_only(const Shape *shape)
{
	ListCell *cell;

	foreach (cell, shape->totals)
		if (((Total *) lfirst(cell))->formula < FORMULA_ALL_TRUE)
			return false;
	return shape->keys == NIL && list_length(shape->sources) == 1;
}

/* Is there a condition that no group decides, by which the planner may drop an aggregate? */
static bool
has_fixed_condition(Node *node, void *unused)
{
	if (node == NULL || IsA(node, Aggref))
		return false;
	if (!IsA(node, List) && !IsA(node, TargetEntry) && exprType(node) == BOOLOID &&
		!contain_var_clause(node) && !contain_agg_clause(node))
		return true;
	return expression_tree_walker(node, has_fixed_condition, NULL);
}

static void
split(Shape *shape, Query *grouped)
{
	ListCell *cell;

	shape->rows = rows_of(grouped);
	shape->tallies = tallies_create();
	foreach (cell, grouped->groupClause)
		add_key(shape, (Expr *) get_sortgroupclause_expr(lfirst(cell), grouped->targetList),
				lfirst(cell));
	if (shape->refusal != NULL ||
		gather_inputs((Node *) list_make2(grouped->targetList, grouped->havingQual), shape))
		return;
	if (list_length(shape->keys) + Max(list_length(shape->tallies), list_length(shape->totals)) >
		MaxTupleAttributeNumber)
	{
		shape_refuse(shape, "it has too many totals");
		return;
	}

	shape->rows->targetList = keys_and(shape, shape->tallies, offsetof(Tally, input));
	shape->state_descriptor =
		ExecTypeFromTL(keys_and(shape, shape->tallies, offsetof(Tally, aggregate)));
	shape->totals_descriptor =
		ExecTypeFromTL(keys_and(shape, shape->totals, offsetof(Total, aggregate)));
	sources_find(shape);

	/* Without keys, a HAVING that needs no rows is decided before any is read. */
	shape->may_skip_rows |=
		wants_extremes_only(shape) || (shape->keys == NIL && grouped->havingQual != NULL) ||
		has_fixed_condition((Node *) list_make2(grouped->targetList, grouped->havingQual), NULL);
	keep_what_is_above(shape, grouped);
}

/* Fill in a zeroed shape, in the current memory context.  The query's tables are locked. */
void
shape_analyze(Shape *shape, Query *query)
{
	Query *grouped;

	shape->above = copyObject(query);
	grouped = narrow_to_groups(shape, shape->above);
	if (grouped == NULL)
		shape_refuse(shape, NO_TOTALS);
	else if (contain_volatile_functions((Node *) shape->above))
		shape_refuse(shape, "it calls a volatile function");
	else if (!refuses_anywhere((Node *) shape->above, shape))
		split(shape, grouped);
}

/* A new query that gives the keys and the tallies of every group. */
Query *
shape_state_query(const Shape *shape)
{
	Query *query = copyObject(shape->rows);
	ListCell *cell;

	query->targetList = keys_and(shape, shape->tallies, offsetof(Tally, aggregate));
	query->hasAggs = true;
	foreach (cell, shape->keys)
	{
		int position = foreach_current_index(cell);
		SortGroupClause *clause = copyObject(((GroupKey *) lfirst(cell))->clause);

		clause->tleSortGroupRef = position + 1;
		list_nth_node(TargetEntry, query->targetList, position)->ressortgroupref = position + 1;
		query->groupClause = lappend(query->groupClause, clause);
	}
	return query;
}
