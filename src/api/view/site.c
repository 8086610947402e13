/*
 * site.c
 *	  The places where a statement reads cached views.
 *
 * To keep the planner out of a view's query, we put in its place
 *
 *		SELECT <columns> FROM ashmemo.view_rows(<the view>, <pointer to the Site>)
 *
 * The function is never called: view_plan.c finds the relation by it.
 * The query's relations go into that SELECT's range table, where nothing refers
 * to them.  They reach the plan all the same, so their locks, rights checks and
 * audit lines are those of the plain read, hit or miss.
 */
#include "postgres.h"

#include "catalog/pg_inherits.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"

#include "api/view/inlining.h"
#include "api/view/mark.h"
#include "api/view/old_form.h"
#include "api/view/site.h"
#include "base/compat.h"
#include "base/schema.h"

/* A function may call itself. */
#define MAX_INLINING_DEPTH 4

typedef struct Search
{
	Sites found;
	Site *within;
	Company company;
	int inlining_depth; /* how many more levels of functions to inline */
} Search;

static bool search_node(Node *node, Search *search);

static Company
company_in(const Query *query)
{
	List *from = query->jointree->fromlist;

	if (from != NIL && (list_length(from) > 1 || !IsA(linitial(from), RangeTblRef) ||
						query->hasSubLinks || query->cteList != NIL))
		return COMPANY_JOIN;
	if (query->limitCount != NULL || query->hasAggs)
		return COMPANY_DIGEST;
	return query->jointree->quals != NULL ? COMPANY_FILTER : COMPANY_NONE;
}

static Site *
add_site(RangeTblEntry *entry, Search *search)
{
	Site *site = palloc0(sizeof(Site));

	site->entry = entry;
	site->view = VIEW_PLACEHOLDERS > 0
					 ? linitial_node(RangeTblEntry, entry->subquery->rtable)->relid
					 : entry->relid;
	site->within = search->within;
	if (site->within != NULL)
		site->within->has_sites = true;
	site->company = search->company;
	search->found.list = lappend(search->found.list, site);
	return site;
}

static void
search_query(Query *query, Search *search)
{
	Site *within = search->within;
	int depth = search->inlining_depth;
	ListCell *cell;

	search->company = Max(search->company, company_in(query));
	search->found.locks_rows |= query->rowMarks != NIL || (query->commandType != CMD_SELECT &&
														   query->commandType != CMD_INSERT);

	foreach (cell, query->rtable)
	{
		RangeTblEntry *entry = lfirst(cell);

		search->inlining_depth = depth;
		if (depth > 0 && within == NULL && may_be_inlined(entry))
		{
			search->inlining_depth--;
			if (search->found.inlined == NULL)
				search->found.inlined = makeNode(PlannerGlobal);
			inline_for_views(entry, search->found.inlined);
		}
		if (entry->rtekind != RTE_SUBQUERY)
			continue;
		if (query_is_cached_view(entry->subquery))
			search->within = add_site(entry, search);
		(void) search_node((Node *) entry->subquery, search);
		search->within = within;
	}
	search->inlining_depth = depth;
	if (query->hasSubLinks || query->cteList != NIL)
		(void) query_tree_walker(query, search_node, search, QTW_IGNORE_RT_SUBQUERIES);
}

static bool
search_node(Node *node, Search *search)
{
	Company company = search->company;

	if (node == NULL)
		return false;
	check_stack_depth();
	if (IsA(node, SubLink) && ((SubLink *) node)->subLinkType != EXPR_SUBLINK &&
		((SubLink *) node)->subLinkType != ARRAY_SUBLINK)
		search->company = COMPANY_JOIN;

	if (IsA(node, Query))
		search_query((Query *) node, search);
	else
		(void) expression_tree_walker(node, search_node, search);
	search->company = company;
	return false;
}

/* Find the sites.  If it may, this inlines the functions that have one. */
Sites
sites_find(Query *statement, bool may_inline)
{
	Search search = {.inlining_depth = may_inline ? MAX_INLINING_DEPTH : 0};

	search_query(statement, &search);
	return search.found;
}

static RangeTblFunction *
stand_in_function(Site *site)
{
	RangeTblFunction *function = makeNode(RangeTblFunction);
	FuncExpr *call = makeFuncExpr(view_rows_function(), RECORDOID,
								  list_make2(makeConst(OIDOID, -1, InvalidOid, sizeof(Oid),
													   ObjectIdGetDatum(site->view), false, true),
											 makeConst(INTERNALOID, -1, InvalidOid, sizeof(Datum),
													   PointerGetDatum(site), false, true)),
								  InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL);

	call->funcretset = true;
	function->funcexpr = (Node *) call;
	return function;
}

static void
add_column(Query *stand_in, RangeTblFunction *function, TargetEntry *target)
{
	Var *column = makeVarFromTargetEntry(1, target);

	function->funccolcount++;
	function->funccolnames = lappend(function->funccolnames, makeString(target->resname));
	function->funccoltypes = lappend_oid(function->funccoltypes, column->vartype);
	function->funccoltypmods = lappend_int(function->funccoltypmods, column->vartypmod);
	function->funccolcollations = lappend_oid(function->funccolcollations, column->varcollid);
	stand_in->targetList =
		lappend(stand_in->targetList,
				makeTargetEntry((Expr *) column, target->resno, target->resname, false));
}

static void
carry_relation(Query *stand_in, const Query *from, const RangeTblEntry *entry)
{
	RangeTblEntry *unread;

	query_add_unread_relation(stand_in, from, entry);
	unread = llast(stand_in->rtable);
	unread->rtekind = RTE_RELATION; /* a view's entry may be its subquery */
	unread->subquery = NULL;
	unread->tablesample = NULL;
	unread->securityQuals = NIL;
	unread->inh = unread->lateral = unread->security_barrier = false;
}

static bool
carry_relations(Node *node, Query *stand_in)
{
	ListCell *cell;

	if (node == NULL)
		return false;
	if (!IsA(node, Query))
		return expression_tree_walker(node, carry_relations, stand_in);

	foreach (cell, ((Query *) node)->rtable)
	{
		RangeTblEntry *entry = lfirst(cell);

		if (entry->rellockmode != NoLock && !rte_is_view_mark(entry))
			carry_relation(stand_in, (Query *) node, entry);
	}
	return query_tree_walker((Query *) node, carry_relations, stand_in, QTW_IGNORE_JOINALIASES);
}

static bool
find_unnamed(Node *node, Site *site)
{
	RangeTblEntry *entry = (RangeTblEntry *) node;

	if (node == NULL)
		return false;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, find_unnamed, site,
								 QTW_EXAMINE_RTES_BEFORE | QTW_IGNORE_JOINALIASES);
	if (!IsA(node, RangeTblEntry))
		return expression_tree_walker(node, find_unnamed, site);

	if (entry->rtekind == RTE_RELATION)
		site->has_children |= entry->inh && has_subclass(entry->relid);
	else
		site->inlines |= may_be_inlined(entry);
	return false;
}

/* Have the statement read this view from the cache. */
void
site_replace(Site *site)
{
	RangeTblEntry *entry = site->entry;
	Query *stand_in = makeNode(Query);
	RangeTblFunction *function = stand_in_function(site);
	RangeTblEntry *source = makeNode(RangeTblEntry);
	RangeTblRef *from = makeNode(RangeTblRef);
	ListCell *cell;

	source->rtekind = RTE_FUNCTION;
	stand_in->rtable = list_make1(source);
	(void) carry_relations((Node *) entry->subquery, stand_in);

	/* The sites within this one will lose their marks, which a miss needs. */
	site->query = query_as_written(site->has_sites ? copyObject(entry->subquery) : entry->subquery);
	site->is_barrier = entry->security_barrier;
	(void) find_unnamed((Node *) site->query, site);

	foreach (cell, site->query->targetList)
		if (!lfirst_node(TargetEntry, cell)->resjunk)
			add_column(stand_in, function, lfirst(cell));
	source->functions = list_make1(function);
	source->eref = makeAlias(entry->eref->aliasname, function->funccolnames);
	source->inFromCl = true;
	from->rtindex = 1;

	stand_in->commandType = CMD_SELECT;
	stand_in->jointree = makeFromExpr(list_make1(from), NULL);

	site->relations = list_make1_oid(site->view);
	for_each_from (cell, stand_in->rtable, 1)
		site->relations =
			list_append_unique_oid(site->relations, lfirst_node(RangeTblEntry, cell)->relid);

	/* The barrier goes with the query.  The stand-in has no row that the reader may not see. */
	entry->subquery = stand_in;
	entry->security_barrier = false;
}

/* The site that a relation stands for, or NULL.  SQL has no constant of type internal but null. */
Site *
site_of(const RangeTblEntry *entry)
{
	FuncExpr *call;
	Const *pointer;

	if (entry->rtekind != RTE_FUNCTION)
		return NULL;
	call = (FuncExpr *) linitial_node(RangeTblFunction, entry->functions)->funcexpr;
	if (!IsA(call, FuncExpr) || list_length(call->args) != 2)
		return NULL;
	pointer = lsecond(call->args);
	if (!IsA(pointer, Const) || pointer->consttype != INTERNALOID || pointer->constisnull ||
		schema_find() == NULL || call->funcid != view_rows_function())
		return NULL;
	return (Site *) DatumGetPointer(pointer->constvalue);
}
