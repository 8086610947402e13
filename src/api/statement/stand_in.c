/*
 * stand_in.c
 *	  The small plan that the server gets in place of a statement's real one.
 *
 * It is one node, with the statement's columns and range table, so the row
 * description, locks and auditing are the server's own work.  It holds
 * the query, to be planned on a miss, or the real plan, or both.  With a real
 * plan it also has that plan's cost and dependencies, so the plan cache chooses
 * and invalidates as it would without us.
 *
 * Where the plan cache would go on making custom plans, it would ask us for a new
 * stand-in each time, which costs several hits.  So for the generic plan it gets
 * one that costs nothing and holds only the query, and a miss makes the custom plan.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "tcop/pquery.h"
#include "tcop/tcopprot.h"
#include "utils/memutils.h"

#include "api/statement/stand_in.h"
#include "base/compat.h"
#include "base/generation.h"

/* As in choose_custom_plan(). */
#define CUSTOM_PLANS_TRIED 5

/* While a stand-in's query goes through the planner's hooks a second time. */
bool is_planning_again;

/* Give the node columns that look, to a client, like those of the target list. */
static void
add_columns(CustomScan *node, const List *targets)
{
	ListCell *cell;

	foreach (cell, targets)
	{
		TargetEntry *target = lfirst(cell);
		Node *value = (Node *) target->expr;
		TargetEntry *column;
		Var *var;

		if (target->resjunk)
			break;
		var = makeVar(INDEX_VAR, target->resno, exprType(value), exprTypmod(value),
					  exprCollation(value), 0);
		column = flatCopyTargetEntry(target);
		column->expr = (Expr *) var;
		node->scan.plan.targetlist = lappend(node->scan.plan.targetlist, column);

		/* Only its type is ever used, and EXPLAIN VERBOSE prints it. */
		value = (Node *) makeConst(var->vartype, var->vartypmod, var->varcollid, sizeof(Datum),
								   (Datum) 0, true, true);
		node->custom_scan_tlist = lappend(
			node->custom_scan_tlist, makeTargetEntry((Expr *) value, target->resno, NULL, false));
	}
}

static PlannedStmt *
create_stand_in(const List *targets, Note *note, Query *query)
{
	PlannedStmt *stand_in = makeNode(PlannedStmt);
	CustomScan *node = makeNode(CustomScan);

	add_columns(node, targets);
	node->methods = &stand_in_methods;
	node->custom_private = list_make3(
		makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(note), false, false), query, NULL);

	stand_in->commandType = CMD_SELECT;
	stand_in->canSetTag = true;
	stand_in->planTree = &node->scan.plan;
	return stand_in;
}

/* Take over a query's relations as the planner would, without what is inside them. */
static void
add_relations(Query *into, const Query *query)
{
	ListCell *cell;

	foreach (cell, query->rtable)
	{
		RangeTblEntry *entry = lfirst(cell);
		RangeTblEntry *flat;

		if (!OidIsValid(entry->relid))
			continue;
		query_add_unread_relation(into, query, entry);
		flat = llast(into->rtable);
		flat->subquery = NULL;
		flat->securityQuals = NIL;
		flat->eref = makeAlias(entry->eref->aliasname, NIL);
	}
}

/* What the plan cache adds to a custom plan's cost, for the work of making it. */
static double
planning_cost(const PlannedStmt *plan)
{
	return 1000.0 * cpu_operator_cost * (list_length(plan->rtable) + 1);
}

double
plan_cost_with_planning(const PlannedStmt *plan)
{
	return plan->planTree->total_cost + planning_cost(plan);
}

/* A stand-in that plans nothing yet.  The cost is what plan_cost_with_planning() is to give. */
PlannedStmt *
stand_in_for_query(const Outline *outline, Note *note, double cost)
{
	Query *query = outline->query;
	PlannedStmt *stand_in = create_stand_in(query->targetList, note, query);
	Query flat = {T_Query};
	ListCell *cell;

	foreach (cell, outline->queries)
		add_relations(&flat, lfirst(cell));
	stand_in->rtable = flat.rtable;
	stand_in->permInfos = flat.rteperminfos;
	foreach (cell, flat.rtable)
		stand_in->relationOids =
			lappend_oid(stand_in->relationOids, lfirst_node(RangeTblEntry, cell)->relid);

	stand_in->planTree->total_cost = Max(cost - planning_cost(stand_in), 0);
	stand_in->queryId = query->queryId;
	stand_in->stmt_location = query->stmt_location;
	stand_in->stmt_len = query->stmt_len;
	return stand_in;
}

static void
attach_plan(PlannedStmt *stand_in, PlannedStmt *real)
{
	Plan *node = stand_in->planTree;

	list_nth_cell(((CustomScan *) node)->custom_private, STAND_IN_PLAN)->ptr_value = real;
	node->startup_cost = real->planTree->startup_cost;
	node->total_cost = real->planTree->total_cost;
	node->plan_rows = real->planTree->plan_rows;
	node->plan_width = real->planTree->plan_width;

	stand_in_note(stand_in)->permitted_role = InvalidOid;
	stand_in->rtable = real->rtable;
	stand_in->permInfos = real->permInfos;
	stand_in->relationOids = real->relationOids;
	stand_in->invalItems = real->invalItems;
}

/* A stand-in around a real plan.  Without a query it can only give way to that plan. */
PlannedStmt *
stand_in_for_plan(PlannedStmt *real, Query *query, Note *note)
{
	PlannedStmt *stand_in = create_stand_in(real->planTree->targetlist, note, query);

	attach_plan(stand_in, real);
	stand_in->hasModifyingCTE = real->hasModifyingCTE;
	stand_in->transientPlan = real->transientPlan;
	stand_in->dependsOnRole = real->dependsOnRole;
	stand_in->queryId = real->queryId;
	stand_in->stmt_location = real->stmt_location;
	stand_in->stmt_len = real->stmt_len;
	return stand_in;
}

/* The plan cache's entry that a running stand-in is part of, or NULL. */
static CachedPlan *
cached_plan_of(const PlannedStmt *stand_in)
{
	CachedPlan *plan = ActivePortal != NULL ? ActivePortal->cplan : NULL;

	return plan != NULL && list_member_ptr(plan->stmt_list, stand_in) ? plan : NULL;
}

/* Have a prepared statement planned anew before it next runs, as an invalidation would. */
void
stand_in_discard(const PlannedStmt *stand_in)
{
	CachedPlan *plan = cached_plan_of(stand_in);

	if (plan != NULL)
		plan->is_valid = false;
}

/*
 * The planner's hook cannot tell a prepared statement without parameters from
 * an unprepared one, so such a statement gets to keep its plan only now.  The
 * plan cache would not notice the two flags any more.
 */
static void
keep_if_prepared(PlannedStmt *stand_in, const PlannedStmt *real, uint64 folded)
{
	CachedPlan *plan = cached_plan_of(stand_in);
	MemoryContext context;

	if (plan == NULL || real->transientPlan || real->dependsOnRole ||
		stand_in_part(stand_in, STAND_IN_PLAN) != NULL)
		return;
	context = MemoryContextSwitchTo(plan->context);
	attach_plan(stand_in, copyObjectImpl(real));
	stand_in_note(stand_in)->folded = folded;
	MemoryContextSwitchTo(context);
}

static PlannedStmt *
plan_again(Query *query, const char *source, ParamListInfo parameters)
{
	PlannedStmt *volatile real;

	is_planning_again = true;
	PG_TRY();
	{
		real = pg_plan_query(query, source, CURSOR_OPT_PARALLEL_OK, parameters);
	}
	PG_FINALLY();
	{
		is_planning_again = false;
	}
	PG_END_TRY();
	return real;
}

/*
 * The plan cache's own rule, for a stand-in that is for custom plans.  It was made
 * by the mean cost of its shape's plans, and other sessions' may be unlike ours.
 */
static bool
generic_plan_wins(const Note *note)
{
	return plan_cache_mode == PLAN_CACHE_MODE_AUTO && note->custom_plans >= CUSTOM_PLANS_TRIED &&
		   note->generic_cost < note->custom_cost / (double) note->custom_plans;
}

/*
 * Plan a stand-in's query now.  Every hook takes part, since some work only while they run.
 * The statement is NULL unless the plan is for a call of it.
 */
PlannedStmt *
stand_in_plan(PlannedStmt *stand_in, const char *source, ParamListInfo parameters,
			  const Statement *statement)
{
	Query *query = copyObjectImpl(stand_in_part(stand_in, STAND_IN_QUERY));
	Note *note = stand_in_note(stand_in);
	PlannedStmt *real;

	/* Hooks know the client's statement by its address, and a portal has a copy. */
	if (debug_query_string != NULL && strcmp(source, debug_query_string) == 0)
		source = debug_query_string;
	if (recording != NULL && statement != NULL && statement_roots_suffice(statement))
		recording->known_tree = (Node *) query;

	if (note->is_for_custom_plans && plan_cache_mode == PLAN_CACHE_MODE_FORCE_GENERIC_PLAN)
	{
		stand_in_discard(stand_in);
		return plan_again(query, source, NULL);
	}

	if (note->is_for_custom_plans && generic_plan_wins(note))
		parameters = NULL;

	real = plan_again(query, source, parameters);
	if (note->is_for_custom_plans && parameters != NULL)
	{
		note->custom_cost += plan_cost_with_planning(real);
		note->custom_plans++;
	}
	if (parameters == NULL || parameters->numParams == 0)
		keep_if_prepared(stand_in, real, statement != NULL ? statement->folded : FOLDS_A_READ);
	return real;
}

static bool
may_select(const RTEPermissionInfo *access)
{
	Oid role = OidIsValid(access->checkAsUser) ? access->checkAsUser : GetUserId();
	int bit = -1;

	if (access->requiredPerms != ACL_SELECT)
		return access->requiredPerms == 0;
	if (pg_class_aclcheck(access->relid, role, ACL_SELECT) == ACLCHECK_OK)
		return true;
	if (bms_is_empty(access->selectedCols))
		return pg_attribute_aclcheck_all(access->relid, role, ACL_SELECT, ACLMASK_ANY) ==
			   ACLCHECK_OK;
	while ((bit = bms_next_member(access->selectedCols, bit)) >= 0)
	{
		AttrNumber column = (AttrNumber) (bit + FirstLowInvalidHeapAttributeNumber);
		AclResult result =
			column == InvalidAttrNumber
				? pg_attribute_aclcheck_all(access->relid, role, ACL_SELECT, ACLMASK_ALL)
				: pg_attribute_aclcheck(access->relid, column, role, ACL_SELECT);

		if (result != ACLCHECK_OK)
			return false;
	}
	return true;
}

/*
 * Would the executor accept the stand-in's range table?  If not, the real plan may
 * still run, since the planner drops an unused CTE or subquery.  Each change of
 * rights sends an invalidation message, so the answer lasts until the next one.
 */
bool
stand_in_is_permitted(const PlannedStmt *stand_in)
{
	Note *note = stand_in_note(stand_in);
	uint64 changes = generation_changes();
	ListCell *cell;

	if (likely(note->permitted_as_of == changes && note->permitted_role == GetUserId()))
		return true;
	foreach (cell, stand_in->permInfos)
		if (!may_select(lfirst(cell)))
			return false;
	note->permitted_as_of = changes;
	note->permitted_role = GetUserId();
	return true;
}
