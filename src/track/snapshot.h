/*
 * snapshot.h
 *	  Snapshots in 64-bit xids, which can be stored and compared years later.
 */
#ifndef ASHMEMO_SNAPSHOT_H
#define ASHMEMO_SNAPSHOT_H

#include "utils/snapshot.h"

#include "base/compat.h"

/* Which committed top-level transactions a snapshot sees.  It never sees its own. */
typedef struct FullSnapshot
{
	uint64 xmin;
	uint64 xmax;
	int running_count;
	const TransactionId *running;
} FullSnapshot;

extern FullSnapshot snapshot_widen(Snapshot snapshot);
extern bool snapshot_sees(const FullSnapshot *snapshot, uint64 xid);
extern bool snapshots_agree(const FullSnapshot *a, const FullSnapshot *b);
extern bool xid_has_committed(uint64 xid);
extern void declare_transaction_harmless(void);

extern HeapTuple snapshot_class_row(Snapshot snapshot, Oid relation);
extern Snapshot snapshot_take_newest(void);
extern Snapshot snapshot_take_active(void);

/* The highest xid that has finished.  Read without a lock, it is as new as our snapshots. */
static inline uint64
xid_latest_completed(void)
{
	return ((volatile FullTransactionId *) &TransamVariables->latestCompletedXid)->value;
}

/* A number that moves whenever a new snapshot would see more. */
static inline uint64
transactions_finished(void)
{
	return *(volatile uint64 *) &TransamVariables->xactCompletionCount;
}

/* The 64-bit form of an xid that is within two billion of another. */
static inline uint64
xid_widen_near(TransactionId xid, uint64 other)
{
	return other + (int32) (xid - (TransactionId) other);
}

static inline uint64
xid_widen(TransactionId xid)
{
	return xid_widen_near(xid, xid_latest_completed());
}

#endif
