/*
 * memory.c
 *	  The shared-memory tier.
 *
 * A slot's partition lock, held shared, keeps its entry in place.  Entries are
 * never changed, and what a hit changes in the slot is atomic or a mere hint.
 * Nothing that can wait for I/O runs under the lock.
 *
 * Computed entries reach the table through memory.  So the table has more only
 * until those have expired that it had when the server started, or that memory
 * has had no room for since.  After that a miss need not look there.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "utils/freepage.h"
#include "utils/memutils.h"

#include "base/databases.h"
#include "base/guard.h"
#include "base/schema.h"
#include "base/settings.h"
#include "cache/displace.h"
#include "cache/memory.h"

/* A slot, its link and its share of the buckets. */
#define SLOT_BYTES 72

/* What the tables and statistics take of even an empty area. */
#define FIXED_OVERHEAD ((Size) 600 * 1024)

#define SMALLEST_STRETCH ((Size) 256 * 1024)

/* Past this many unflushed touches, a backend reports only every nth of its own. */
#define HOT_TOUCHES 4096
#define HOT_STRIDE 64

typedef struct Insertion
{
	uint64 key;
	const Entry *source;
	uint64 proven;
	bool dirty;
	dsa_pointer copy; /* until a slot owns it */
} Insertion;

static dshash_table *slots;
static uint64 bytes_stored;

bool
memory_is_available(void)
{
	if (unlikely(slots == NULL))
		slots = shared_table(SHARED_ENTRIES, sizeof(Slot));
	return slots != NULL;
}

/* What entries may take.  The rest is for statistics and for the allocator's slack. */
static Size
budget(void)
{
	Size limit = shared_apply_limit();

	return Min(limit / 4 * 3, limit - FIXED_OVERHEAD);
}

Size
memory_largest_entry(void)
{
	return memory_is_available() ? budget() / 6 : 0;
}

/* How much this process has left for the worker to write, in all. */
uint64
memory_bytes_stored(void)
{
	return bytes_stored;
}

/* What DSA takes for an entry.  Each size in use sets 64 kB aside, so a small area gets few. */
static Size
allocation_size(const Entry *entry)
{
	if (entry->size > LARGEST_POOLED_ENTRY)
		return TYPEALIGN(FPM_PAGE_SIZE, entry->size);
	if (shared->is_small)
		return entry->size <= 512 ? 512 : entry->size <= 2048 ? 2048 : LARGEST_POOLED_ENTRY;
	return TYPEALIGN(pg_nextpower2_32(entry->size) / 8, entry->size);
}

static int64
bytes_of(const Entry *entry)
{
	return (int64) allocation_size(entry) + SLOT_BYTES;
}

static Slot *
find(uint64 hash, bool exclusive)
{
	uint64 key = hash ^ schema_get()->epoch;

	return memory_is_available() ? dshash_find(slots, &key, exclusive) : NULL;
}

/* A hash's slot, locked until memory_close(); or NULL. */
Slot *
memory_open(uint64 hash)
{
	return find(hash, false);
}

void
memory_close(Slot *slot)
{
	dshash_release_lock(slots, slot);
}

/* Count a hit.  True if it is the first since the last flush. */
bool
memory_touch(Slot *slot, TimestampTz now)
{
	static uint32 hot_hits;
	bool hot = pg_atomic_read_u32(&slot->touches) >= HOT_TOUCHES;

	if (!slot->was_hit)
		slot->was_hit = true;
	if (hot && ++hot_hits % HOT_STRIDE != 0)
		return false;
	pg_atomic_write_u64(&slot->accessed_at, now);
	return pg_atomic_fetch_add_u32(&slot->touches, hot ? HOT_STRIDE : 1) == 0;
}

static void
free_entry(const Slot *slot)
{
	pg_atomic_fetch_sub_u64(&shared->entry_bytes, bytes_of(slot_entry(slot)));
	dsa_free(shared_area, slot->entry);
}

static void
note_absence(const Entry *entry)
{
	atomic_raise(&shared->absent_until, Max(entry->expires_at, 0));
}

/* Might the table have a computed entry that has not expired, and that memory lacks? */
bool
memory_may_lack_entries(void)
{
	Database *database = database_mine();
	uint64 until = database != NULL ? pg_atomic_read_u64(&database->inherited_until) : 0;

	return until == 0 ||
		   clock_now() < (TimestampTz) Max(until, pg_atomic_read_u64(&shared->absent_until));
}

static void
displace_current(dshash_seq_status *scan, const Slot *slot)
{
	note_absence(slot_entry(slot));
	free_entry(slot);
	dshash_delete_current(scan);
}

static int64 *
class_of(Census *census, Slot *slot, bool flushable)
{
	return census_class(census, slot->was_hit, slot->dirty && flushable,
						(TimestampTz) pg_atomic_read_u64(&slot->accessed_at));
}

static void
displace(int64 wanted)
{
	Census census = {.taken_at = clock_now()};
	bool flushable = !RecoveryInProgress();
	dshash_seq_status scan;
	Slot *slot;

	dshash_seq_init(&scan, slots, false);
	while ((slot = dshash_seq_next(&scan)) != NULL)
		*class_of(&census, slot, flushable) += bytes_of(slot_entry(slot));
	dshash_seq_term(&scan);

	census_choose(&census, wanted, (int64) budget());

	dshash_seq_init(&scan, slots, true);
	while ((slot = dshash_seq_next(&scan)) != NULL)
	{
		int64 *to_go = class_of(&census, slot, flushable);

		if (*to_go <= 0)
			continue;
		*to_go -= bytes_of(slot_entry(slot));
		displace_current(&scan, slot);
	}
	dshash_seq_term(&scan);
}

/*
 * Get an eighth below the budget, or far enough for a large entry.  One process
 * does it, while the others go on into the slack that the budget leaves.
 */
static void
make_room(Size needed)
{
	int64 goal = (int64) (budget() - Max(budget() / 8, needed));

	if (!LWLockConditionalAcquire(&shared->room_lock, LW_EXCLUSIVE))
		return;
	if (pg_atomic_read_u64(&shared->entry_bytes) + needed > budget())
		displace((int64) pg_atomic_read_u64(&shared->entry_bytes) - goal);
	LWLockRelease(&shared->room_lock);
}

/*
 * When the area is out of pages, free one stretch of it.  Entries that are
 * scattered over it, as the displaced are, would leave no page empty.
 */
static void
clear_stretch(Size needed)
{
	int shift = pg_ceil_log2_64(Max(Max(2 * needed, budget() / 16), SMALLEST_STRETCH));
	dsa_pointer chosen = InvalidDsaPointer;
	dshash_seq_status scan;
	Slot *slot;

	dshash_seq_init(&scan, slots, true);
	while ((slot = dshash_seq_next(&scan)) != NULL)
	{
		if (!DsaPointerIsValid(chosen))
			chosen = slot->entry;
		if (slot->entry >> shift == chosen >> shift)
			displace_current(&scan, slot);
	}
	dshash_seq_term(&scan);
}

static void
insert(void *arg)
{
	Insertion *insertion = arg;
	const Entry *entry = insertion->source;
	bool existed;
	Slot *slot;

	if (!DsaPointerIsValid(insertion->copy))
	{
		insertion->copy = dsa_allocate(shared_area, allocation_size(entry));
		memcpy(dsa_get_address(shared_area, insertion->copy), entry, entry->size);
	}

	slot = dshash_find_or_insert(slots, &insertion->key, &existed);

	/* What comes from the table must not displace a newer entry that is on its way there. */
	if (!existed || !slot->dirty || insertion->dirty ||
		slot_entry(slot)->inserted_at < entry->inserted_at)
	{
		if (existed)
			free_entry(slot);
		slot->entry = insertion->copy;
		slot->dirty = insertion->dirty;
		slot->was_hit = existed && slot->was_hit;
		pg_atomic_init_u64(&slot->proven, insertion->proven);
		pg_atomic_init_u64(&slot->accessed_at, entry->inserted_at);
		pg_atomic_init_u32(&slot->touches, 0);
		pg_atomic_fetch_add_u64(&shared->entry_bytes, bytes_of(entry));
		insertion->copy = InvalidDsaPointer;
	}
	dshash_release_lock(slots, slot);
}

/* Keep a copy of an entry, evicting others if need be.  False if there is no room. */
bool
memory_put(uint64 hash, const Entry *entry, uint64 proven, bool dirty)
{
	Insertion insertion = {hash ^ schema_get()->epoch, entry, proven, dirty, InvalidDsaPointer};
	bool inserted;

	if (!memory_is_available())
		return false;
	if (entry->size > memory_largest_entry())
	{
		note_absence(entry);
		return false;
	}
	if (pg_atomic_read_u64(&shared->entry_bytes) + entry->size > budget())
		make_room(entry->size);

	inserted = guard_shared_memory(insert, &insertion);
	if (!inserted)
	{
		clear_stretch(entry->size);
		inserted = guard_shared_memory(insert, &insertion);
	}
	if (!inserted)
		note_absence(entry);
	else if (dirty)
		bytes_stored += bytes_of(entry);
	if (DsaPointerIsValid(insertion.copy))
		dsa_free(shared_area, insertion.copy);
	return inserted;
}

/* Copy a slot's contents.  A flush takes the touches, so that they are written once. */
bool
memory_get(uint64 hash, Resident *resident, bool take_touches)
{
	Slot *slot = find(hash, false);
	const Entry *entry;

	if (slot == NULL)
		return false;

	entry = slot_entry(slot);
	resident->entry = memcpy(palloc(entry->size), entry, entry->size);
	resident->proven = pg_atomic_read_u64(&slot->proven);
	resident->dirty = slot->dirty;
	resident->touches = take_touches ? pg_atomic_exchange_u32(&slot->touches, 0)
									 : pg_atomic_read_u32(&slot->touches);
	resident->accessed_at = (TimestampTz) pg_atomic_read_u64(&slot->accessed_at);
	memory_close(slot);

	if (take_touches && key_hash(resident->entry->kind, entry_key(resident->entry),
								 resident->entry->key_size) != hash)
	{
		/* It is of an earlier installation, whose epoch made another hash lead to it. */
		memory_drop(hash, resident->entry->inserted_at);
		return false;
	}
	return true;
}

/* The slot of one particular entry, unless another has taken its place. */
static Slot *
find_same(uint64 hash, TimestampTz inserted_at, bool exclusive)
{
	Slot *slot = find(hash, exclusive);

	if (slot == NULL || slot_entry(slot)->inserted_at == inserted_at)
		return slot;
	memory_close(slot);
	return NULL;
}

/* Keep the outcome of a check, and count a hit unless touched_at is 0.  False if it has left. */
bool
memory_confirm(uint64 hash, TimestampTz inserted_at, uint64 proven, TimestampTz touched_at)
{
	Slot *slot = find_same(hash, inserted_at, false);

	if (slot == NULL)
		return false;
	atomic_raise(&slot->proven, proven);
	if (touched_at != 0)
		(void) memory_touch(slot, touched_at);
	memory_close(slot);
	return true;
}

/* Has the entry had a hit since it came into memory? */
bool
memory_was_hit(uint64 hash, TimestampTz inserted_at)
{
	Slot *slot = find_same(hash, inserted_at, false);
	bool was_hit;

	if (slot == NULL)
		return false;
	was_hit = (TimestampTz) pg_atomic_read_u64(&slot->accessed_at) != inserted_at;
	memory_close(slot);
	return was_hit;
}

void
memory_mark_clean(uint64 hash, TimestampTz inserted_at)
{
	Slot *slot = find_same(hash, inserted_at, true);

	if (slot == NULL)
		return;
	slot->dirty = false;
	memory_close(slot);
}

void
memory_drop(uint64 hash, TimestampTz inserted_at)
{
	Slot *slot = find_same(hash, inserted_at, true);

	if (slot == NULL)
		return;
	free_entry(slot);
	dshash_delete_entry(slots, slot);
}

static bool
is_selected(Slot *slot, Selection selection)
{
	if (selection == SELECT_TOUCHED)
		return !slot->dirty && pg_atomic_read_u32(&slot->touches) > 0;
	return selection == SELECT_ALL || slot->dirty;
}

/* Some of this database's entries.  Those of an earlier installation are among them. */
Hashes
memory_select(Selection selection, MemoryContext memory)
{
	uint64 epoch = schema_get()->epoch;
	Hashes hashes = {0};
	dshash_seq_status scan;
	Slot *slot;

	if (!memory_is_available())
		return hashes;
	dshash_seq_init(&scan, slots, false);
	while ((slot = dshash_seq_next(&scan)) != NULL)
		if (is_selected(slot, selection) && slot_entry(slot)->database == MyDatabaseId)
			hashes_add(&hashes, slot->key ^ epoch, memory);
	dshash_seq_term(&scan);
	return hashes;
}

/* For a database that is gone, or no longer has the extension. */
void
memory_drop_database(Oid database)
{
	dshash_seq_status scan;
	Slot *slot;

	if (!memory_is_available())
		return;

	/* The table keeps its rows if DROP EXTENSION is rolled back. */
	if (database == MyDatabaseId && database_mine() != NULL)
		pg_atomic_write_u64(&database_mine()->inherited_until, 0);
	dshash_seq_init(&scan, slots, true);
	while ((slot = dshash_seq_next(&scan)) != NULL)
		if (slot_entry(slot)->database == database)
		{
			free_entry(slot);
			dshash_delete_current(&scan);
		}
	dshash_seq_term(&scan);
}
