/*
 * replay.h
 *	  From which xid on the filter is complete, and keeping it up on a standby.
 */
#ifndef ASHMEMO_REPLAY_H
#define ASHMEMO_REPLAY_H

#include "base/shared.h"

/* The floor of a filter that cannot be used. */
#define NO_FLOOR PG_UINT64_MAX

extern uint64 replay_floor(void);
extern uint64 filter_catch_up(void);

/* The same as filter_catch_up(), as far as that can be told without I/O. */
static inline uint64
filter_floor(void)
{
	uint64 floor = shared != NULL ? pg_atomic_read_u64(&anchor->filter_floor) : NO_FLOOR;

	return likely(floor != 0) ? floor : replay_floor();
}

#endif
