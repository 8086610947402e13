/*
 * shared.c
 *	  The cluster's shared memory, set up by whichever process needs it first.
 *
 * A small anchor fits in the slack that the server leaves in its main segment,
 * so no preloading is needed.  It names a pinned DSM segment, which holds the
 * start of a DSA area.  The area grows on demand, up to ashmemo.memory.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "storage/ipc.h"
#include "storage/shmem.h"
#include "utils/memutils.h"

#include "base/compat.h"
#include "base/guard.h"
#include "base/settings.h"
#include "base/shared.h"

/* Each layout of our memory has a name of its own, since two libraries can meet in one server. */
#define ANCHOR_NAME "ashmemo 2"

/* The filter gets this fraction of ashmemo.memory, as it is set at first use. */
#define FILTER_SHARE 32
#define FIRST_AREA_SIZE ((Size) 960 * 1024)
#define SMALL_MEMORY ((Size) 4 * 1024 * 1024)
#define RETRY_MS 1000

Anchor *anchor;
Shared *shared;
dsa_area *shared_area;

static dshash_table *tables[SHARED_TABLE_COUNT];
static shmem_request_hook_type next_request_hook;

static void
request_space(void)
{
	if (next_request_hook != NULL)
		next_request_hook();
	RequestAddinShmemSpace(sizeof(Anchor));
}

void
shared_init(void)
{
	if (!process_shared_preload_libraries_in_progress)
		return;
	next_request_hook = shmem_request_hook;
	shmem_request_hook = request_space;
}

static void
attach_anchor(void)
{
	Anchor *found;
	bool existed;

	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	found = ShmemInitStruct(ANCHOR_NAME, sizeof(Anchor), &existed);
	if (!existed)
	{
		found->tranche = LWLockNewTrancheId();
		LWLockInitialize(&found->lock, found->tranche);
		found->segment = DSM_HANDLE_INVALID;
		pg_atomic_init_u64(&found->filter_floor, 0);
		pg_atomic_init_u32(&found->launcher_pid, 0);
		pg_atomic_init_u64(&found->launcher_requested_at, 0);
	}
	LWLockRelease(AddinShmemInitLock);

	LWLockRegisterTranche(found->tranche, "ashmemo");
	anchor = found;
}

static Shared *
create_segment(void)
{
	Size memory = (Size) settings.memory_kb * 1024;
	uint64 slots = pg_prevpower2_64(memory / FILTER_SHARE / sizeof(pg_atomic_uint64));
	Size area_offset = MAXALIGN(offsetof(Shared, filter) + slots * sizeof(pg_atomic_uint64));
	dsm_segment *segment = dsm_create(area_offset + FIRST_AREA_SIZE, 0);
	Shared *head = dsm_segment_address(segment);

	memset(head, 0, offsetof(Shared, filter));
	head->area_offset = area_offset;
	head->is_small = memory < SMALL_MEMORY;
	head->filter_mask = slots - 1;
	LWLockInitialize(&head->room_lock, anchor->tranche);
	pg_atomic_init_u64(&head->entry_bytes, 0);
	pg_atomic_init_u64(&head->absent_until, 0);
	pg_atomic_init_u32(&head->stats_rows, 0);
	pg_atomic_init_u64(&head->filter_newest, 0);
	for (int i = 0; i < FLIGHT_BOARDS; i++)
	{
		pg_atomic_init_u64(&head->boards[i].pilot, 0);
		pg_atomic_init_u64(&head->boards[i].landing, 0);
		pg_atomic_init_u64(&head->boards[i].awaited, 0);
		pg_atomic_init_u64(&head->boards[i].crowd, 0);
		ConditionVariableInit(&head->boards[i].left);
	}
	for (int i = 0; i < HARMLESS_XIDS; i++)
		pg_atomic_init_u64(&head->harmless_xids[i], 0);
	for (int i = 0; i < LOG_TAILS; i++)
	{
		pg_atomic_init_u64(&head->tails[i].logged_rows, 0);
		pg_atomic_init_u64(&head->tails[i].signpost, 0);
		pg_atomic_init_u32(&head->tails[i].page, PG_UINT32_MAX);
	}
	for (uint64 i = 0; i < slots; i++)
		pg_atomic_init_u64(&head->filter[i], 0);

	shared_area =
		dsa_create_in_place((char *) head + area_offset, FIRST_AREA_SIZE, anchor->tranche, segment);
	dsa_pin(shared_area);
	dsm_pin_segment(segment);
	anchor->segment = dsm_segment_handle(segment);
	return head;
}

static Shared *
attach_segment(void)
{
	dsm_segment *segment = dsm_attach(anchor->segment);
	Shared *head;

	if (segment == NULL)
		elog(ERROR, "ashmemo's shared memory is gone");
	head = dsm_segment_address(segment);
	shared_area = dsa_attach_in_place((char *) head + head->area_offset, segment);
	return head;
}

static void
attach(void *unused)
{
	MemoryContext context = MemoryContextSwitchTo(TopMemoryContext);
	Shared *head;

	if (anchor == NULL)
		attach_anchor();

	LWLockAcquire(&anchor->lock, LW_EXCLUSIVE);
	head = anchor->segment == DSM_HANDLE_INVALID ? create_segment() : attach_segment();
	LWLockRelease(&anchor->lock);

	dsa_pin_mapping(shared_area);
	shared = head;
	MemoryContextSwitchTo(context);
}

bool
shared_attach_slowly(void)
{
	static TimestampTz failed_at;

	if (failed_at != 0 && !TimestampDifferenceExceeds(failed_at, GetCurrentTimestamp(), RETRY_MS))
		return false;
	if (guard_shared_memory(attach, NULL))
		return true;

	if (failed_at == 0)
		ereport(LOG, (errcode(ERRCODE_OUT_OF_MEMORY),
					  errmsg("ashmemo could not get shared memory, so calls will compute"),
					  errhint("Check the free space in /dev/shm.")));
	failed_at = GetCurrentTimestamp();
	return false;
}

/* Every key of our tables starts with 64 bits that are a hash already. */
static dshash_hash
hash_of_key(const void *key, size_t size, void *arg)
{
	return (dshash_hash) (*(const uint64 *) key >> 32);
}

static int
compare_keys(const void *a, const void *b, size_t size, void *arg)
{
	return *(const uint64 *) a != *(const uint64 *) b;
}

typedef struct TableRequest
{
	SharedTable which;
	dshash_parameters parameters;
} TableRequest;

static void
open_table(void *arg)
{
	TableRequest *request = arg;
	dshash_table_handle *handle = &shared->tables[request->which];
	MemoryContext context = MemoryContextSwitchTo(TopMemoryContext);
	dshash_table *table;

	LWLockAcquire(&anchor->lock, LW_EXCLUSIVE);
	if (DsaPointerIsValid(*handle))
		table = dshash_attach(shared_area, &request->parameters, *handle, NULL);
	else
	{
		table = dshash_create(shared_area, &request->parameters, NULL);
		*handle = dshash_get_hash_table_handle(table);
	}
	LWLockRelease(&anchor->lock);

	tables[request->which] = table;
	MemoryContextSwitchTo(context);
}

/* One of the hash tables in the area, keyed by a uint64; NULL without memory for it. */
dshash_table *
shared_table(SharedTable which, Size entry_size)
{
	if (unlikely(tables[which] == NULL) && shared_attach())
	{
		TableRequest request = {which, DSHASH_PARAMETERS(sizeof(uint64), entry_size, compare_keys,
														 hash_of_key, anchor->tranche)};

		(void) guard_shared_memory(open_table, &request);
	}
	return tables[which];
}

/* Hold the area to the current ashmemo.memory, and return the bytes that it may have. */
Size
shared_apply_limit(void)
{
	static Size applied;
	Size memory = (Size) settings.memory_kb * 1024;
	Size limit = Max(memory, shared->area_offset + FIRST_AREA_SIZE) - shared->area_offset;

	if (limit != applied)
		dsa_set_size_limit(shared_area, limit);
	applied = limit;
	return limit;
}

/* Make a variable at least as large as the value. */
void
atomic_raise(pg_atomic_uint64 *variable, uint64 value)
{
	uint64 seen = pg_atomic_read_u64(variable);

	while (seen < value && !pg_atomic_compare_exchange_u64(variable, &seen, value))
		;
}
