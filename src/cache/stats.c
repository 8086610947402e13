/*
 * stats.c
 *	  Counters in shared memory, for each calculation in each cache.
 *
 * A row is removed only once its database is dropped, and dshash never moves an
 * item, so processes keep pointers to rows without a lock.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"

#include "base/digest.h"
#include "base/guard.h"
#include "base/schema.h"
#include "cache/stats.h"

/* Rows may take this fraction of shared memory.  Further calculations go uncounted. */
#define STATS_SHARE 12

typedef struct Lookup
{
	uint64 key;
	uint64 epoch;
	const char *cache;
	const char *calculation;
	Stats *stats;
} Lookup;

static dshash_table *
rows(void)
{
	return shared_table(SHARED_STATS, sizeof(Stats));
}

static void
initialize(Stats *stats, const Lookup *lookup)
{
	memset(stats, 0, sizeof(Stats));
	stats->key = lookup->key;
	stats->epoch = lookup->epoch;
	stats->database = MyDatabaseId;
	namestrcpy(&stats->cache, lookup->cache);
	namestrcpy(&stats->calculation, lookup->calculation);
	SpinLockInit(&stats->setback_lock);
	for (int i = 0; i < COUNTER_COUNT; i++)
		pg_atomic_init_u64(&stats->counters[i], 0);
	for (int i = 0; i < HIT_STRIPES; i++)
	{
		pg_atomic_init_u64(&stats->stripes[i].hits, 0);
		pg_atomic_init_u64(&stats->stripes[i].saved_us, 0);
	}
}

static void
insert(void *arg)
{
	Lookup *lookup = arg;
	bool existed;
	Stats *stats = dshash_find_or_insert(rows(), &lookup->key, &existed);

	if (!existed)
	{
		initialize(stats, lookup);
		pg_atomic_fetch_add_u32(&shared->stats_rows, 1);
	}
	dshash_release_lock(rows(), stats);
	lookup->stats = stats;
}

/* Never NULL: without room, the counts go to a row that nobody reads. */
Stats *
stats_for(const char *cache, const char *calculation)
{
	static Stats uncounted;
	uint64 epoch = schema_get()->epoch;
	Lookup lookup = {mix_string(mix_string(epoch, cache), calculation), epoch, cache, calculation};

	if (rows() != NULL)
	{
		lookup.stats = dshash_find(rows(), &lookup.key, false);
		if (lookup.stats != NULL)
			dshash_release_lock(rows(), lookup.stats);
		else if (calculation[0] == '\0' || pg_atomic_read_u32(&shared->stats_rows) * sizeof(Stats) <
											   shared_apply_limit() / STATS_SHARE)
			(void) guard_shared_memory(insert, &lookup);
	}
	if (lookup.stats != NULL)
		return lookup.stats;

	initialize(&uncounted, &lookup);
	return &uncounted;
}

/* This installation's rows for calculations. */
List *
stats_list(void)
{
	uint64 epoch = schema_get()->epoch;
	List *list = NIL;
	dshash_seq_status scan;
	Stats *stats;

	if (rows() == NULL)
		return NIL;
	dshash_seq_init(&scan, rows(), false);
	while ((stats = dshash_seq_next(&scan)) != NULL)
		if (stats->epoch == epoch && NameStr(stats->calculation)[0] != '\0')
			list = lappend(list, stats);
	dshash_seq_term(&scan);
	return list;
}

void
stats_reset(Stats *stats)
{
	for (int i = 0; i < COUNTER_PENDING; i++)
		pg_atomic_write_u64(&stats->counters[i], 0);
	for (int i = 0; i < HIT_STRIPES; i++)
	{
		pg_atomic_write_u64(&stats->stripes[i].hits, 0);
		pg_atomic_write_u64(&stats->stripes[i].saved_us, 0);
	}
}

void
stats_drop_database(Oid database)
{
	dshash_seq_status scan;
	Stats *stats;

	if (rows() == NULL)
		return;
	dshash_seq_init(&scan, rows(), true);
	while ((stats = dshash_seq_next(&scan)) != NULL)
		if (stats->database == database)
		{
			dshash_delete_current(&scan);
			pg_atomic_fetch_sub_u32(&shared->stats_rows, 1);
		}
	dshash_seq_term(&scan);
}

/* Remember for memo_explain() why a computation was not stored; with NULL, that it was. */
void
stats_note_setback(Stats *stats, const char *reason, bool refused)
{
	Setback setback = {.role = reason != NULL ? GetUserId() : InvalidOid, .refused = refused};

	if (reason == NULL && !OidIsValid(stats->setback.role))
		return;
	if (reason != NULL)
		memcpy(setback.reason, reason, pg_mbcliplen(reason, (int) strlen(reason), REASON_SIZE - 1));

	SpinLockAcquire(&stats->setback_lock);
	stats->setback = setback;
	SpinLockRelease(&stats->setback_lock);
}

/* A reason names what a call touched, so only the role that made the call gets it. */
bool
stats_get_setback(Stats *stats, Setback *setback)
{
	SpinLockAcquire(&stats->setback_lock);
	*setback = stats->setback;
	SpinLockRelease(&stats->setback_lock);
	return setback->role == GetUserId();
}

/*
 * A cache's occupancy is an estimate that spares each flush a count of the
 * table.  Rollbacks make it drift, and each size sweep sets it right.
 */
void
occupancy_add(const char *cache, int64 entries, int64 bytes)
{
	Stats *stats = stats_for(cache, "");

	stats_add(stats, COUNTER_ENTRIES, entries);
	stats_add(stats, COUNTER_BYTES, bytes);
}

void
occupancy_set(const char *cache, int64 entries, int64 bytes)
{
	Stats *stats = stats_for(cache, "");

	pg_atomic_write_u64(&stats->counters[COUNTER_ENTRIES], entries);
	pg_atomic_write_u64(&stats->counters[COUNTER_BYTES], bytes);
	pg_atomic_write_u64(&stats->counters[COUNTER_COUNTED], true);
}

bool
occupancy_may_exceed(const char *cache, int64 entries, int64 bytes)
{
	Stats *stats = stats_for(cache, "");

	return !stats_get(stats, COUNTER_COUNTED) || stats_get(stats, COUNTER_ENTRIES) > entries ||
		   stats_get(stats, COUNTER_BYTES) > bytes;
}
