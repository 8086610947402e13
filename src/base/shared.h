/*
 * shared.h
 *	  The cluster's shared memory, set up by whichever process needs it first.
 */
#ifndef ASHMEMO_SHARED_H
#define ASHMEMO_SHARED_H

#include "datatype/timestamp.h"
#include "lib/dshash.h"
#include "port/atomics.h"
#include "storage/condition_variable.h"
#include "storage/lwlock.h"

#define HARMLESS_XIDS 256
#define FLIGHT_BOARDS 256
#define CHURN_SLOTS 256
#define LOG_TAILS 256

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

	pg_atomic_uint64 filter_floor; /* see track/log/replay.c */

	pg_atomic_uint32 launcher_pid; /* see base/databases.c */
	pg_atomic_uint64 launcher_requested_at;
} Anchor;

/* News of the computations of some keys.  Each word starts with the upper half of a key's hash. */
typedef struct FlightBoard
{
	pg_atomic_uint64 pilot;	  /* ... and ends with the number of the process that computes */
	pg_atomic_uint64 landing; /* ... or with a count of the computations that have ended */
	pg_atomic_uint64 awaited; /* ... or with about how many wait for the next to end */
	pg_atomic_uint64 crowd;	  /* ... or with how many waited for the last */
	ConditionVariable left;
} FlightBoard;

/* How caching one key has been in vain.  These are hints, read and written without a lock. */
typedef struct Churn
{
	uint64 hash;
	TimestampTz forget_at;
	TimestampTz quiet_at; /* a computation's time after latest_xid was first seen */
	uint64 latest_xid;
	uint32 cost_us;
	uint8 vain_flights;
	uint8 unused_results;
	uint8 misses;
	bool has_new_entry;
} Churn;

/* What the writers of a table share. */
typedef struct LogTail
{
	pg_atomic_uint64 logged_rows; /* see track/log/row_log.c */
	pg_atomic_uint64 signpost;	  /* see track/log/row_pages.c */
	pg_atomic_uint32 page;		  /* of the log, which they are filling */
} LogTail;

/* The head of our own segment.  The filter's slots and the DSA area follow it. */
typedef struct Shared
{
	dshash_table_handle tables[SHARED_TABLE_COUNT];
	Size area_offset;
	bool is_small; /* by ashmemo.memory at first use */

	LWLock room_lock;				   /* see cache/memory.c */
	pg_atomic_uint64 entry_bytes;	   /* see cache/memory.c */
	pg_atomic_uint64 absent_until;	   /* see cache/memory.c */
	pg_atomic_uint32 stats_rows;	   /* see cache/stats.c */
	FlightBoard boards[FLIGHT_BOARDS]; /* see cache/flight.c */
	Churn churn[CHURN_SLOTS];		   /* see cache/churn.c */

	dsm_handle shapes; /* see api/statement/shapes.c */

	pg_atomic_uint64 harmless_xids[HARMLESS_XIDS]; /* see track/snapshot.c */

	LogTail tails[LOG_TAILS];

	pg_atomic_uint64 filter_newest; /* see track/log/filter.c */
	uint64 filter_mask pg_attribute_aligned(64);
	pg_atomic_uint64 filter[FLEXIBLE_ARRAY_MEMBER] pg_attribute_aligned(64);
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
