/*
 * filter.h
 *	  A summary of the change log in shared memory, which spares most probes.
 */
#ifndef ASHMEMO_FILTER_H
#define ASHMEMO_FILTER_H

#include "base/shared.h"
#include "track/depkey.h"
#include "track/log/replay.h"

/* The floor of a filter that cannot be used. */
#define NO_FLOOR PG_UINT64_MAX

extern uint64 filter_catch_up(void);
extern void filter_raise(DepKey key, uint64 xid);

/* The same as filter_catch_up(), as far as that can be told without I/O. */
static inline uint64
filter_floor(void)
{
	uint64 floor = shared != NULL ? pg_atomic_read_u64(&anchor->filter_floor) : NO_FLOOR;

	return likely(floor != 0) ? floor : replay_floor();
}

/* The keys of whole families differ only in their upper bits. */
static inline pg_atomic_uint64 *
filter_slot(DepKey key)
{
	return &shared->filter[((key >> DEP_KIND_BITS) ^ (key >> DEP_FAMILY_SHIFT)) &
						   shared->filter_mask];
}

/* These two say "certainly not logged from this xid on", for one that is not below the floor. */
static inline bool
filter_clears_all(uint64 from)
{
	return pg_atomic_read_u64(&shared->filter_newest) < from;
}

static inline bool
filter_clears(DepKey key, uint64 from)
{
	return pg_atomic_read_u64(filter_slot(key)) < from;
}

#endif
