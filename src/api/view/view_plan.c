/*
 * view_plan.c
 *	  Planning a statement that reads cached views.
 *
 * Each view becomes a relation with one path, our scan.  By the time the planner
 * asks for that path it has found the conditions on the view, also those that
 * follow from others, and the columns that it needs.  The view's own query is
 * planned only on a miss, unless that takes locks (unnamed.c).
 *
 * A miss computes all rows that pass the conditions.  A join or a LIMIT may need
 * far fewer of a plain view.  Where that is possible we plan the statement both
 * ways, and leave the view plain if a miss would cost much more.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "nodes/extensible.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/planmain.h"
#include "optimizer/planner.h"
#include "optimizer/restrictinfo.h"
#include "parser/parsetree.h"

#include "api/view/mark.h"
#include "api/view/pushdown.h"
#include "api/view/site.h"
#include "api/view/unnamed.h"
#include "api/view/view.h"
#include "api/view/view_plan.h"
#include "api/view/view_scan.h"
#include "base/compat.h"
#include "base/schema.h"
#include "base/settings.h"

/* In the planner's units: what a miss adds to its query, for recording and storing. */
#define MISS_COST 25

/* A plan whose look-ups all miss may cost this many times the plain one, and this much more. */
#define TOLERATED_FACTOR 1.5
#define TOLERATED_COST 100

static planner_hook_type next_planner = standard_planner;
static set_rel_pathlist_hook_type next_pathlist_hook;

/* Can the query give some rows without the work for all? */
static bool
works_row_by_row(const Query *query)
{
	const SetOperationStmt *operation = (const SetOperationStmt *) query->setOperations;

	if (operation != NULL)
		return operation->op == SETOP_UNION && operation->all;
	return query->jointree->fromlist != NIL && !query->hasAggs && query->groupClause == NIL &&
		   !query->hasWindowFuncs && query->distinctClause == NIL && query->limitCount == NULL;
}

/* Move what conditions we can from the relation to the request.  Returns their values. */
static List *
push_conditions(PlannerInfo *root, RelOptInfo *rel, ViewRequest *request)
{
	List *outside = NIL;
	List *values = NIL;
	ListCell *cell;

	foreach (cell, rel->baserestrictinfo)
	{
		RestrictInfo *condition = lfirst(cell);

		if (!push_condition(request, condition->clause, &values))
			outside = lappend(outside, condition);
	}
	rel->baserestrictinfo = outside;

	/* Their functions no longer show in the plan, which must still be made anew if one changes. */
	(void) extract_query_dependencies_walker((Node *) request->conditions, root);
	return values;
}

static List *
unused_columns(const RelOptInfo *rel)
{
	Bitmapset *used = NULL;
	List *unused = NIL;

	pull_varattnos((Node *) rel->reltarget->exprs, rel->relid, &used);
	pull_varattnos((Node *) extract_actual_clauses(rel->baserestrictinfo, false), rel->relid,
				   &used);
	for (int column = 1; column <= rel->max_attr; column++)
		if (!bms_is_member(column - FirstLowInvalidHeapAttributeNumber, used))
			unused = lappend_int(unused, column);
	return unused;
}

/* The values as far as the planner can tell them. */
static ParamListInfo
likely_values(PlannerInfo *root, const List *values)
{
	List *likely = NIL;

	for (int i = 0; i < list_length(values); i++)
		likely = lappend(likely, estimate_expression_value(root, list_nth(values, i)));
	return constants_among(likely);
}

/* Might the plain view serve the statement much faster than a miss? */
static bool
is_doubtful(const Site *site, const RelOptInfo *rel, List *values)
{
	if (site->company == COMPANY_JOIN && uses_parameter((Node *) values, PARAM_EXEC))
		return true;
	return works_row_by_row(site->query) &&
		   (site->company > COMPANY_FILTER ||
			(site->company == COMPANY_FILTER && rel->baserestrictinfo != NIL));
}

/* A view in a join needs a true row count, and a doubtful one the cost of a miss. */
static void
estimate_scan(PlannerInfo *root, Path *path, Site *site, const ViewRequest *request, List *values)
{
	RelOptInfo *rel = path->parent;
	bool doubtful = is_doubtful(site, rel, values);
	ViewEstimate miss = {.rows = 1};

	if (!doubtful && site->company != COMPANY_JOIN)
		return;
	if (site->query->rtable != NIL || site->query->hasSubLinks || site->query->hasTargetSRFs)
		miss = view_estimate(request, likely_values(root, values), doubtful && values != NIL);

	rel->tuples = miss.rows;
	set_baserel_size_estimates(root, rel);
	path->rows = rel->rows;
	path->startup_cost = doubtful ? miss.cost + MISS_COST : 0;
	path->total_cost =
		path->startup_cost + miss.rows * (cpu_operator_cost + rel->baserestrictcost.per_tuple);
	site->is_doubtful |= doubtful;
	site->is_too_large |= doubtful && miss.bytes > (double) settings.max_value_kb * 1024;
}

static Plan *
make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets, List *clauses,
		  List *children)
{
	CustomScan *plan = makeNode(CustomScan);
	RangeTblFunction *function = linitial(planner_rt_fetch(rel->relid, root)->functions);

	for (int i = 0; i < function->funccolcount; i++)
	{
		AttrNumber number = (AttrNumber) (i + 1);
		Var *column = makeVar((int) rel->relid, number, list_nth_oid(function->funccoltypes, i),
							  list_nth_int(function->funccoltypmods, i),
							  list_nth_oid(function->funccolcollations, i), 0);

		plan->custom_scan_tlist =
			lappend(plan->custom_scan_tlist, makeTargetEntry((Expr *) column, number, NULL, false));
	}

	plan->scan.plan.targetlist = targets;
	plan->scan.plan.qual = extract_actual_clauses(clauses, false);
	plan->flags = path->flags;
	plan->custom_private = linitial(path->custom_private);
	plan->custom_exprs = lsecond(path->custom_private);
	plan->methods = &view_scan_methods;
	return &plan->scan.plan;
}

static void
replace_function_scan(PlannerInfo *root, RelOptInfo *rel, Site *site)
{
	static const CustomPathMethods methods = {.CustomName = ASHMEMO_NAME,
											  .PlanCustomPath = make_plan};
	ViewRequest request = {.view = site->view,
						   .is_barrier = site->is_barrier,
						   .query = site->query,
						   .relations = site->relations};
	List *values = push_conditions(root, rel, &request);
	CustomPath *path = makeNode(CustomPath);

	request.has_parameters = uses_parameter((Node *) values, PARAM_EXTERN) ||
							 uses_parameter((Node *) values, PARAM_EXEC);
	request.unused = unused_columns(rel);
	request_finish(&request);
	unnamed_lock(site, &request, values, root->glob);

	path->path = *(Path *) linitial(rel->pathlist);
	NodeSetTag(path, T_CustomPath);
	path->path.pathtype = T_CustomScan;
	path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
	path->custom_private = list_make2(request_pack(&request), values);
	path->methods = &methods;
	estimate_scan(root, &path->path, site, &request, values);
	rel->pathlist = list_make1(path);
}

static void
set_paths(PlannerInfo *root, RelOptInfo *rel, Index index, RangeTblEntry *entry)
{
	Site *site = site_of(entry);

	if (site != NULL && !IS_DUMMY_REL(rel))
		replace_function_scan(root, rel, site);
	if (next_pathlist_hook != NULL)
		next_pathlist_hook(root, rel, index, entry);
}

static bool
is_within_replaced(const Site *site)
{
	for (site = site->within; site != NULL; site = site->within)
		if (site->query != NULL)
			return true;
	return false;
}

/* Replace a site if it is wanted, unless it will be planned with the view that it is in. */
static void
settle(Site *site, bool wanted)
{
	Query *query = site->entry->subquery;

	if (wanted && query_is_cached_view(query) && !is_within_replaced(site))
		site_replace(site);
	query_drop_mark(query);
}

/*
 * Does the statement only filter this view, by conditions that will all go in?  We
 * cannot tell that of a user's function, whose body the planner may put in its place.
 */
static bool
is_wholly_pushed(const Query *statement, const Site *site)
{
	ViewRequest trial = {.query = site->entry->subquery,
						 .is_barrier = site->entry->security_barrier};
	List *values = NIL;

	return site->company == COMPANY_FILTER && list_length(statement->rtable) == 1 &&
		   linitial(statement->rtable) == site->entry && statement->havingQual == NULL &&
		   push_condition(&trial, (Expr *) statement->jointree->quals, &values) &&
		   !trial.runs_readers_code;
}

/* Could a site turn out doubtful? */
static bool
may_need_second_plan(const Query *statement, const List *sites)
{
	for (int i = 0; i < list_length(sites); i++)
	{
		Site *site = list_nth(sites, i);

		if (site->company == COMPANY_JOIN ||
			(site->company != COMPANY_NONE && works_row_by_row(site->entry->subquery) &&
			 !is_wholly_pushed(statement, site)))
			return true;
	}
	return false;
}

/* A miss runs inside the statement, whose planner no longer sees what the views call. */
static PlannedStmt *
plan_settled(Query *query, const List *sites, const char *source, int options,
			 ParamListInfo parameters)
{
	for (int i = 0; i < list_length(sites) && (options & CURSOR_OPT_PARALLEL_OK) != 0; i++)
	{
		Query *hidden = ((Site *) list_nth(sites, i))->query;

		if (hidden != NULL && max_parallel_hazard(hidden) == PROPARALLEL_UNSAFE)
			options &= ~CURSOR_OPT_PARALLEL_OK;
	}
	return next_planner(query, source, options, parameters);
}

/*
 * Plan a copy of the statement with its doubtful views plain, if that may be the
 * better plan.  *chosen has the sites of the first plan, and gets those of the winner.
 */
static PlannedStmt *
reconsider(PlannedStmt *cached, List **chosen, Query *copy, const char *source, int options,
		   ParamListInfo parameters)
{
	const List *tried = *chosen;
	Cost cost = cached->planTree->total_cost;
	bool any_doubtful = false;
	bool any_too_large = false;
	PlannedStmt *plain;
	List *sites;

	for (int i = 0; i < list_length(tried); i++)
	{
		any_doubtful |= ((Site *) list_nth(tried, i))->is_doubtful;
		any_too_large |= ((Site *) list_nth(tried, i))->is_too_large;
	}
	if (!any_doubtful || cost <= TOLERATED_COST)
		return cached;

	sites = sites_find(copy, false).list;
	for (int i = 0; i < list_length(sites); i++)
		settle(list_nth(sites, i), !((Site *) list_nth(tried, i))->is_doubtful);
	plain = plan_settled(copy, sites, source, options, parameters);
	if (!any_too_large && cost <= plain->planTree->total_cost * TOLERATED_FACTOR + TOLERATED_COST)
		return cached;
	*chosen = sites;
	return plain;
}

static PlannedStmt *
plan_statement(Query *query, const char *source, int options, ParamListInfo parameters)
{
	Sites sites = sites_find(query, true);
	PlannedStmt *plan;
	Query *copy;
	bool wanted;

	if (sites.list == NIL)
		return next_planner(query, source, options, parameters);

	/* Locking a row takes the row itself, and the recheck after a wait takes those joined to it. */
	wanted = !sites.locks_rows && schema_find() != NULL;
	copy = wanted && may_need_second_plan(query, sites.list) ? copyObject(query) : NULL;
	for (int i = 0; i < list_length(sites.list); i++)
		settle(list_nth(sites.list, i), wanted);

	plan = plan_settled(query, sites.list, source, options, parameters);
	if (copy != NULL)
		plan = reconsider(plan, &sites.list, copy, source, options, parameters);
	for (int i = 0; i < list_length(sites.list); i++)
		unnamed_add_to_plan(plan, ((Site *) list_nth(sites.list, i))->unnamed);
	if (sites.inlined != NULL)
	{
		plan->invalItems = list_concat(plan->invalItems, sites.inlined->invalItems);
		plan->dependsOnRole |= sites.inlined->dependsOnRole;
	}
	return plan;
}

void
view_plan_init(void)
{
	RegisterCustomScanMethods(&view_scan_methods);
	if (planner_hook != NULL)
		next_planner = planner_hook;
	planner_hook = plan_statement;
	next_pathlist_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = set_paths;
}
