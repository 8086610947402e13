/*
 * partitions.c
 *	  Which of a partitioned table's partitions, present or future, a query depends on.
 *
 * Partitions cannot overlap.  So if those that a query's conditions select leave
 * no gap within the conditions, no other can come to matter unless one of them
 * goes first, and the query depends on just these.  Otherwise it also depends on
 * what borders on each such gap between ranges, or else on the table's whole list.
 * To find the gaps we have the planner prune, and pretend that they are partitions.
 *
 * The server gives each partition's scan all of the table's conditions, so any
 * one scan will tell us them.  Leaving a condition out is always safe.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/pathnodes.h"
#include "parser/parsetree.h"
#include "partitioning/partbounds.h"
#include "partitioning/partdesc.h"
#include "partitioning/partprune.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/partcache.h"
#include "utils/rel.h"

#include "track/catalog/plans.h"
#include "track/read/partition_quals.h"
#include "track/read/partitions.h"
#include "track/read/record.h"

/* A plan's range table as a forest.  The arrays go by range table index. */
typedef struct Family
{
	QueryDesc *query;
	Index *parent;	 /* 0 unless the planner added it as a partition */
	List **children; /* of indexes */
	Scan **scan;	 /* of a topmost table: the first that we saw of any of its partitions */
} Family;

static RangeTblEntry *
entry_at(const PlannedStmt *plan, Index index)
{
	return rt_fetch(index, plan->rtable);
}

static bool
is_partitioned(const RangeTblEntry *entry)
{
	return entry->rtekind == RTE_RELATION && entry->relkind == RELKIND_PARTITIONED_TABLE;
}

/* The range table's indexes of what the planner added as partitions. */
Bitmapset *
plan_partitions(const PlannedStmt *plan)
{
	Bitmapset *partitions = NULL;
	ListCell *cell;

	foreach (cell, plan->appendRelations)
	{
		AppendRelInfo *link = lfirst(cell);

		if (is_partitioned(entry_at(plan, link->parent_relid)))
			partitions = bms_add_member(partitions, (int) link->child_relid);
	}
	return partitions;
}

static bool
find_scans(PlanState *node, Family *family)
{
	if (scan_has_partition_quals(node->plan))
	{
		Index top = ((Scan *) node->plan)->scanrelid;

		while (family->parent[top] != 0)
			top = family->parent[top];
		if (family->scan[top] == NULL)
			family->scan[top] = (Scan *) node->plan;
	}
	return planstate_tree_walker(node, find_scans, family);
}

static Family
family_of(QueryDesc *query)
{
	const PlannedStmt *plan = query->plannedstmt;
	int size = list_length(plan->rtable) + 1;
	Family family = {query, palloc0(size * sizeof(Index)), palloc0(size * sizeof(List *)),
					 palloc0(size * sizeof(Scan *))};
	ListCell *cell;

	foreach (cell, plan->appendRelations)
	{
		AppendRelInfo *link = lfirst(cell);

		if (!is_partitioned(entry_at(plan, link->parent_relid)))
			continue;
		family.parent[link->child_relid] = link->parent_relid;
		family.children[link->parent_relid] =
			lappend_int(family.children[link->parent_relid], (int) link->child_relid);
	}
	(void) find_scans(query->planstate, &family);
	return family;
}

static List **
key_expressions(PartitionKey key)
{
	List **expressions = palloc(key->partnatts * sizeof(List *));
	int next = 0;

	for (int i = 0; i < key->partnatts; i++)
		expressions[i] = list_make1(
			key->partattrs[i] == 0 ? list_nth(key->partexprs, next++)
								   : makeVar(PARTITION_VARNO, key->partattrs[i], key->parttypid[i],
											 key->parttypmod[i], key->parttypcoll[i], 0));
	return expressions;
}

/* Which of so many partitions, with the given bounds, can have rows that pass? */
static Bitmapset *
prune_bounds(Relation table, PartitionBoundInfo bounds, int count, List *conditions)
{
	PartitionKey key = RelationGetPartitionKey(table);
	PartitionSchemeData scheme = {.strategy = (char) key->strategy,
								  .partnatts = key->partnatts,
								  .partopfamily = key->partopfamily,
								  .partopcintype = key->partopcintype,
								  .partcollation = key->partcollation,
								  .parttyplen = key->parttyplen,
								  .parttypbyval = key->parttypbyval,
								  .partsupfunc = key->partsupfunc};

	return prune_append_rel_partitions(&(RelOptInfo){.type = T_RelOptInfo,
													 .relid = PARTITION_VARNO,
													 .baserestrictinfo = conditions,
													 .part_scheme = &scheme,
													 .nparts = count,
													 .boundinfo = bounds,
													 .partexprs = key_expressions(key)});
}

/* The indexes of the partitions that can have rows which pass.  *gap: can a new one too? */
static Bitmapset *
prune(Relation table, PartitionDesc partitions, List *conditions, bool *gap)
{
	PartitionBoundInfoData bounds;
	int count = partitions->nparts;
	Bitmapset *selected;

	*gap = true;
	if (count == 0)
		return NULL;
	bounds = *partitions->boundinfo;

	/* Hashing knows no default partition, and gets no new ones month by month. */
	if (bounds.strategy == PARTITION_STRATEGY_HASH)
		return prune_bounds(table, &bounds, count, conditions);

	if (!partition_bound_has_default(&bounds))
		bounds.default_index = count++;
	selected = prune_bounds(table, &bounds, count, conditions);
	*gap = bms_is_member(bounds.default_index, selected);
	return bms_del_member(selected, partitions->nparts);
}

/* The roots of the gaps between ranges in which rows would pass.  NIL if others would too. */
static List *
find_gaps(Relation table, PartitionDesc partitions, List *conditions)
{
	const PartitionBoundInfoData *real = partitions->boundinfo;
	int first_gap = partitions->nparts + 1;
	PartitionBoundInfoData bounds;
	Bitmapset *selected;
	List *roots = NIL;

	if (partitions->nparts == 0 || real->strategy != PARTITION_STRATEGY_RANGE || real->ndatums == 0)
		return NIL;
	bounds = *real;
	bounds.default_index = partitions->nparts;
	bounds.indexes = palloc(real->nindexes * sizeof(int));
	for (int i = 0; i < real->nindexes; i++)
		bounds.indexes[i] = real->indexes[i] >= 0 ? real->indexes[i] : first_gap + i;

	selected = prune_bounds(table, &bounds, first_gap + real->nindexes, conditions);
	if (bms_is_member(bounds.default_index, selected))
		return NIL;

	/* No gap borders on another. */
	for (int member = first_gap - 1; (member = bms_next_member(selected, member)) >= 0;)
	{
		int gap = member - first_gap;
		Root *root = palloc(sizeof(Root));

		*root = gap > 0 ? root_of(ROOT_ABOVE, partitions->oids[real->indexes[gap - 1]])
						: root_of(ROOT_BELOW, partitions->oids[real->indexes[1]]);
		roots = lappend(roots, root);
	}
	return roots;
}

/* A partition's index in the range table, or 0 if the plan has left it out. */
static Index
planned_child(const Family *family, Index parent, Oid partition)
{
	ListCell *cell;

	foreach (cell, family->children[parent])
		if (entry_at(family->query->plannedstmt, lfirst_int(cell))->relid == partition)
			return lfirst_int(cell);
	return 0;
}

/* Does the plan have each selected partition, and none that has left? */
static bool
plan_agrees(const Family *family, Index index, PartitionDesc partitions, const Bitmapset *selected)
{
	int planned = 0;

	for (int i = 0; i < partitions->nparts; i++)
	{
		if (planned_child(family, index, partitions->oids[i]) != 0)
			planned++;
		else if (bms_is_member(i, selected))
			return false;
	}
	return planned == list_length(family->children[index]);
}

/* ATTACH PARTITION does not wait for our lock, and a survey sees it before the relcache does. */
static bool
has_gained_partitions(Oid table, PartitionDesc partitions)
{
	return list_length(find_inheritance_children_extended(table, false, NoLock, NULL, NULL)) !=
		   partitions->nparts;
}

/* Depend on the partitions of a table in the plan.  "covered": a root has them all already. */
static void
record_table(const Family *family, Index index, const Scan *scan, bool covered)
{
	Oid oid = entry_at(family->query->plannedstmt, index)->relid;
	Relation table = table_open(oid, AccessShareLock);
	PartitionDesc partitions = RelationGetPartitionDesc(table, false);
	List *conditions = scan != NULL ? partition_quals(family->query, scan, oid) : NIL;
	bool gap;
	Bitmapset *selected = prune(table, partitions, conditions, &gap);
	List *gaps = gap && !covered ? find_gaps(table, partitions, conditions) : NIL;
	ListCell *cell;

	foreach (cell, gaps)
		record_root(recording, *(Root *) lfirst(cell));
	if (gap && !covered && gaps == NIL)
		record_root(recording, root_of(ROOT_PARTITIONS, oid));
	covered |= gap && gaps == NIL;

	/* The roots describe the table as it is now, but the plan may be older. */
	if (((covered || gap) && has_gained_partitions(oid, partitions)) ||
		(relation_may_be_unsettled(oid) && !plan_agrees(family, index, partitions, selected)))
		record_refusal(recording, "the partitions of %s were changed during this transaction",
					   quote_identifier(RelationGetRelationName(table)));

	for (int i = -1; (i = bms_next_member(selected, i)) >= 0;)
	{
		Oid partition = partitions->oids[i];
		Index child = partitions->is_leaf[i] ? 0 : planned_child(family, index, partition);

		if (!covered)
			record_root(recording, root_of(ROOT_PARTITION, partition));
		if (child != 0)
			record_table(family, child, scan, covered);
		else if (!covered && !partitions->is_leaf[i])
			record_root(recording, root_of(ROOT_PARTITIONS, partition));
	}
	table_close(table, NoLock);
}

/* Depend on the partitions of each partitioned table in a query that has been started. */
void
record_partitions(QueryDesc *query)
{
	MemoryContext scratch = NULL;
	MemoryContext context = CurrentMemoryContext;
	Family family = {0};
	ListCell *cell;

	foreach (cell, query->plannedstmt->rtable)
	{
		Index index = foreach_current_index(cell) + 1;

		if (!is_partitioned(lfirst(cell)))
			continue;
		if (scratch == NULL)
		{
			scratch = AllocSetContextCreate(context, "ashmemo partitions", ALLOCSET_DEFAULT_SIZES);
			MemoryContextSwitchTo(scratch);
			family = family_of(query);
		}
		if (family.parent[index] == 0)
			record_table(&family, index, family.scan[index], false);
	}

	MemoryContextSwitchTo(context);
	if (scratch != NULL)
		MemoryContextDelete(scratch);
}
