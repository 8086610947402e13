/*
 * unnamed.c
 *	  Locking the tables that a view's plan reads and its query does not name.
 *
 * These are partitions, children, and the tables of inlined functions.  The server
 * locks them as it plans, and takes its snapshot afterwards.  A miss is planned
 * under the snapshot, when one may have been reloaded, or dropped and its rows moved.
 * So the reader's statement locks them, and only those: a lock on a partition that
 * the planner prunes would make readers and maintenance wait for each other.
 *
 * We find them by planning, and remember what holds for the next time.  The planner
 * parses a user's function as it inlines it, under the present role, settings and
 * date.  So nothing holds if one can add tables, and only "all" if one can prune them.
 */
#include "postgres.h"

#include "catalog/pg_inherits.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "storage/lmgr.h"
#include "utils/lsyscache.h"

#include "api/view/unnamed.h"
#include "base/generation.h"
#include "cache/kept_plan.h"
#include "track/catalog/builtins.h"

/* What the plan cache expects planning to cost for each relation. */
#define PLANNING_COST (1000 * cpu_operator_cost)

/* If so many values prune nothing, and no other does, we expect none to. */
#define ENOUGH_UNPRUNED 8

/* In list cells, for all that a backend remembers of one part. */
#define MAX_REMEMBERED (256 * 1024)
#define CELLS_AN_ENTRY 16

typedef struct Known
{
	List *relations;
	bool is_pruned;
} Known;

typedef struct PartLocks
{
	GenerationTable by_constants; /* of Known */
	int remembered;
	int unpruned;		/* values for which the plan has all children */
	const Known *whole; /* what those lock */
	bool is_prunable;
} PartLocks;

static PartLocks *
lookup_part(const ViewRequest *request)
{
	static GenerationTable parts = {sizeof(PartKey), GENERATION_LIMIT};
	PartKey key = {request->query_digest, request->part_digest};
	PartLocks *part = generation_recall(&parts, &key);

	if (part != NULL)
		return part;

	part = MemoryContextAllocZero(generation_memory(), sizeof(PartLocks));
	part->by_constants.key_size = sizeof(Digest);
	return generation_remember(&parts, &key, part);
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

/* Is a child or a partition of any of these relations not among them? */
static bool
lacks_child(const List *relations)
{
	ListCell *cell;
	ListCell *child;

	foreach (cell, relations)
		foreach (child, find_inheritance_children(lfirst_oid(cell), NoLock))
			if (!list_member_oid(relations, lfirst_oid(child)))
				return true;
	return false;
}

/* The reader's plan must be made anew whenever this one would be. */
static Known
lock_by_planning(const ViewRequest *request, ParamListInfo constants, PlannerGlobal *reader)
{
	PlannedStmt *plan = plan_afresh(request_query(request), constants);
	List *relations = NIL;
	ListCell *cell;

	reader->invalItems = list_concat(reader->invalItems, plan->invalItems);
	reader->dependsOnRole |= plan->dependsOnRole;
	foreach (cell, plan->rtable)
	{
		Oid relation = lfirst_node(RangeTblEntry, cell)->relid;

		if (OidIsValid(relation) && !list_member_oid(request->relations, relation))
			relations = lappend_oid(relations, relation);
	}
	list_sort(relations, list_oid_cmp);
	list_deduplicate_oid(relations);
	return (Known){relations, lacks_child(list_concat_copy(request->relations, relations))};
}

static void
remember(PartLocks *part, const Digest *constants, Known found)
{
	MemoryContext context = MemoryContextSwitchTo(generation_memory());
	Known *known = palloc(sizeof(Known));

	*known = (Known){list_copy(found.relations), found.is_pruned};
	(void) generation_remember(&part->by_constants, constants, known);
	if (!found.is_pruned && ++part->unpruned == ENOUGH_UNPRUNED)
		part->whole = known;
	part->remembered += CELLS_AN_ENTRY + list_length(found.relations);
	if (part->remembered > MAX_REMEMBERED)
		generation_end();
	MemoryContextSwitchTo(context);
}

/* Take all of the locks without waiting, or none. */
static bool
lock_if_free(const List *relations)
{
	int taken = 0;

	while (taken < list_length(relations) &&
		   ConditionalLockRelationOid(list_nth_oid(relations, taken), AccessShareLock))
		taken++;
	if (taken == list_length(relations))
		return true;
	while (taken > 0)
		UnlockRelationOid(list_nth_oid(relations, --taken), AccessShareLock);
	return false;
}

/* Whether a lock is worth waiting for is left to the planner. */
static Known
lock_children(const ViewRequest *request, ParamListInfo constants, PlannerGlobal *reader)
{
	Digest digest = digest_of_constants(constants);
	const Known *known;
	uint64 generation;
	PartLocks *part;
	Known found;

	generation_refresh();
	generation = current_generation;
	part = lookup_part(request);
	known = generation_recall(&part->by_constants, &digest);
	if (known == NULL && !part->is_prunable)
		known = part->whole;
	if (known != NULL && lock_if_free(known->relations) && generation_lasts())
		return (Known){list_copy(known->relations), known->is_pruned};

	found = lock_by_planning(request, constants, reader);
	if (generation != current_generation || !generation_lasts())
		return found;
	part->is_prunable |= found.is_pruned;
	if (!found.is_pruned ||
		!(request->runs_readers_code || calls_users_function((Node *) request->query, NULL)))
		remember(part, &digest, found);
	return found;
}

/* Lock them for a site's request with these expressions as its values, and note them in it. */
void
unnamed_lock(Site *site, ViewRequest *request, const List *values, PlannerGlobal *reader)
{
	Known locked;

	if (site->inlines)
		locked = lock_by_planning(request, constants_among(values), reader);
	else if (site->has_children)
		locked = lock_children(request, constants_among(values), reader);
	else
		return;
	request->unnamed = locked.relations;
	for (int i = 0; i < list_length(values); i++)
		request->is_pruned |= locked.is_pruned && IsA(list_nth(values, i), Const);
	site->unnamed = list_concat(site->unnamed, locked.relations);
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
