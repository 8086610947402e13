/*
 * snapshot.c
 *	  Snapshots in 64-bit xids, which can be stored and compared years later.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_class.h"
#include "storage/lwlock.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"

#include "base/schema.h"
#include "base/shared.h"
#include "track/snapshot.h"

StaticAssertDecl(SIZEOF_VOID_P == 8, "ashmemo reads 64-bit values without a lock");

FullSnapshot
snapshot_widen(Snapshot snapshot)
{
	/* A snapshot taken during recovery keeps all of its running xids in subxip. */
	int count = snapshot->takenDuringRecovery ? snapshot->subxcnt : (int) snapshot->xcnt;
	const TransactionId *others = snapshot->takenDuringRecovery ? snapshot->subxip : snapshot->xip;
	TransactionId *running = palloc((count + 1) * sizeof(TransactionId));
	TransactionId own = GetTopTransactionIdIfAny();

	for (int i = 0; i < count; i++)
		running[i] = others[i];

	/* A snapshot leaves out its own xid, whose later writes it has not seen either. */
	if (TransactionIdIsValid(own) && TransactionIdPrecedes(own, snapshot->xmax))
		running[count++] = own;

	return (FullSnapshot){xid_widen(snapshot->xmin), xid_widen(snapshot->xmax), count, running};
}

/* Does the snapshot see this transaction, given that it committed? */
bool
snapshot_sees(const FullSnapshot *snapshot, uint64 xid)
{
	if (xid < snapshot->xmin)
		return true;
	if (xid >= snapshot->xmax)
		return false;
	for (int i = 0; i < snapshot->running_count; i++)
		if (snapshot->running[i] == (TransactionId) xid)
			return false;
	return true;
}

/*
 * Does the commit log still have a transaction, and say this of it?  A standby
 * truncates the log before it learns of a new oldestXid.
 */
static bool
commit_log_says(uint64 xid, bool committed)
{
	bool says;

	LWLockAcquire(XactTruncationLock, LW_SHARED);
	says = xid >= xid_widen(TransamVariables->oldestClogXid) &&
		   TransactionIdDidCommit((TransactionId) xid) == committed;
	LWLockRelease(XactTruncationLock);
	return says;
}

/* False also if that is no longer known. */
bool
xid_has_committed(uint64 xid)
{
	return commit_log_says(xid, true);
}

/* Say that the current transaction, one of our workers', writes none of the users' data. */
void
declare_transaction_harmless(void)
{
	uint64 xid = U64FromFullTransactionId(GetTopFullTransactionId());

	if (shared_attach())
		pg_atomic_write_u64(&shared->harmless_xids[xid % HARMLESS_XIDS], xid);
}

static bool
agree_on(const FullSnapshot *a, const FullSnapshot *b, uint64 xid)
{
	TransactionId narrow = (TransactionId) xid;

	if (snapshot_sees(a, xid) == snapshot_sees(b, xid) || !TransactionIdIsNormal(narrow) ||
		pg_atomic_read_u64(&shared->harmless_xids[xid % HARMLESS_XIDS]) == xid)
		return true;
	return commit_log_says(xid, false);
}

static bool
agree_on_running(const FullSnapshot *a, const FullSnapshot *b)
{
	for (int i = 0; i < a->running_count; i++)
		if (!agree_on(a, b, xid_widen_near(a->running[i], a->xmin)))
			return false;
	return true;
}

/*
 * Do two snapshots show the same data, because only our own workers committed
 * between them?  That lets a result stand although its watch came after it.
 */
bool
snapshots_agree(const FullSnapshot *a, const FullSnapshot *b)
{
	uint64 from = Min(a->xmax, b->xmax);
	uint64 to = Max(a->xmax, b->xmax);

	if (to - from > HARMLESS_XIDS || !shared_attach())
		return false;
	for (uint64 xid = from; xid < to; xid++)
		if (!agree_on(a, b, xid))
			return false;
	return agree_on_running(a, b) && agree_on_running(b, a);
}

/*
 * The two functions below return a registered snapshot that also sees all that
 * this transaction has written so far.  Give it back with UnregisterSnapshot().
 */
static Snapshot
take_copy(Snapshot original)
{
	SnapshotData copy = *original;

	copy.curcid = InvalidCommandId;
	copy.copied = false;
	return RegisterSnapshot(&copy);
}

/* Everything committed by now.  Unlike GetLatestSnapshot(), this works in parallel mode. */
Snapshot
snapshot_take_newest(void)
{
	return take_copy(GetNonHistoricCatalogSnapshot(schema_get()->changes));
}

Snapshot
snapshot_take_active(void)
{
	return take_copy(GetActiveSnapshot());
}

/* A copy of a relation's row in pg_class, or NULL.  Without a snapshot, the present row. */
HeapTuple
snapshot_class_row(Snapshot snapshot, Oid relation)
{
	Relation catalog = table_open(RelationRelationId, AccessShareLock);
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;

	ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(relation));
	scan = systable_beginscan(catalog, ClassOidIndexId, true, snapshot, 1, &key);
	row = heap_copytuple(systable_getnext(scan));
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return row;
}
