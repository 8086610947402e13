/*
 * proof.h
 *	  The rule by which an entry is still right.
 */
#ifndef ASHMEMO_PROOF_H
#define ASHMEMO_PROOF_H

#include "access/xact.h"

#include "track/catalog/survey.h"
#include "track/log/replay.h"
#include "track/own_writes.h"
#include "track/proof_format.h"
#include "track/relevance.h"

typedef enum Verdict
{
	VERDICT_HOLDS,
	VERDICT_AHEAD,	   /* it saw a change that this reader does not see */
	VERDICT_OWN_WRITE, /* a write of this transaction matters to it */
	VERDICT_REDEFINED, /* a definition, grant or watch is not what it was */
	VERDICT_PRUNED,	   /* the log no longer reaches back far enough */
	VERDICT_CHANGED,   /* these four follow DepKind: a change that it missed was logged */
	VERDICT_MANUAL,
	VERDICT_TAG,
	VERDICT_CLEARED
} Verdict;

/* For VERDICT_CHANGED, if a table's rows are the cause. */
typedef struct Ending
{
	Oid relation;
	TimestampTz exact_at; /* the entry still was; 0 without PROOF_OUTLIVES_CHANGES */
} Ending;

extern Verdict proof_check_log(const Proof *proof, uint64 *proven, Snapshot reader, Snapshot view,
							   Ending *ending);
extern bool snapshot_sees_tables(Snapshot snapshot, const ProofTables *tables, uint64 *highest);
extern Oid proof_log_file(void);
extern bool proof_suits_snapshot(const Proof *proof, Snapshot reader);
extern uint64 fingerprint_of(const Scope *scope, const Root *roots, int root_count,
							 const ProofTables *tables);
extern Verdict proof_check_catalog(const Proof *proof, Scope *scope);
extern bool proof_missed_new_log(const Proof *proof);

/* Has a change been logged that ends the entry for every later reader? */
static inline bool
verdict_is_final(Verdict verdict)
{
	return verdict >= VERDICT_CHANGED;
}

/* Can shared memory alone tell that nothing that matters was logged from this xid on? */
static inline bool
proof_undisturbed_since(const Proof *proof, uint64 from, uint64 floor)
{
	const ProofTables *tables;

	/* Without the filter, only if no transaction at all could have. */
	if (from < floor)
		return xid_latest_completed() < from && !TransactionIdIsValid(GetTopTransactionIdIfAny());
	if (filter_clears_all(from))
		return true;

	for (int i = 0; i < proof->key_count; i++)
		if (!filter_clears(proof->keys[i], from))
			return false;
	tables = proof_tables(proof);
	foreach_read (read, tables)
	{
		if (read_last_change(read, from) != 0)
			return false;
	}
	return true;
}

#endif
