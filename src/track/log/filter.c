/*
 * filter.c
 *	  A summary of the change log in shared memory, which spares most probes.
 *
 * Each slot holds the highest xid that logged a key which maps to it.  The
 * floor is the first xid that the slots are sure to have heard of.  The
 * anchor's is 0 until recovery ends; until then, replay.c keeps one.
 */
#include "postgres.h"

#include "access/transam.h"
#include "access/xlog.h"

#include "track/log/filter.h"

/* The floor for the transactions that have finished by now.  On a standby this may read WAL. */
uint64
filter_catch_up(void)
{
	if (!shared_attach())
		return NO_FLOOR;
	if (pg_atomic_read_u64(&anchor->filter_floor) == 0)
	{
		if (RecoveryInProgress())
			return replay_catch_up();
		atomic_raise(&anchor->filter_floor, U64FromFullTransactionId(ReadNextFullTransactionId()));
	}
	return pg_atomic_read_u64(&anchor->filter_floor);
}

/* Call this before the commit is visible, or a reader could skip the probe. */
void
filter_raise(DepKey key, uint64 xid)
{
	if (shared_attach())
	{
		atomic_raise(filter_slot(key), xid);
		atomic_raise(&shared->filter_newest, xid);
	}
	else if (anchor != NULL)
		atomic_raise(&anchor->filter_floor, xid + 1);

	/* No anchor means no room in the main segment, for good: nobody has a filter. */
}
