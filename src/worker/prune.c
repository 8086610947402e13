/*
 * prune.c
 *	  Keeping the change log bounded.
 *
 * The horizon stays below every running transaction and snapshot.  Before it
 * moves, each entry that the rows below it ended is removed, so those that
 * remain need not be rewritten: they hold up to the horizon.  A flush that runs
 * meanwhile is no danger, as it checks its entries against those rows too.
 */
#include "postgres.h"

#include "access/table.h"
#include "storage/procarray.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "base/databases.h"
#include "base/locks.h"
#include "base/schema.h"
#include "cache/memory.h"
#include "track/log/changelog.h"
#include "worker/prune.h"
#include "worker/sweep.h"
#include "worker/watch_upkeep.h"

/* With more distinct keys than this to prune, every entry is checked against the log itself. */
#define MAX_KEYS_IN_MEMORY (4 * 1024 * 1024)

typedef struct Pruning
{
	uint64 old_horizon;
	uint64 horizon;
	KeySet keys; /* of the rows below the horizon */
	KeySet needed_watches;
	int64 entries;
	MemoryContext memory;
} Pruning;

static void
note_key(DepKey key, void *arg)
{
	Pruning *pruning = arg;

	if (pruning->keys.capacity <= MAX_KEYS_IN_MEMORY)
		keyset_add(&pruning->keys, key, pruning->memory);
}

static void
choose_horizon(Pruning *pruning, uint64 at_most)
{
	Relation changes;
	Batch batch;

	batch_begin(&batch);
	changes = table_open(schema_get()->changes, AccessShareLock);
	pruning->horizon = xid_widen(GetOldestNonRemovableTransactionId(changes));
	table_close(changes, NoLock);

	pruning->horizon = Min(Min(pruning->horizon, at_most), xid_widen(batch.snapshot->xmin));
	pruning->old_horizon = changelog_horizon_in(batch.snapshot);
	changelog_visit(batch.snapshot, pruning->horizon, note_key, pruning);
	keyset_compact(&pruning->keys);
	batch_end(&batch);
}

/* Note the watches that a proof relies on, and say whether the rows to be pruned may bear on it. */
static bool
is_affected(Pruning *pruning, const Proof *proof)
{
	for (int i = 0; i < proof->root_count; i++)
		if (proof_roots(proof)[i].kind == ROOT_READ)
			keyset_add(&pruning->needed_watches, root_id(proof_roots(proof)[i]), pruning->memory);

	for (int i = 0; i < proof->key_count; i++)
		if (keyset_contains(&pruning->keys, proof->keys[i]))
			return true;
	return pruning->keys.capacity > MAX_KEYS_IN_MEMORY;
}

static bool
row_is_affected(const Row *row, void *arg)
{
	const Proof *proof = row_proof(row);

	((Pruning *) arg)->entries++;
	return proof == NULL || is_affected(arg, proof);
}

static void
carry_over_resident(Pruning *pruning, uint64 hash)
{
	Resident resident;

	if (!memory_get(hash, &resident, false) || resident.entry->value_in_table)
		return;
	if (!is_affected(pruning, entry_proof(resident.entry)) &&
		resident.proven >= pruning->old_horizon)
		resident.proven = pruning->horizon;
	else if (proof_check_log(entry_proof(resident.entry), &resident.proven, NULL, NULL) !=
			 VERDICT_HOLDS)
	{
		/* A dirty one is left for the flush, which tells of its departure. */
		if (!resident.dirty)
			memory_drop(hash, resident.entry->inserted_at);
		return;
	}
	(void) memory_confirm(hash, resident.entry->inserted_at, resident.proven, 0);
}

static void
carry_over_memory(Pruning *pruning)
{
	MemoryContext per_entry;
	Hashes hashes;
	Batch batch;

	batch_begin(&batch);
	hashes = memory_select(SELECT_ALL, batch.memory);
	per_entry = AllocSetContextCreate(batch.memory, "ashmemo entry", ALLOCSET_DEFAULT_SIZES);
	MemoryContextSwitchTo(per_entry);
	for (int64 i = 0; i < hashes.count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		carry_over_resident(pruning, hashes.items[i]);
		MemoryContextReset(per_entry);
	}
	batch_end(&batch);
}

static void
cut_log(const Pruning *pruning)
{
	LOCKTAG tag = lock_tag(LOCK_PRUNE, 0);
	Snapshot view;
	Batch batch;

	batch_begin(&batch);
	(void) LockAcquire(&tag, ExclusiveLock, false, false);
	view = snapshot_take_newest();
	if (changelog_horizon_in(view) < pruning->horizon)
		changelog_cut(view, pruning->horizon);
	UnregisterSnapshot(view);
	batch_end(&batch);
}

/*
 * Prune, in a worker, and return the entries removed.  With leave_recent, the
 * rows since the last pruning stay: a standby can then still prove the entries
 * of its own that it has used in that time.
 */
int64
prune(bool leave_recent)
{
	Database *database = database_mine();
	Pruning pruning = {.memory = CurrentMemoryContext};
	uint64 at_most = PG_UINT64_MAX;
	Removal removal;

	if (database != NULL)
	{
		if (leave_recent && database->prune_mark != 0)
			at_most = database->prune_mark;
		database->prune_mark = U64FromFullTransactionId(ReadNextFullTransactionId());
		pg_atomic_write_u64(&database->unpruned_changes, 0);
	}

	choose_horizon(&pruning, at_most);
	removal = sweep_dead(row_is_affected, &pruning);
	carry_over_memory(&pruning);

	/* Whoever holds a dead row may roll back, and it must not come back without its changes. */
	if (removal.busy == 0 && pruning.keys.count > 0)
		cut_log(&pruning);
	watches_end_idle(&pruning.needed_watches);
	watches_restore_pinned();

	if (database != NULL)
		database->prune_threshold = Max(LEAST_PRUNE_THRESHOLD, pruning.entries);
	return removal.removed;
}
