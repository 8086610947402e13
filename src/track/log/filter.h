/*
 * filter.h
 *	  A summary of the logs in shared memory, which spares most readers a look at them.
 */
#ifndef ASHMEMO_FILTER_H
#define ASHMEMO_FILTER_H

#include "miscadmin.h"

#include "base/shared.h"
#include "track/depkey.h"

/*
 * A change is to a key, and to one of 64 parts of it.  For rows the parts are
 * the columns, of which a wide table has several in each.
 */
#define PART_BITS 6
#define PART_WHOLE 0
#define PART_VERSION 63
#define PART_MASK ((uint64) 63)

/* A bit for each part.  Whoever depends on any part depends on PART_WHOLE too. */
typedef uint64 Parts;

#define PARTS_OF(part) ((Parts) 1 << (part))

/* A cache line: seven recent changes, each as an xid, a tag of its key, and a part. */
#define BUCKET_WAYS 7
#define WAY_XID_SHIFT 24
#define WAY_TAG_MASK ((((uint64) 1 << WAY_XID_SHIFT) - 1) & ~PART_MASK)

typedef struct FilterBucket
{
	pg_atomic_uint64 ways[BUCKET_WAYS];
	pg_atomic_uint64 displaced; /* the highest xid that had to make way */
} FilterBucket;

extern void filter_raise(DepKey key, int part, uint64 xid);
extern bool filter_names(DepKey key, Parts parts, uint64 xid);

static inline int
column_part(AttrNumber column)
{
	return column == ROW_VERSION ? PART_VERSION : 1 + (column - 1) % (PART_VERSION - 1);
}

/* The low bits of a key do not count, so that the log can keep a part there. */
static inline uint64
filter_hash(DepKey key)
{
	uint64 hash = ((key >> PART_BITS) + MyDatabaseId) * UINT64CONST(0x9e3779b97f4a7c15);

	return hash ^ (hash >> 32);
}

static inline FilterBucket *
filter_bucket(uint64 hash)
{
	return (FilterBucket *) shared->filter + ((hash >> 32) & (shared->filter_mask >> 3));
}

/* Is a way about one of these parts of the key with this hash? */
static inline bool
way_matches(uint64 way, uint64 hash, Parts parts)
{
	return unlikely(((way ^ hash) & WAY_TAG_MASK) == 0) && way != 0 &&
		   (parts & PARTS_OF(way & PART_MASK)) != 0;
}

/* A way's xid, of which it has 40 bits, minus a nearby one. */
static inline int64
way_distance(uint64 way, uint64 xid)
{
	return (int64) ((way >> WAY_XID_SHIFT << WAY_XID_SHIFT) - (xid << WAY_XID_SHIFT)) >>
		   WAY_XID_SHIFT;
}

/* Was certainly nothing logged from this xid on?  It must not be below the filter's floor. */
static inline bool
filter_clears_all(uint64 from)
{
	return pg_atomic_read_u64(&shared->filter_newest) < from;
}

/* The highest xid, from this one on, that may have changed one of a key's parts; or 0. */
static inline uint64
filter_last_change(DepKey key, Parts parts, uint64 from)
{
	uint64 hash = filter_hash(key);
	FilterBucket *bucket = filter_bucket(hash);
	uint64 last = 0;
	uint64 displaced;

	for (int i = 0; i < BUCKET_WAYS; i++)
	{
		uint64 way = pg_atomic_read_u64(&bucket->ways[i]);

		if (way_matches(way, hash, parts) && way_distance(way, from) >= 0)
			last = Max(last, from + way_distance(way, from));
	}

	/* Last, since a writer raises it before it takes a way. */
	pg_read_barrier();
	displaced = pg_atomic_read_u64(&bucket->displaced);
	return displaced >= from ? Max(last, displaced) : last;
}

static inline bool
filter_clears(DepKey key, uint64 from)
{
	return filter_last_change(key, PARTS_OF(PART_WHOLE), from) == 0;
}

#endif
