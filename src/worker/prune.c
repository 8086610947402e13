/*
 * prune.c
 *	  Keeping the logs bounded.
 *
 * The horizon stays below every running transaction and snapshot.  Before it
 * moves, each entry that the rows below it ended is removed, so those that
 * remain need not be rewritten: they hold up to the horizon.  A flush that runs
 * meanwhile is no danger, as it checks its entries against those rows too.
 */
#include "postgres.h"

#include "access/table.h"
#include "storage/bufmgr.h"
#include "storage/procarray.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "base/databases.h"
#include "base/locks.h"
#include "base/schema.h"
#include "cache/memory.h"
#include "track/log/changelog.h"
#include "worker/backlog.h"
#include "worker/prune.h"
#include "worker/sweep.h"
#include "worker/watch_upkeep.h"

#define RECENT_SHAPES 256

/* Any entry can afford to test a log of so few pages. */
#define SHORT_LOG_PAGES 2

typedef struct Pruning
{
	uint64 old_horizon;
	uint64 horizon;
	Backlog *backlog;  /* the rows below the horizon, once an entry has needed them */
	bool is_overtaken; /* by another pruning, so that some of them are gone */
	NeededWatches needed_watches;
	uint64 noted[RECENT_SHAPES]; /* fingerprints, whose watches are in that set */
	int64 entries;
	MemoryContext memory;
} Pruning;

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
	batch_end(&batch);
}

static void
free_room(void)
{
	Batch batch;

	batch_begin(&batch);
	if (!schema_is_outdated(schema_get()))
		log_free_room(schema_get()->changed_rows);
	batch_end(&batch);
}

/* False if none of the rows that are about to go can have ended an entry. */
static bool
may_be_ended(Pruning *pruning, const Proof *proof, uint64 proven)
{
	if (proof_undisturbed_since(proof, proven, filter_catch_up()))
		return false;

	if (pruning->backlog == NULL && !pruning->is_overtaken)
	{
		Snapshot view = snapshot_take_newest();

		pruning->is_overtaken = !changelog_reaches(view, pruning->old_horizon);
		if (!pruning->is_overtaken)
			pruning->backlog = backlog_load(view, pruning->horizon, pruning->memory);
		UnregisterSnapshot(view);
	}
	return pruning->is_overtaken || backlog_may_matter(pruning->backlog, proof, proven);
}

static void
note_watches(Pruning *pruning, const Proof *proof)
{
	uint64 shape = proof->fingerprint ^ (proof->flags & PROOF_BRIEF_WATCHES);
	uint64 *noted = &pruning->noted[shape % RECENT_SHAPES];

	if (*noted != shape)
		watches_note_needed(&pruning->needed_watches, proof, pruning->memory);
	*noted = shape;
}

/* How far the copy of a row's entry in memory has been proved, or 0. */
static uint64
proven_in_memory(const Row *row)
{
	Slot *slot = memory_open(row_int(row, COLUMN_HASH));
	uint64 proven = 0;

	if (slot == NULL)
		return 0;
	if (slot_entry(slot)->inserted_at == row_int(row, COLUMN_INSERTED_AT) &&
		!slot_entry(slot)->value_in_table)
		proven = pg_atomic_read_u64(&slot->proven);
	memory_close(slot);
	return proven;
}

static bool
row_is_affected(const Row *row, void *arg)
{
	Pruning *pruning = arg;
	const Proof *proof = row_proof(row);

	pruning->entries++;
	if (proof == NULL)
		return true;
	note_watches(pruning, proof);
	return proven_in_memory(row) < pruning->horizon && may_be_ended(pruning, proof, proof->xmin);
}

static void
carry_over_resident(Pruning *pruning, uint64 hash)
{
	Resident resident;

	if (!memory_get(hash, &resident, false) || resident.entry->value_in_table)
		return;
	note_watches(pruning, entry_proof(resident.entry));
	if (resident.proven >= pruning->horizon)
		return;
	if (resident.proven >= pruning->old_horizon &&
		!may_be_ended(pruning, entry_proof(resident.entry), resident.proven))
		resident.proven = pruning->horizon;
	else if (proof_check_log(entry_proof(resident.entry), &resident.proven, NULL, NULL, NULL) !=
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
 * The filter knows nothing of what was logged before the server started.  Until
 * that is pruned a reader has to test all of it, which a cheap entry is not worth.
 */
bool
prune_is_due_at_start(void)
{
	bool is_due = false;
	Batch batch;

	batch_begin(&batch);
	if (!schema_is_outdated(schema_get()))
	{
		Relation log = table_open(schema_get()->changed_rows, AccessShareLock);

		is_due = RelationGetNumberOfBlocks(log) > SHORT_LOG_PAGES;
		table_close(log, NoLock);
	}
	batch_end(&batch);
	return is_due;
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
	Pruning pruning = {.memory = AllocSetContextCreate(CurrentMemoryContext, "ashmemo pruning",
													   ALLOCSET_DEFAULT_SIZES)};
	uint64 at_most = PG_UINT64_MAX;
	Removal removal;

	if (database != NULL)
	{
		if (leave_recent && database->prune_mark != 0)
			at_most = database->prune_mark;
		database->prune_mark = U64FromFullTransactionId(ReadNextFullTransactionId());
		pg_atomic_write_u64(&database->unpruned_changes, 0);
	}

	free_room();
	choose_horizon(&pruning, at_most);
	carry_over_memory(&pruning);
	removal = sweep_dead(row_is_affected, &pruning);

	/* Whoever holds a dead row may roll back, and it must not come back without its changes. */
	if (removal.busy == 0)
		cut_log(&pruning);
	watches_end_idle(&pruning.needed_watches);
	watches_restore_pinned();

	if (database != NULL)
		database->prune_threshold = Max(LEAST_PRUNE_THRESHOLD, pruning.entries);
	MemoryContextDelete(pruning.memory);
	return removal.removed;
}
