/*
 * proof.c
 *	  What an entry keeps to show that it is still right, and the check of it.
 *
 * An entry computed under snapshot S holds for a reader with snapshot R if
 *
 *	- no logged change to one of its data keys is visible in just one of them,
 *	- no committed invalidation on one of its other keys is unseen by S,
 *	- the reader's catalog gives its roots the fingerprint that it keeps, and
 *	- the reader has not itself written to a table that it read.
 *
 * Beside the proof, its holder keeps "proven": an xid below which S is known
 * to see every change to the keys.  It starts at S.xmin and rises with each
 * check, so that old entries need only the recent part of the log.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

#include "base/digest.h"
#include "base/schema.h"
#include "track/log/changelog.h"
#include "track/proof.h"

static char *
append(char *position, const void *data, Size size)
{
	if (size > 0)
		memcpy(position, data, size);
	return position + size;
}

/* NULL if a part is too large for the format. */
Proof *
proof_build(const ProofParts *parts)
{
	int key_count = parts->bounded_keys.count + parts->keys.count;
	Size settings_size = 0;
	ListCell *cell;
	Proof head;
	Proof *proof;
	char *position;

	foreach (cell, parts->settings)
		settings_size += strlen(lfirst(cell)) + 1;
	if (key_count > PG_UINT16_MAX || parts->root_count > PG_UINT16_MAX ||
		parts->snapshot.running_count > PG_UINT16_MAX || settings_size > PG_UINT16_MAX)
		return NULL;

	head = (Proof){.xmin = parts->snapshot.xmin,
				   .fingerprint = parts->fingerprint,
				   .bound = parts->bound,
				   .xmax_offset = (uint32) (parts->snapshot.xmax - parts->snapshot.xmin),
				   .flags = parts->flags,
				   .key_count = key_count,
				   .bounded_count = parts->bounded_keys.count,
				   .root_count = parts->root_count,
				   .running_count = parts->snapshot.running_count,
				   .settings_size = settings_size};
	proof = palloc(proof_size(&head));

	position = append((char *) proof, &head, offsetof(Proof, keys));
	position = append(position, parts->bounded_keys.keys, head.bounded_count * sizeof(DepKey));
	position = append(position, parts->keys.keys, parts->keys.count * sizeof(DepKey));
	position = append(position, parts->roots, head.root_count * sizeof(Root));
	position =
		append(position, parts->snapshot.running, head.running_count * sizeof(TransactionId));
	foreach (cell, parts->settings)
		position = append(position, lfirst(cell), strlen(lfirst(cell)) + 1);
	return proof;
}

/* Is it safe to read these bytes as a proof? */
bool
proof_is_well_formed(const Proof *proof, Size size)
{
	return size >= offsetof(Proof, keys) && proof_size(proof) == size &&
		   proof->bounded_count <= proof->key_count &&
		   (proof->settings_size == 0 || ((const char *) proof)[size - 1] == '\0');
}

/* The snapshot that the entry was computed under.  It points into the proof. */
FullSnapshot
proof_snapshot(const Proof *proof)
{
	return (FullSnapshot){proof->xmin, proof->xmin + proof->xmax_offset, proof->running_count,
						  (const TransactionId *) (proof_roots(proof) + proof->root_count)};
}

/* The settings that the computation read.  The names point into the proof. */
List *
proof_settings(const Proof *proof)
{
	const char *end = (const char *) proof + proof_size(proof);
	List *names = NIL;

	for (const char *name = end - proof->settings_size; name < end; name += strlen(name) + 1)
		names = lappend(names, unconstify(char *, name));
	return names;
}

/* Can this log row, of the proof's nth key, bear on the entry at all? */
static bool
row_concerns(const Proof *proof, int n, uint64 xid, int64 mark)
{
	/* A value outlives the invalidations that its own transaction made before storing it. */
	if ((proof->flags & PROOF_STORED_VALUE) != 0)
		return xid != proof->setter || mark > proof->bound;

	/* A fold's snapshot does not depend on the events behind it. */
	if (proof->bounded_count > 0)
		return n >= proof->bounded_count || mark <= proof->bound;

	/* What we computed after an invalidation of our own serves us until that invalidation commits.
	 */
	return depkey_kind(proof->keys[n]) == DEP_DATA || mark > proof->bound ||
		   mark >> 32 != proof->bound >> 32 ||
		   xid != U64FromFullTransactionId(GetTopFullTransactionIdIfAny());
}

/* Compare two snapshots on the rows of the nth key.  reader is NULL for "the newest". */
static Verdict
check_key(LogReader *log, const Proof *proof, int n, uint64 from, const FullSnapshot *reader)
{
	DepKind kind = depkey_kind(proof->keys[n]);
	FullSnapshot computed = proof_snapshot(proof);
	bool newest_counts =
		reader == NULL || kind != DEP_DATA ||
		((proof->flags & PROOF_NEWER_SNAPSHOTS) != 0 && !IsolationUsesXactSnapshot());
	Verdict verdict = VERDICT_HOLDS;
	uint64 xid;
	int64 mark;

	changelog_seek(log, proof->keys[n], from);
	while (changelog_next(log, &xid, &mark))
	{
		if (!row_concerns(proof, n, xid, mark))
			continue;
		if (!snapshot_sees(&computed, xid))
		{
			if (newest_counts || snapshot_sees(reader, xid))
				return (Verdict) (VERDICT_CHANGED + kind);
		}
		else if (reader != NULL && kind == DEP_DATA && !snapshot_sees(reader, xid))
			verdict = VERDICT_AHEAD;
	}
	return verdict;
}

static Verdict
probe_keys(const Proof *proof, uint64 from, uint64 floor, const FullSnapshot *reader, Snapshot view)
{
	Verdict verdict = VERDICT_HOLDS;
	LogReader log;

	changelog_open(&log, view);
	for (int n = 0; n < proof->key_count && !verdict_is_final(verdict); n++)
		if (from < floor || !filter_clears(proof->keys[n], from))
		{
			Verdict found = check_key(&log, proof, n, from, reader);

			verdict = Max(verdict, found);
		}
	if (!verdict_is_final(verdict) && from < changelog_horizon(&log))
		verdict = VERDICT_PRUNED;
	changelog_close(&log);
	return verdict;
}

/*
 * Check the keys against the change log, and raise *proven if they hold.
 *
 * With a NULL reader, every change in the view counts.  With a NULL view, the
 * log is read as it is now.
 */
Verdict
proof_check_log(const Proof *proof, uint64 *proven, Snapshot reader, Snapshot view)
{
	Snapshot own_view = NULL;
	Verdict verdict = VERDICT_HOLDS;
	uint64 settled;
	uint64 from;
	uint64 floor;

	if ((proof->flags & PROOF_EXACT) == 0)
		reader = NULL;

	/* Whatever finished before this snapshot has raised the filter by the time we read it. */
	if (reader == NULL && view == NULL)
		view = own_view = snapshot_take_newest();
	settled = xid_widen(reader != NULL ? reader->xmin : view->xmin);
	from = reader != NULL ? Min(*proven, settled) : *proven;
	floor = filter_catch_up();

	if (!proof_undisturbed_since(proof, from, floor))
	{
		FullSnapshot computed = proof_snapshot(proof);
		FullSnapshot snapshot;

		if (view == NULL)
			view = own_view = snapshot_take_newest();
		if (reader != NULL)
			snapshot = snapshot_widen(reader);
		verdict = probe_keys(proof, from, floor, reader != NULL ? &snapshot : NULL, view);
		if (verdict == VERDICT_AHEAD && snapshots_agree(&computed, &snapshot))
			verdict = VERDICT_HOLDS;
	}

	if (own_view != NULL)
		UnregisterSnapshot(own_view);
	if (verdict == VERDICT_HOLDS)
		*proven = Max(*proven, settled);
	return verdict;
}

/* What every entry depends on, and so none lists. */
uint64
fingerprint_start(const Scope *scope)
{
	return fingerprint_add(schema_get()->epoch,
						   survey_root(scope, root_of(ROOT_OPERATORS, InvalidOid))->digest);
}

/* The roots' digests can come in any order. */
uint64
fingerprint_add(uint64 fingerprint, uint64 digest)
{
	return fingerprint + mix(0, digest);
}

Verdict
proof_check_catalog(const Proof *proof, Scope *scope)
{
	uint64 fingerprint;

	if ((proof->flags & PROOF_STORED_VALUE) != 0 || scope_has_verified(scope, proof->fingerprint))
		return VERDICT_HOLDS;

	fingerprint = fingerprint_start(scope);
	for (int i = 0; i < proof->root_count; i++)
		fingerprint =
			fingerprint_add(fingerprint, survey_root(scope, proof_roots(proof)[i])->digest);
	if (fingerprint != proof->fingerprint)
		return VERDICT_REDEFINED;

	scope_note_verified(scope, fingerprint);
	return VERDICT_HOLDS;
}

/*
 * May this transaction have changed the relation's rows?  We go by its locks,
 * because our trigger hears of a write only at the end of the statement.
 */
bool
relation_written_by_me(Oid relation)
{
	static const LOCKMODE modes[] = {RowExclusiveLock, ExclusiveLock, AccessExclusiveLock};
	LOCKTAG tag;

	if (!TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return false;

	/* The locks are the leader's, and out of our sight. */
	if (IsParallelWorker())
		return true;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, relation);
	for (size_t i = 0; i < lengthof(modes); i++)
		if (LockHeldByMe(&tag, modes[i], false))
			return true;
	return false;
}

/* A table that the entry read and this transaction may have written, or InvalidOid. */
Oid
proof_own_write(const Proof *proof)
{
	const Root *roots = proof_roots(proof);

	for (int i = 0; i < proof->root_count; i++)
		if (roots[i].kind == ROOT_READ && relation_written_by_me(roots[i].oid))
			return roots[i].oid;
	return InvalidOid;
}
