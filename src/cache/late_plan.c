/*
 * late_plan.c
 *	  What can go wrong with a plan that is made after its snapshot was taken.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "cache/late_plan.h"
#include "track/catalog/plans.h"
#include "track/snapshot.h"

/* Has a table been given another file since the active snapshot? */
static bool
has_newer_storage(Oid relation)
{
	Relation table = table_open(relation, AccessShareLock);
	HeapTuple row = snapshot_class_row(GetActiveSnapshot(), relation);
	bool is_newer =
		row != NULL && ((Form_pg_class) GETSTRUCT(row))->relfilenode != table->rd_rel->relfilenode;

	table_close(table, NoLock);
	return is_newer;
}

/* Has a table been rid of a child or a partition that the active snapshot still sees? */
static bool
has_lost_child(Oid parent)
{
	Relation catalog = table_open(InheritsRelationId, AccessShareLock);
	bool has_lost = false;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;

	ScanKeyInit(&key, Anum_pg_inherits_inhparent, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(parent));
	scan = systable_beginscan(catalog, InheritsParentIndexId, true, GetActiveSnapshot(), 1, &key);
	while (!has_lost && (row = systable_getnext(scan)) != NULL)
		has_lost = (row->t_data->t_infomask & HEAP_XMAX_INVALID) == 0 &&
				   !HEAP_XMAX_IS_LOCKED_ONLY(row->t_data->t_infomask) &&
				   TransactionIdDidCommit(HeapTupleHeaderGetUpdateXid(row->t_data));
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return has_lost;
}

/* Its rows may have been moved to where that snapshot does not see them. */
bool
plan_lacks_child(const PlannedStmt *plan)
{
	ListCell *cell;

	foreach (cell, plan->rtable)
	{
		const RangeTblEntry *table = lfirst(cell);

		/* Unlike a partition, a child is dropped without a lock on its parent or a message. */
		if (OidIsValid(table->relid) &&
			(relation_may_be_unsettled(table->relid) ||
			 (table->relkind == RELKIND_RELATION && has_subclass(table->relid))) &&
			has_lost_child(table->relid))
			return true;
	}
	return false;
}

/*
 * The server locks a statement's partitions before it takes the snapshot, and we
 * plan after that.  One that was truncated and loaded in between looks empty.
 */
bool
plan_outruns_snapshot(const PlannedStmt *plan)
{
	ListCell *cell;

	foreach (cell, plan->relationOids)
		if (relation_may_be_unsettled(lfirst_oid(cell)) && has_superclass(lfirst_oid(cell)) &&
			has_newer_storage(lfirst_oid(cell)))
			return true;
	return plan_lacks_child(plan);
}
