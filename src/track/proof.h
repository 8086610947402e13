/*
 * proof.h
 *	  What an entry keeps to show that it is still right, and the check of it.
 */
#ifndef ASHMEMO_PROOF_H
#define ASHMEMO_PROOF_H

#include "access/xact.h"

#include "track/catalog/root.h"
#include "track/catalog/survey.h"
#include "track/log/filter.h"
#include "track/snapshot.h"

#define PROOF_EXACT 0x01		   /* has data keys, so the reader's snapshot matters */
#define PROOF_NEWER_SNAPSHOTS 0x02 /* the computation took snapshots of its own */
#define PROOF_STORED_VALUE 0x04	   /* of memo_set, not of a computation */
#define PROOF_READ_NAMED_KEY 0x08  /* some of its data keys may be of no table */

/* Flat, and stored as it is.  The keys are followed by roots, running xids and settings. */
typedef struct Proof
{
	uint64 xmin;
	union
	{
		uint64 fingerprint; /* of the roots */
		uint64 setter;		/* PROOF_STORED_VALUE: its transaction */
	};
	int64 bound; /* a fold's last position, or else the last invalidation; see row_concerns() */
	uint32 xmax_offset;
	uint16 flags;
	uint16 key_count;
	uint16 bounded_count; /* the first keys, to which the bound applies */
	uint16 root_count;
	uint16 running_count;
	uint16 settings_size; /* names of settings, each ending in a zero byte */
	DepKey keys[FLEXIBLE_ARRAY_MEMBER];
} Proof;

typedef struct ProofParts
{
	FullSnapshot snapshot;
	uint64 fingerprint;
	int64 bound;
	uint16 flags;
	KeySet bounded_keys;
	KeySet keys;
	int root_count;
	Root *roots;
	List *settings;
} ProofParts;

typedef enum Verdict
{
	VERDICT_HOLDS,
	VERDICT_AHEAD,	   /* it saw a change that this reader does not see */
	VERDICT_OWN_WRITE, /* this transaction wrote to a table that it read */
	VERDICT_REDEFINED, /* a definition, grant or watch is not what it was */
	VERDICT_PRUNED,	   /* the log no longer reaches back far enough */
	VERDICT_CHANGED,   /* these four follow DepKind: a key that it missed was logged */
	VERDICT_MANUAL,
	VERDICT_TAG,
	VERDICT_CLEARED
} Verdict;

extern Proof *proof_build(const ProofParts *parts);
extern bool proof_is_well_formed(const Proof *proof, Size size);
extern FullSnapshot proof_snapshot(const Proof *proof);
extern List *proof_settings(const Proof *proof);
extern uint64 fingerprint_start(const Scope *scope);
extern uint64 fingerprint_add(uint64 fingerprint, uint64 digest);

extern Verdict proof_check_log(const Proof *proof, uint64 *proven, Snapshot reader, Snapshot view);
extern Verdict proof_check_catalog(const Proof *proof, Scope *scope);
extern Oid proof_own_write(const Proof *proof);
extern bool relation_written_by_me(Oid relation);

static inline const Root *
proof_roots(const Proof *proof)
{
	return (const Root *) (proof->keys + proof->key_count);
}

static inline Size
proof_size(const Proof *proof)
{
	return offsetof(Proof, keys) + proof->key_count * sizeof(DepKey) +
		   proof->root_count * sizeof(Root) + proof->running_count * sizeof(TransactionId) +
		   proof->settings_size;
}

/* Has a key been logged that ends the entry for every later reader? */
static inline bool
verdict_is_final(Verdict verdict)
{
	return verdict >= VERDICT_CHANGED;
}

/* Can shared memory alone tell that none of the keys was logged from this xid on? */
static inline bool
proof_undisturbed_since(const Proof *proof, uint64 from, uint64 floor)
{
	/* Without the filter, only if no transaction at all could have. */
	if (from < floor)
		return xid_latest_completed() < from && !TransactionIdIsValid(GetTopTransactionIdIfAny());
	if (filter_clears_all(from))
		return true;
	for (int i = 0; i < proof->key_count; i++)
		if (!filter_clears(proof->keys[i], from))
			return false;
	return true;
}

#endif
