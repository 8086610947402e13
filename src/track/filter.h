/*
 * filter.h
 *	  A summary of the change log in shared memory, which spares most probes.
 */
#ifndef ASHMEMO_FILTER_H
#define ASHMEMO_FILTER_H

#include "base/shared.h"
#include "track/depkey.h"

extern void filter_start(void);
extern void filter_raise(DepKey key, uint64 xid);

/* Has the filter heard of every transaction from this xid on? */
static inline bool
filter_covers(uint64 from)
{
	uint64 floor = shared != NULL ? pg_atomic_read_u64(&anchor->filter_floor) : 0;

	return floor != 0 && floor <= from;
}

/* These two say "certainly not logged from this xid on", given filter_covers(). */
static inline bool
filter_clears_all(uint64 from)
{
	return pg_atomic_read_u64(&shared->filter_newest) < from;
}

static inline bool
filter_clears(DepKey key, uint64 from)
{
	return pg_atomic_read_u64(&shared->filter[(key >> DEP_KIND_BITS) & shared->filter_mask]) < from;
}

#endif
