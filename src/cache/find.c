/*
 * find.c
 *	  Looking for a call's entry in both tiers, and judging it.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/xlog.h"
#include "executor/executor.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

#include "base/databases.h"
#include "base/generation.h"
#include "base/guard.h"
#include "base/schema.h"
#include "base/settings.h"
#include "cache/find.h"
#include "cache/memory.h"
#include "cache/store.h"
#include "cache/table.h"

/* A hit that has to lock more tables than this takes the slow path. */
#define MAX_QUICK_ACCESSES 32

/* A hit raises "proven" only now and then, to spare the slot's cache line. */
#define PROVEN_STRIDE 32

typedef struct RowReading
{
	const Row *row;
	bool with_value;
	Entry *entry;
} RowReading;

/* An entry also expires for a caller who asks for a shorter TTL than it was stored with. */
static inline bool
has_expired(const Call *call, const Entry *entry, TimestampTz now)
{
	return now >= entry->expires_at ||
		   (call->kind != ENTRY_NAMED && now >= clock_add(entry->inserted_at, call->ttl_us));
}

/* Does the proof hold, by what can be told without I/O?  proof.c has the whole rule. */
static inline bool
plainly_holds(const Call *call, const Proof *proof, uint64 altered_by, uint64 proven, uint64 reader)
{
	if ((proof->flags & PROOF_EXACT) != 0)
	{
		if (reader <= altered_by ||
			(TransactionIdIsValid(GetTopTransactionIdIfAny()) && proof_may_meet_own_write(proof)))
			return false;
		proven = Min(proven, reader);
	}
	return scope_has_verified(call->environment->scope, proof->fingerprint) &&
		   proof_undisturbed_since(proof, proven, filter_floor());
}

/* False if we would have to wait, or if the catalog has changed since the entry was judged. */
static bool
lock_promptly(const TableAccess *accesses, int count, uint64 fingerprint)
{
	uint64 changes = generation_changes();

	if (accesses_lock(accesses, count, fingerprint, false) && changes == generation_changes())
		return true;
	generation_refresh();
	return false;
}

static inline bool
has_relation(const List *range_table, Oid relation)
{
	ListCell *cell;

	foreach (cell, range_table)
		if (lfirst_node(RangeTblEntry, cell)->relid == relation &&
			lfirst_node(RangeTblEntry, cell)->rtekind == RTE_RELATION)
			return true;
	return false;
}

/* The usual hit: judge the entry where it is, and copy only its value. */
bool
find_quickly(Call *call, Value *value)
{
	uint64 reader = xid_widen(GetActiveSnapshot()->xmin);
	TableAccess unlocked[MAX_QUICK_ACCESSES];
	Slot *slot = memory_open(call->hash);
	const ProofTables *tables;
	const Entry *entry;
	TimestampTz now;
	uint64 fingerprint;
	uint64 proven;
	uint32 cost_us;
	bool first_touch;
	int count = 0;

	if (slot == NULL)
		return false;
	entry = slot_entry(slot);
	entry_prefetch(entry);
	now = clock_now();
	tables = proof_tables(entry_proof(entry));
	proven = pg_atomic_read_u64(&slot->proven);
	if (entry->value_in_table || !entry_has_key(entry, &call->key) ||
		has_expired(call, entry, now) || tables->access_count > MAX_QUICK_ACCESSES ||
		(ExecutorCheckPerms_hook != NULL && tables->access_count > 0) ||
		!plainly_holds(call, entry_proof(entry), tables->altered_by, proven, reader))
	{
		memory_close(slot);
		return false;
	}

	/* The filter forgets old changes, and a standby's may have to start over. */
	if (unlikely(reader > proven) && (reader > proven + PROVEN_STRIDE || RecoveryInProgress()))
		atomic_raise(&slot->proven, reader);

	fingerprint = entry_proof(entry)->fingerprint;
	if (!accesses_are_locked(fingerprint))
		for (int i = 0; i < tables->access_count; i++)
			if (!has_relation(call->locked, tables->accesses[i].relation))
				unlocked[count++] = tables->accesses[i];
	value->size = call_result_size(call, entry);
	value->is_chunk = value->size > sizeof(value->small);
	value->data = memcpy(value->is_chunk ? palloc(value->size) : value->small, entry_value(entry),
						 value->size);
	cost_us = entry->cost_us;
	first_touch = memory_touch(slot, now);
	memory_close(slot);

	if (count > 0 && !lock_promptly(unlocked, count, fingerprint))
		return false;
	stats_count_hit(call->stats, cost_us);
	if (first_touch)
		database_request_upkeep();
	return true;
}

static Verdict
verdict_on(Call *call, Finding *finding, Snapshot view)
{
	const Proof *proof = entry_proof(finding->entry);
	Ending ending = {0};
	Verdict verdict;

	/* The catalog comes first: conditions must not be run on the strength of old definitions. */
	if (proof_check_catalog(proof, call->environment->scope) != VERDICT_HOLDS)
		return VERDICT_REDEFINED;
	finding->changed_in = proof_own_write(proof);
	if (OidIsValid(finding->changed_in) ||
		((proof->flags & PROOF_EXACT) != 0 && IsolationIsSerializable()))
		return VERDICT_OWN_WRITE;

	verdict = proof_check_log(proof, &finding->proven, GetActiveSnapshot(), view, &ending);
	finding->changed_in = ending.relation;
	if (verdict > VERDICT_AHEAD && ending.exact_at == 0)
		return verdict;
	if (proof_missed_new_log(proof))
		return VERDICT_REDEFINED;

	/* From here on the entry could be of use, as it is or brought up to date. */
	if (!proof_suits_snapshot(proof, GetActiveSnapshot()) ||
		(call->front_end->accepts != NULL && !call->front_end->accepts(call, finding->entry)))
		return VERDICT_REDEFINED;
	finding->changed_at = ending.exact_at;
	return verdict;
}

/* The view is the snapshot in which a stored value was found, and NULL for anything else. */
static bool
judge(Call *call, Finding *finding, Snapshot view)
{
	finding->expired = has_expired(call, finding->entry, clock_now());
	if (finding->expired)
		return false;
	finding->verdict = verdict_on(call, finding, view);
	return finding->verdict == VERDICT_HOLDS;
}

static void
read_row(void *arg)
{
	RowReading *reading = arg;

	reading->entry = row_entry(reading->row, reading->with_value);
}

static bool
is_toasted(const Row *row)
{
	for (int column = COLUMN_CACHE; column < ENTRY_COLUMNS; column++)
		if (!row->nulls[column] && (VARATT_IS_EXTERNAL(DatumGetPointer(row->values[column])) ||
									VARATT_IS_COMPRESSED(DatumGetPointer(row->values[column]))))
			return true;
	return false;
}

/* Damaged TOAST data raises an error, which must be a miss. */
static void
read_finding(const Row *row, Finding *finding)
{
	RowReading reading = {row, true, NULL};

	if (row_kind(row) == ENTRY_PAGES && !row->nulls[COLUMN_VALUE] &&
		toast_raw_datum_size(row->values[COLUMN_VALUE]) > LARGEST_PAGES_IN_MEMORY + VALUE_OFFSET)
	{
		reading.with_value = false;
		finding->stored = row->values[COLUMN_VALUE];
	}

	if (is_toasted(row))
		(void) guard_subtransaction(read_row, &reading, LOG, "read an entry");
	else
		read_row(&reading);
	finding->entry = reading.entry;
}

/* Values of memo_set are the user's data, and follow the user's snapshot. */
static Snapshot
take_table_snapshot(const Call *call)
{
	Oid entries = schema_get()->entries;

	if (call->kind != ENTRY_NAMED)
		return snapshot_take_newest();

	/* A row that we replaced may still be visible to our snapshot in an older version. */
	LockRelationOid(entries, AccessShareLock);
	return IsolationUsesXactSnapshot() && !relation_written_by_me(entries) ? snapshot_take_active()
																		   : snapshot_take_newest();
}

/* Leaves *finding alone if the table has nothing. */
static bool
find_in_table(Call *call, Finding *finding)
{
	Snapshot snapshot = take_table_snapshot(call);
	Finding found = {0};
	bool holds = false;
	Row row;

	if (table_find(call->hash, snapshot, &row))
		read_finding(&row, &found);
	if (found.entry != NULL && entry_has_key(found.entry, &call->key))
	{
		found.proven = row_proven(entry_proof(found.entry), snapshot);
		holds = judge(call, &found, found.entry->kind == ENTRY_STORED ? snapshot : NULL);
		*finding = found;
	}
	UnregisterSnapshot(snapshot);
	return holds;
}

/* The table may have an expired entry that memory lacks, which only an explanation asks for. */
static bool
find_in_tiers(Call *call, Finding *finding, bool even_if_expired)
{
	bool has_slot;
	bool table_holds = false;
	Resident resident;
	Finding own;

	*finding = (Finding){0};

	/* What was computed after a memo_delete that has not committed must not hide the value. */
	if (call->kind == ENTRY_NAMED)
	{
		table_holds = find_in_table(call, finding);
		if (table_holds && finding->entry->kind == ENTRY_STORED)
			return true;
	}

	has_slot = memory_get(call->hash, &resident, false);
	if (!has_slot && !even_if_expired && !memory_may_lack_entries())
		return table_holds;
	if (!has_slot || resident.entry->value_in_table || !entry_has_key(resident.entry, &call->key))
		return call->kind == ENTRY_NAMED ? table_holds : find_in_table(call, finding);

	*finding = (Finding){.entry = resident.entry, .proven = resident.proven, .in_memory = true};
	if (judge(call, finding, NULL))
		return true;

	/* On a primary the table has nothing newer, but it may have been proved further. */
	if (finding->verdict != VERDICT_PRUNED && !RecoveryInProgress())
		return false;
	own = *finding;
	if (find_in_table(call, finding))
		return true;

	/* Of two entries that writes have ended, the later is the one to serve stale or go on from. */
	if (own.changed_at > finding->changed_at && finding->verdict != VERDICT_AHEAD)
		*finding = own;
	return false;
}

/* find_entry(), for a caller who will not use the value, but say what became of it. */
bool
find_without_locking(Call *call, Finding *finding)
{
	return find_in_tiers(call, finding, true);
}

/* Lock the tables of an entry that may be used.  False if it has to be judged again. */
static bool
lock_tables(const Finding *finding)
{
	const Proof *proof;
	const ProofTables *tables;

	if (finding->entry == NULL || finding->expired ||
		(finding->verdict > VERDICT_AHEAD && finding->changed_at == 0))
		return true;
	proof = entry_proof(finding->entry);
	tables = proof_tables(proof);
	if (tables->access_count == 0 || accesses_are_locked(proof->fingerprint) ||
		lock_promptly(tables->accesses, (int) tables->access_count, proof->fingerprint))
		return true;

	(void) accesses_lock(tables->accesses, (int) tables->access_count, proof->fingerprint, true);
	generation_refresh();
	return false;
}

/* Find the call's entry, and lock what the plain read would.  If false, *finding says why. */
bool
find_entry(Call *call, Finding *finding)
{
	bool holds;

	do
		holds = find_in_tiers(call, finding, false);
	while (!lock_tables(finding));
	return holds;
}

/* An extension that audits reads has to hear of a hit.  What it does is not recorded. */
static void
audit(const Call *call, const ProofTables *tables)
{
	Recording *suspended = recording;

	recording = NULL;
	PG_TRY();
	{
		accesses_audit(tables->accesses, (int) tables->access_count, call->audited);
	}
	PG_FINALLY();
	{
		recording = suspended;
	}
	PG_END_TRY();
}

/* Bring an entry from the table into memory: whole if that can be, else just to count its hits. */
static void
promote(const Call *call, const Finding *finding, TimestampTz now)
{
	const Entry *entry = finding->entry;
	bool whole = entry->kind != ENTRY_STORED && !entry->value_in_table &&
				 memory_put(call->hash, entry, finding->proven, false);

	if (memory_confirm(call->hash, entry->inserted_at, finding->proven, now) || whole)
		return;
	if (memory_put(call->hash, entry_without_value(entry), finding->proven, false))
		(void) memory_confirm(call->hash, entry->inserted_at, finding->proven, now);
}

/* Count a hit on an entry that holds, and hand its dependencies to the computation around it. */
void
use_entry(Call *call, const Finding *finding, Value *value)
{
	const Entry *entry = finding->entry;
	TimestampTz now = clock_now();
	TimestampTz expires_at = entry->expires_at;

	if (ExecutorCheckPerms_hook != NULL)
		audit(call, proof_tables(entry_proof(entry)));
	if (finding->in_memory)
		(void) memory_confirm(call->hash, entry->inserted_at, finding->proven, now);
	else
		promote(call, finding, now);
	stats_count_hit(call->stats, entry->cost_us);
	database_request_upkeep();

	if (call->kind != ENTRY_NAMED)
		expires_at = Min(expires_at, clock_add(entry->inserted_at, call->ttl_us));
	if (recording != NULL)
		record_entry(recording, entry_proof(entry), expires_at, false);

	*value = (Value){.data = entry->value_in_table ? NULL : entry_value(entry),
					 .size = entry->value_in_table
								 ? toast_raw_datum_size(finding->stored) - VARHDRSZ - VALUE_OFFSET
								 : call_result_size(call, entry),
					 .stored = finding->stored,
					 .entry = entry};
}
