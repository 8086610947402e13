/*
 * sources.c
 *	  The tables below a query's groups, and whether changed rows can stand in for them.
 *
 * They can if each row that reaches the groups is made of one row of each table,
 * and of nothing else: so inner joins, and expressions that give tomorrow what
 * they give today.  Those expressions will also meet rows that are gone, and
 * pairs of rows that never existed at one time.  No user's code may see them.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "totals/shape.h"
#include "track/catalog/builtins.h"
#include "track/catalog/clock.h"
#include "track/catalog/pseudo_settings.h"
#include "track/catalog/references.h"
#include "track/hasher.h"
#include "track/read/condition.h"

static void check_level(Shape *shape, Query *query);

/* A node that calls functions, while they are being judged. */
typedef struct CallSite
{
	Shape *shape;
	Node *node;
} CallSite;

/* Could printing or converting a value read the catalog, or call a user's function? */
static bool
is_of_open_type(Node *value, void *unused)
{
	Oid type;

	if (value == NULL || IsA(value, List))
		return expression_tree_walker(value, is_of_open_type, NULL);
	type = exprType(value);
	return type >= FirstGenbkiObjectId || type == RECORDOID || type == RECORDARRAYOID ||
		   type_prints_names(type);
}

/* Is a function STABLE only for settings, which are part of an entry's key? */
static bool
depends_on_settings_alone(const FormData_pg_proc *function, Node *call)
{
	if (function->oid == F_CURRENT_SETTING_TEXT || function->oid == F_CURRENT_SETTING_TEXT_BOOL)
		return IsA(call, FuncExpr) && !contain_var_clause(linitial(((FuncExpr *) call)->args));
	if (function->oid == F_ENUM_OUT)
		return true;

	/* The input function of an array or a range may be given "now". */
	return builtin_is_pure(function->oid) &&
		   (function->pronargs == 0 || function->proargtypes.values[0] != CSTRINGOID) &&
		   !expression_tree_walker(call, is_of_open_type, NULL);
}

static bool
refuses_function(Oid oid, void *arg)
{
	CallSite *site = arg;
	HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(oid));
	const char *fault = NULL;
	Form_pg_proc function;

	if (!HeapTupleIsValid(row))
		elog(ERROR, "cache lookup failed for function %u", oid);
	function = (Form_pg_proc) GETSTRUCT(row);

	if (oid >= FirstNormalObjectId && function_may_run_users_code(oid))
		fault = function_is_compiled(oid) ? "may run a user's function" : "is a user's function";
	else if (function->proretset)
		fault = "returns a set";
	else if (function->provolatile != PROVOLATILE_IMMUTABLE &&
			 !depends_on_settings_alone(function, site->node))
		fault = "may give another result next time";
	ReleaseSysCache(row);

	return fault != NULL && shape_refuse(site->shape, psprintf("%s(), below the groups, %s",
															   get_func_name(oid), fault));
}

/* The roles and the transaction's date are part of the key of an entry that reads them. */
static bool
is_in_key(Node *node)
{
	const char *date = date_read_by_node(node);

	if (date != NULL)
		return strcmp(date, TRANSACTION_DATE) == 0;
	return IsA(node, SQLValueFunction) && exprType(node) == NAMEOID;
}

static bool
refuses_expression(Node *node, Shape *shape)
{
	if (node == NULL || is_in_key(node))
		return false;

	switch (nodeTag(node))
	{
		case T_SQLValueFunction:
			return shape_refuse(shape, "it reads the clock below the groups");
		case T_CoerceToDomain:
			return shape_refuse(shape, "it checks a domain below the groups");
		case T_ArrayCoerceExpr:
		case T_ArrayExpr:
		case T_BoolExpr:
		case T_BooleanTest:
		case T_CaseExpr:
		case T_CaseTestExpr:
		case T_CoalesceExpr:
		case T_CoerceViaIO:
		case T_CollateExpr:
		case T_Const:
		case T_DistinctExpr:
		case T_FieldSelect:
		case T_FromExpr:
		case T_FuncExpr:
		case T_JoinExpr:
		case T_List:
		case T_MinMaxExpr:
		case T_NamedArgExpr:
		case T_NullIfExpr:
		case T_NullTest:
		case T_OpExpr:
		case T_Param:
		case T_RangeTblRef:
		case T_RelabelType:
		case T_RowCompareExpr:
		case T_RowExpr:
		case T_ScalarArrayOpExpr:
		case T_SubscriptingRef:
		case T_TargetEntry:
		case T_Var:
			return check_functions_in_node(node, refuses_function, &(CallSite){shape, node}) ||
				   expression_tree_walker(node, refuses_expression, shape);
		default:
			return shape_refuse(shape, "it has an unusual expression below the groups");
	}
}

/* Are these all columns whose values the log of changed rows has? */
static bool
columns_are_stored(TupleDesc descriptor, const Bitmapset *columns)
{
	for (int number = -1; (number = bms_next_member(columns, number)) >= 0;)
	{
		char generated = number > 0 ? TupleDescAttr(descriptor, number - 1)->attgenerated : '\0';

		if (number == 0 || (generated != '\0' && generated != ATTRIBUTE_GENERATED_STORED))
			return false;
	}
	return true;
}

static void
add_source(Shape *shape, const RangeTblEntry *table, Bitmapset *columns)
{
	Relation relation = table_open(table->relid, AccessShareLock);
	const char *name = quote_identifier(RelationGetRelationName(relation));
	Source *source = palloc(sizeof(Source));

	if (table->relkind != RELKIND_RELATION && table->relkind != RELKIND_PARTITIONED_TABLE)
		shape_refuse(shape, psprintf("%s is not a table", name));
	else if (table->tablesample != NULL)
		shape_refuse(shape, psprintf("it samples %s", name));
	else if (!columns_are_stored(RelationGetDescr(relation), columns))
		shape_refuse(shape,
					 psprintf("it reads a whole row, or a system or virtual column, of %s", name));
	else if (list_length(shape->sources) == MAX_SOURCES)
		shape_refuse(shape, psprintf("it joins more than %d tables", MAX_SOURCES));
	(void) refuses_expression((Node *) table->securityQuals, shape);

	*source = (Source){table->relid, table->inh, columns,
					   CreateTupleDescCopy(RelationGetDescr(relation))};
	shape->sources = lappend(shape->sources, source);
	table_close(relation, NoLock);
}

/* The range table's indexes of what is joined.  *outer is set if any join is not an inner one. */
static List *
joined_in(Node *node, bool *outer)
{
	List *indexes = NIL;
	ListCell *cell;

	check_stack_depth();
	if (IsA(node, RangeTblRef))
		return list_make1_int(((RangeTblRef *) node)->rtindex);
	if (IsA(node, JoinExpr))
	{
		JoinExpr *join = (JoinExpr *) node;

		*outer |= join->jointype != JOIN_INNER;
		return list_concat(joined_in(join->larg, outer), joined_in(join->rarg, outer));
	}
	foreach (cell, castNode(FromExpr, node)->fromlist)
		indexes = list_concat(indexes, joined_in(lfirst(cell), outer));
	return indexes;
}

static void
check_subquery(Shape *shape, const RangeTblEntry *from, const Bitmapset *columns)
{
	Query *query = from->subquery;
	int first = list_length(shape->sources);

	if (from->lateral)
		shape_refuse(shape, "it has a LATERAL subquery");
	else if (query_is_grouped(query) || query_is_limited(query) || query->distinctClause != NIL ||
			 query->hasWindowFuncs || query->setOperations != NULL)
		shape_refuse(shape, "a subquery below the groups does more than join and filter");
	else
	{
		drop_unused_outputs(query, columns);
		check_level(shape, query);
	}
	if (from->security_barrier)
		shape->hidden_joins = lappend(shape->hidden_joins,
									  bms_add_range(NULL, first, list_length(shape->sources) - 1));
}

static void
check_level(Shape *shape, Query *query)
{
	bool outer = false;
	List *joined = joined_in((Node *) query->jointree, &outer);
	ListCell *cell;

	if (outer)
		shape_refuse(shape, "it has an outer join");
	(void) refuses_expression((Node *) list_make2(query->jointree, query->targetList), shape);

	foreach (cell, joined)
	{
		RangeTblEntry *from = rt_fetch(lfirst_int(cell), query->rtable);

		if (shape->refusal != NULL)
			return;
		if (from->rtekind == RTE_RELATION)
			add_source(shape, from, columns_used(query, lfirst_int(cell)));
		else if (from->rtekind == RTE_SUBQUERY)
			check_subquery(shape, from, columns_used(query, lfirst_int(cell)));
		else
			shape_refuse(shape, "its FROM has something other than tables and subqueries");
	}
}

/* List the tables of shape->rows, or refuse it. */
void
sources_find(Shape *shape)
{
	check_level(shape, shape->rows);
	if (shape->sources == NIL)
		shape_refuse(shape, "it reads no table");
}

/* The sources' range table entries in a copy of shape->rows, in the order of shape->sources. */
List *
sources_in(Query *rows)
{
	List *tables = NIL;
	bool outer = false;
	ListCell *cell;

	foreach (cell, joined_in((Node *) rows->jointree, &outer))
	{
		RangeTblEntry *from = rt_fetch(lfirst_int(cell), rows->rtable);

		tables = from->rtekind == RTE_SUBQUERY ? list_concat(tables, sources_in(from->subquery))
											   : lappend(tables, from);
	}
	return tables;
}
