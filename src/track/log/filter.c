/*
 * filter.c
 *	  A summary of the logs in shared memory, which spares most readers a look at them.
 *
 * It is a set-associative cache of the highest xid that changed each part of
 * each key.  What it forgets raises a bucket's "displaced", so it may report a
 * change too many but never one too few.  replay.c says from which xid on.
 */
#include "postgres.h"

#include "track/log/filter.h"

StaticAssertDecl(sizeof(FilterBucket) == 8 * sizeof(pg_atomic_uint64), "a bucket is eight slots");

/* One attempt to have a bucket know of a change.  False if another writer came between. */
static bool
enter_change(FilterBucket *bucket, uint64 subject, uint64 xid)
{
	int chosen = 0;
	uint64 old = 0;
	int64 oldest = PG_INT64_MAX;

	for (int i = 0; i < BUCKET_WAYS; i++)
	{
		uint64 way = pg_atomic_read_u64(&bucket->ways[i]);
		int64 distance = way != 0 ? way_distance(way, xid) : PG_INT64_MIN;

		if (way != 0 && (way & (WAY_TAG_MASK | PART_MASK)) == subject)
			return distance >= 0 || pg_atomic_compare_exchange_u64(&bucket->ways[i], &way,
																   xid << WAY_XID_SHIFT | subject);
		if (distance < oldest)
		{
			chosen = i;
			old = way;
			oldest = distance;
		}
	}

	if (old != 0)
		atomic_raise(&bucket->displaced, xid + oldest);
	return pg_atomic_compare_exchange_u64(&bucket->ways[chosen], &old,
										  xid << WAY_XID_SHIFT | subject);
}

/* Call this before the commit is visible, or a reader could skip the log and hit wrongly. */
void
filter_raise(DepKey key, int part, uint64 xid)
{
	uint64 hash = filter_hash(key);

	/* An empty way is 0, which one change in 2^64 would be too. */
	if (shared_attach() && (xid << WAY_XID_SHIFT | (hash & WAY_TAG_MASK) | part) != 0)
	{
		while (!enter_change(filter_bucket(hash), (hash & WAY_TAG_MASK) | part, xid))
			;
		atomic_raise(&shared->filter_newest, xid);
	}
	else if (anchor != NULL)
		atomic_raise(&anchor->filter_floor, xid + 1);

	/* No anchor means no room in the main segment, for good: nobody has a filter. */
}

/* Does a way say that a transaction changed one of a key's parts?  Tags seldom collide. */
bool
filter_names(DepKey key, Parts parts, uint64 xid)
{
	uint64 hash = filter_hash(key);
	FilterBucket *bucket = filter_bucket(hash);

	for (int i = 0; i < BUCKET_WAYS; i++)
	{
		uint64 way = pg_atomic_read_u64(&bucket->ways[i]);

		if (way_matches(way, hash, parts) && way_distance(way, xid) == 0)
			return true;
	}
	return false;
}
