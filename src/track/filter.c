/*
 * filter.c
 *	  A summary of the change log in shared memory, which spares most probes.
 *
 * Each slot holds the highest xid that logged a key which maps to it.  The
 * floor is the first xid that the slots are sure to have heard of.  It is 0,
 * and the filter unusable, until recovery ends: replay raises no slots.
 */
#include "postgres.h"

#include "access/transam.h"
#include "access/xlog.h"

#include "track/filter.h"

void
filter_start(void)
{
	if (shared_attach() && pg_atomic_read_u64(&anchor->filter_floor) == 0 && !RecoveryInProgress())
		atomic_raise(&anchor->filter_floor, U64FromFullTransactionId(ReadNextFullTransactionId()));
}

/* Call this before the commit is visible, or a reader could skip the probe. */
void
filter_raise(DepKey key, uint64 xid)
{
	if (shared_attach())
	{
		atomic_raise(&shared->filter[(key >> DEP_KIND_BITS) & shared->filter_mask], xid);
		atomic_raise(&shared->filter_newest, xid);
	}
	else if (anchor != NULL)
		atomic_raise(&anchor->filter_floor, xid + 1);

	/* No anchor means no room in the main segment, for good: nobody has a filter. */
}
