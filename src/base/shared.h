/*
 * shared.h
 *	  The cluster's shared memory, set up by whichever process needs it first.
 */
#ifndef ASHMEMO_SHARED_H
#define ASHMEMO_SHARED_H

#include "lib/dshash.h"
#include "port/atomics.h"
#include "storage/lwlock.h"

#define HARMLESS_XIDS 256
#define LANDING_COUNTERS 256

typedef enum SharedTable
{
	SHARED_ENTRIES,
	SHARED_STATS,
	SHARED_DATABASES,
	SHARED_TABLE_COUNT
} SharedTable;

/* The little that lives in the server's main segment. */
typedef struct Anchor
{
	LWLock lock; /* guards the creation of the segment and its tables */
	int tranche;
	dsm_handle segment;

	pg_atomic_uint64 filter_floor; /* see track/log/filter.c */

	pg_atomic_uint32 launcher_pid; /* see base/databases.c */
	pg_atomic_uint64 launcher_requested_at;
} Anchor;

/* The head of our own segment.  The filter's slots and the DSA area follow it. */
typedef struct Shared
{
	dshash_table_handle tables[SHARED_TABLE_COUNT];
	Size area_offset;
	bool is_small; /* by ashmemo.memory at first use */

	pg_atomic_uint64 entry_bytes;				 /* see cache/memory.c */
	pg_atomic_uint32 stats_rows;				 /* see cache/stats.c */
	pg_atomic_uint64 landings[LANDING_COUNTERS]; /* see cache/flight.c */

	pg_atomic_uint64 harmless_xids[HARMLESS_XIDS]; /* see track/snapshot.c */

	pg_atomic_uint64 filter_newest; /* see track/log/filter.c */
	uint64 filter_mask;
	pg_atomic_uint64 filter[FLEXIBLE_ARRAY_MEMBER];
} Shared;

/* Each is NULL until shared_attach() has got that far. */
extern Anchor *anchor;
extern Shared *shared;
extern dsa_area *shared_area;

extern void shared_init(void);
extern bool shared_attach_slowly(void);
extern dshash_table *shared_table(SharedTable which, Size entry_size);
extern Size shared_apply_limit(void);
extern void atomic_raise(pg_atomic_uint64 *variable, uint64 value);

/* Make shared memory available to this process, if it can be had. */
static inline bool
shared_attach(void)
{
	return likely(shared != NULL) || shared_attach_slowly();
}

#endif
