/*
 * unnamed.c
 *	  Locking the tables that a view's plan reads and its query does not name.
 *
 * These are partitions, children, and the tables of inlined functions.  The server
 * locks them as it plans, and takes its snapshot afterwards.  A miss is planned
 * under the snapshot, when one may have been reloaded, or dropped and its rows moved.
 * So the reader's statement locks them, and only those: a lock on a partition that
 * the planner prunes would make readers and maintenance wait for each other.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "storage/lmgr.h"
#include "utils/lsyscache.h"

#include "api/view/unnamed.h"
#include "base/generation.h"
#include "cache/kept_plan.h"

/* What the plan cache expects planning to cost for each relation. */
#define PLANNING_COST (1000 * cpu_operator_cost)

typedef struct UnnamedKey
{
	Digest query;
	Digest part;
	Digest constants;
} UnnamedKey;

/* The values that stay the same for as long as the reader's plan does.  The rest have no type. */
static ParamListInfo
constants_among(const List *values)
{
	ParamListInfo constants = makeParamList(list_length(values));

	for (int i = 0; i < list_length(values); i++)
	{
		const Const *value = list_nth(values, i);

		constants->params[i] = (ParamExternData){.isnull = true};
		if (IsA(value, Const))
			constants->params[i] = (ParamExternData){value->constvalue, value->constisnull,
													 PARAM_FLAG_CONST, value->consttype};
	}
	return constants;
}

static Digest
digest_of_constants(ParamListInfo constants)
{
	Size size = EstimateParamListSpace(constants);
	char *image = palloc(size);
	char *end = image;

	SerializeParamList(constants, &end);
	return digest_of(image, end - image);
}

static List *
find_by_planning(const ViewRequest *request, ParamListInfo constants)
{
	PlannedStmt *plan = plan_afresh(request_query(request), constants);
	List *relations = NIL;
	ListCell *cell;

	foreach (cell, plan->rtable)
	{
		Oid relation = lfirst_node(RangeTblEntry, cell)->relid;

		if (OidIsValid(relation) && !list_member_oid(request->relations, relation))
			relations = lappend_oid(relations, relation);
	}
	return relations;
}

/* False if the catalog has changed meanwhile. */
static bool
lock_known(const List *relations)
{
	uint64 changes = generation_changes();
	ListCell *cell;

	foreach (cell, relations)
		LockRelationOid(lfirst_oid(cell), AccessShareLock);
	return changes == generation_changes();
}

/* Lock them for a request with these expressions as its values, and return their OIDs. */
List *
unnamed_lock(const ViewRequest *request, const List *values)
{
	static GenerationTable known = {sizeof(UnnamedKey), GENERATION_LIMIT};
	ParamListInfo constants = constants_among(values);
	UnnamedKey key = {request->query_digest, request->part_digest, digest_of_constants(constants)};
	MemoryContext context;
	List *relations;
	uint64 changes;
	List **kept;

	generation_refresh();
	kept = generation_recall(&known, &key);
	if (kept != NULL && lock_known(*kept))
		return list_copy(*kept);

	changes = generation_changes();
	relations = find_by_planning(request, constants);
	if (changes != generation_changes())
		return relations;

	context = MemoryContextSwitchTo(generation_memory());
	kept = generation_remember(&known, &key, palloc(sizeof(List *)));
	*kept = list_copy(relations);
	MemoryContextSwitchTo(context);
	return relations;
}

/* Have a plan lock them each time that it is used, and be made anew if one changes. */
void
unnamed_add_to_plan(PlannedStmt *plan, const List *relations)
{
	ListCell *cell;

	foreach (cell, relations)
	{
		RangeTblEntry *entry = makeNode(RangeTblEntry);

		entry->rtekind = RTE_RELATION;
		entry->relid = lfirst_oid(cell);
		entry->relkind = get_rel_relkind(entry->relid);
		entry->rellockmode = AccessShareLock;
		entry->eref = makeAlias("unnamed", NIL);
		plan->rtable = lappend(plan->rtable, entry);
		plan->relationOids = lappend_oid(plan->relationOids, entry->relid);
	}

	/* As for the plain view, a prepared statement then prefers the plans that prune many. */
	plan->planTree->total_cost += PLANNING_COST * list_length(relations);
}
