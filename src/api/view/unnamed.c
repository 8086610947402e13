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

#include "catalog/namespace.h"
#include "catalog/pg_inherits.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "storage/lmgr.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"

#include "api/view/unnamed.h"
#include "base/generation.h"
#include "cache/kept_plan.h"

/* What the plan cache expects planning to cost for each relation. */
#define PLANNING_COST (1000 * cpu_operator_cost)

/* After so many values in a row that prune nothing, we expect none to. */
#define ENOUGH_UNPRUNED 8

/* In list cells, for all that a backend remembers of one part. */
#define MAX_REMEMBERED (256 * 1024)
#define CELLS_AN_ENTRY 16

/* An inlined function's names and policies are resolved as it is planned. */
typedef struct PartKey
{
	Digest query;
	Digest part;
	uint64 circumstances;
} PartKey;

typedef struct Known
{
	List *relations;
} Known;

typedef struct PartLocks
{
	GenerationTable by_constants; /* of Known */
	int remembered;
	int unpruned_runs;
	const Known *last;
} PartLocks;

static PartLocks *
lookup_part(const ViewRequest *request)
{
	static GenerationTable parts = {sizeof(PartKey), GENERATION_LIMIT};
	PartKey key = {request->query_digest, request->part_digest, mix(GetUserId(), row_security)};
	PartLocks *part;
	ListCell *cell;

	foreach (cell, fetch_search_path(true))
		key.circumstances = mix(key.circumstances, lfirst_oid(cell));
	part = generation_recall(&parts, &key);
	if (part != NULL)
		return part;

	part = MemoryContextAllocZero(generation_memory(), sizeof(PartLocks));
	part->by_constants.key_size = sizeof(Digest);
	return generation_remember(&parts, &key, part);
}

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
unnamed_in(const PlannedStmt *plan, const ViewRequest *request)
{
	List *relations = NIL;
	ListCell *cell;

	foreach (cell, plan->rtable)
	{
		Oid relation = lfirst_node(RangeTblEntry, cell)->relid;

		if (OidIsValid(relation) && !list_member_oid(request->relations, relation))
			relations = lappend_oid(relations, relation);
	}
	list_sort(relations, list_oid_cmp);
	list_deduplicate_oid(relations);
	return relations;
}

/* Has the planner left out a child or a partition? */
static bool
is_pruned(const PlannedStmt *plan, const List *unnamed, const List *named)
{
	ListCell *cell;
	ListCell *child;

	foreach (cell, plan->rtable)
	{
		const RangeTblEntry *table = lfirst(cell);

		if (table->rtekind != RTE_RELATION || !table->inh)
			continue;
		foreach (child, find_inheritance_children(table->relid, NoLock))
			if (!list_member_oid(unnamed, lfirst_oid(child)) &&
				!list_member_oid(named, lfirst_oid(child)))
				return true;
	}
	return false;
}

static void
remember(PartLocks *part, const Digest *constants, const List *relations, bool pruned)
{
	MemoryContext context = MemoryContextSwitchTo(generation_memory());
	Known *known = palloc(sizeof(Known));

	known->relations = list_copy(relations);
	part->last = generation_remember(&part->by_constants, constants, known);
	part->unpruned_runs = pruned ? 0 : part->unpruned_runs + 1;
	part->remembered += CELLS_AN_ENTRY + list_length(relations);
	if (part->remembered > MAX_REMEMBERED)
		generation_end();
	MemoryContextSwitchTo(context);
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
	ParamListInfo constants = constants_among(values);
	Digest digest = digest_of_constants(constants);
	const Known *known;
	PlannedStmt *plan;
	List *relations;
	uint64 generation;
	PartLocks *part;

	generation_refresh();
	generation = current_generation;
	part = lookup_part(request);
	known = part->unpruned_runs >= ENOUGH_UNPRUNED
				? part->last
				: generation_recall(&part->by_constants, &digest);
	if (known != NULL && lock_known(known->relations))
		return list_copy(known->relations);

	plan = plan_afresh(request_query(request), constants);
	relations = unnamed_in(plan, request);
	if (generation == current_generation && generation_lasts())
		remember(part, &digest, relations, is_pruned(plan, relations, request->relations));
	return relations;
}

/* Have a plan lock them each time that it is used, and be made anew if one changes. */
void
unnamed_add_to_plan(PlannedStmt *plan, const List *relations)
{
	ListCell *cell;

	/* Each costs more than planning does, so that a prepared statement prefers plans that prune. */
	plan->planTree->total_cost +=
		PLANNING_COST * (list_length(plan->rtable) + 3) * list_length(relations);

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
}
