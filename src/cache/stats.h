/*
 * stats.h
 *	  Counters in shared memory, for each calculation in each cache.
 */
#ifndef ASHMEMO_STATS_H
#define ASHMEMO_STATS_H

#include "nodes/pg_list.h"
#include "storage/spin.h"

#include "base/compat.h"
#include "base/shared.h"

#define HIT_STRIPES 8
#define REASON_SIZE 200

typedef enum Counter
{
	COUNTER_MISSES,
	COUNTER_BYPASSES,
	COUNTER_EVICTIONS,
	COUNTER_INVALIDATIONS,
	COUNTER_EXPIRATIONS,
	COUNTER_MISMATCHES,
	COUNTER_REFRESHES,
	COUNTER_PENDING, /* this and the rest are levels, which a reset leaves alone */
	COUNTER_ENTRIES, /* these three: in a cache's own row, whose calculation is "" */
	COUNTER_BYTES,
	COUNTER_COUNTED,
	COUNTER_COUNT
} Counter;

/* A cache line of its own, so that backends that hit do not all write to one. */
typedef struct HitStripe
{
	pg_atomic_uint64 hits;
	pg_atomic_uint64 saved_us;
	char padding[64 - 2 * sizeof(pg_atomic_uint64)];
} HitStripe;

/* Why a role's last computation was not stored. */
typedef struct Setback
{
	Oid role;
	bool refused; /* by its nature, rather than by circumstance */
	char reason[REASON_SIZE];
} Setback;

typedef struct Stats
{
	uint64 key;
	uint64 epoch;
	Oid database;
	NameData cache;
	NameData calculation;
	pg_atomic_uint64 counters[COUNTER_COUNT];
	slock_t setback_lock;
	Setback setback;
	HitStripe stripes[HIT_STRIPES];
} Stats;

extern Stats *stats_for(const char *cache, const char *calculation);
extern List *stats_list(void);
extern void stats_reset(Stats *stats);
extern void stats_drop_database(Oid database);
extern void stats_note_setback(Stats *stats, const char *reason, bool refused);
extern bool stats_get_setback(Stats *stats, Setback *setback);

extern void occupancy_add(const char *cache, int64 entries, int64 bytes);
extern void occupancy_set(const char *cache, int64 entries, int64 bytes);
extern bool occupancy_may_exceed(const char *cache, int64 entries, int64 bytes);

static inline void
stats_add(Stats *stats, Counter counter, int64 amount)
{
	pg_atomic_fetch_add_u64(&stats->counters[counter], amount);
}

static inline int64
stats_get(Stats *stats, Counter counter)
{
	return (int64) pg_atomic_read_u64(&stats->counters[counter]);
}

static inline void
stats_count_hit(Stats *stats, uint32 saved_us)
{
	HitStripe *stripe = &stats->stripes[MyProcNumber % HIT_STRIPES];

	pg_atomic_fetch_add_u64(&stripe->hits, 1);
	pg_atomic_fetch_add_u64(&stripe->saved_us, saved_us);
}

#endif
