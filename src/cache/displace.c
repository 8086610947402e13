/*
 * displace.c
 *	  Choosing the entries that leave shared memory when it is full.
 *
 * Those that never had a hit go first, so that no flood of one-off results can
 * push out the ones that are in use.  But they keep a share of the memory, in
 * which to wait for that hit.  Of either sort, the longest unused go first.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "cache/displace.h"

/* This fraction is for new entries.  It holds what memo_warm() stores between two flushes. */
#define NEWCOMERS_SHARE 5

/* Where an entry is counted.  Those that the table has yet to get count as the younger. */
int64 *
census_class(Census *census, bool was_hit, bool unwritten, TimestampTz used_at)
{
	uint64 age = Max(census->taken_at - used_at, 1);

	return &census->bytes[was_hit][pg_leftmost_one_pos64(age) + (unwritten ? 0 : AGE_CLASSES / 2)];
}

static int64
total_of(const int64 *classes)
{
	int64 total = 0;

	for (int age = 0; age < AGE_CLASSES; age++)
		total += classes[age];
	return total;
}

/* Cut the classes down to so many bytes in all, leaving the oldest. */
static void
leave_oldest(int64 *classes, int64 bytes)
{
	for (int age = AGE_CLASSES - 1; age >= 0; age--)
	{
		classes[age] = Min(classes[age], bytes);
		bytes -= classes[age];
	}
}

/* Turn the count of what is there into one of what is to go. */
void
census_choose(Census *census, int64 wanted, int64 budget)
{
	int64 spare = Max(total_of(census->bytes[false]) - budget / NEWCOMERS_SHARE, 0);
	int64 from_hit = Min(Max(wanted - spare, 0), total_of(census->bytes[true]));

	leave_oldest(census->bytes[true], from_hit);
	leave_oldest(census->bytes[false], wanted - from_hit);
}
