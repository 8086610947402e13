/*
 * premises.c
 *	  Whether what the planner knows of a table is true under an older snapshot.
 *
 * A unique index and a constraint hold only for the rows that were alive when they were
 * declared, and an index may lack rows that a standby's snapshot still sees.  The
 * planner relies on them all the same.  That wrong answer is the server's own, and
 * passes with the snapshot.  In an entry, or in totals built on it, it would last.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_attribute.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_index.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "track/catalog/plans.h"
#include "track/catalog/premises.h"
#include "track/snapshot.h"

/* What our own transaction has declared was checked against the rows of its day, too. */
static bool
sees_row(Snapshot snapshot, HeapTuple row)
{
	TransactionId writer = HeapTupleHeaderGetXmin(row->t_data);

	if (!TransactionIdIsNormal(writer))
		return true;
	if (TransactionIdIsCurrentTransactionId(writer))
		return !IsolationUsesXactSnapshot();
	return xid_widen(writer) > xid_latest_completed() || !XidInMVCCSnapshot(writer, snapshot);
}

/* REINDEX shows in pg_class alone. */
static bool
sees_index(Snapshot snapshot, HeapTuple row)
{
	HeapTuple class_row =
		SearchSysCache1(RELOID, ObjectIdGetDatum(((Form_pg_index) GETSTRUCT(row))->indexrelid));
	bool sees;

	if (class_row == NULL)
		return false;
	sees = sees_row(snapshot, row) && sees_row(snapshot, class_row);
	ReleaseSysCache(class_row);
	return sees;
}

/* A catalog with some rows for each relation. */
typedef struct Premises
{
	Oid catalog;
	Oid index;
	AttrNumber relation_column;
	bool (*is_seen)(Snapshot snapshot, HeapTuple row);
} Premises;

static bool
sees_all(Snapshot snapshot, Oid relation, const Premises *premises)
{
	Relation catalog = table_open(premises->catalog, AccessShareLock);
	bool sees = true;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;

	ScanKeyInit(&key, premises->relation_column, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(relation));
	scan = systable_beginscan(catalog, premises->index, true, NULL, 1, &key);
	while (sees && (row = systable_getnext(scan)) != NULL)
		sees = premises->is_seen(snapshot, row);
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return sees;
}

/* Does a snapshot of this transaction see a table's present indexes, columns and constraints? */
bool
snapshot_sees_premises(Snapshot snapshot, Oid relation)
{
	static const Premises indexes = {IndexRelationId, IndexIndrelidIndexId, Anum_pg_index_indrelid,
									 sees_index};
	static const Premises columns = {AttributeRelationId, AttributeRelidNumIndexId,
									 Anum_pg_attribute_attrelid, sees_row};
	static const Premises constraints = {ConstraintRelationId, ConstraintRelidTypidNameIndexId,
										 Anum_pg_constraint_conrelid, sees_row};

	/* Only an imported snapshot can be older than a change of which no message has come. */
	if (!IsolationUsesXactSnapshot() && !relation_may_be_unsettled(relation))
		return true;
	return sees_all(snapshot, relation, &indexes) && sees_all(snapshot, relation, &columns) &&
		   sees_all(snapshot, relation, &constraints);
}
