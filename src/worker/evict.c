/*
 * evict.c
 *	  The size sweep: cutting caches to their limits.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/float.h"
#include "utils/memutils.h"

#include "base/sql.h"
#include "cache/callback.h"
#include "cache/stats.h"
#include "worker/evict.h"
#include "worker/flush.h"
#include "worker/sweep.h"

#define CANDIDATES_QUERY(order)                                                                    \
	"SELECT array_agg(hash), array_agg(bytes), array_agg(inserted_at) "                            \
	"FROM (SELECT * FROM ashmemo.entries WHERE cache = $1 ORDER BY " order ") AS ordered"

typedef struct Candidate
{
	uint64 hash;
	int64 bytes;
	TimestampTz inserted_at;
	double rank;
	int64 position; /* in FIFO or LRU order */
} Candidate;

/* Count a cache's rows, and correct the estimate. */
static bool
is_over_limit(const Cache *cache)
{
	SqlRows totals;
	int64 entries;
	int64 bytes;
	Batch batch;

	batch_begin(&batch);
	totals = sql_run("SELECT count(*), coalesce(sum(bytes), 0)::bigint FROM ashmemo.entries "
					 "WHERE cache = $1",
					 SQL_ARGUMENTS(sql_text(cache->name)));
	entries = DatumGetInt64(sql_value(&totals, 0, 1, NULL));
	bytes = DatumGetInt64(sql_value(&totals, 0, 2, NULL));
	occupancy_set(cache->name, entries, bytes);
	batch_end(&batch);
	return entries > cache->max_entries || bytes > cache->max_bytes;
}

/* All of a cache's rows, the first to go first. */
static Candidate *
list_candidates(const Cache *cache, int64 *count)
{
	SqlRows result = sql_run(cache->lru ? CANDIDATES_QUERY("accessed_at, access_count")
										: CANDIDATES_QUERY("inserted_at"),
							 SQL_ARGUMENTS(sql_text(cache->name)));
	bool empty;
	Datum first = sql_value(&result, 0, 1, &empty);
	ArrayType *hashes = empty ? NULL : DatumGetArrayTypeP(first);
	ArrayType *sizes = empty ? NULL : DatumGetArrayTypeP(sql_value(&result, 0, 2, NULL));
	ArrayType *times = empty ? NULL : DatumGetArrayTypeP(sql_value(&result, 0, 3, NULL));
	Candidate *candidates;

	*count = empty ? 0 : ARR_DIMS(hashes)[0];
	candidates = MemoryContextAllocHuge(CurrentMemoryContext, *count * sizeof(Candidate));
	for (int64 i = 0; i < *count; i++)
		candidates[i] =
			(Candidate){((uint64 *) ARR_DATA_PTR(hashes))[i], ((int64 *) ARR_DATA_PTR(sizes))[i],
						((int64 *) ARR_DATA_PTR(times))[i], 0, i};
	return candidates;
}

static int
compare_ranks(const void *a, const void *b)
{
	const Candidate *first = a;
	const Candidate *second = b;
	int order = float8_cmp_internal(first->rank, second->rank);

	return order != 0 ? order
					  : (first->position > second->position) - (first->position < second->position);
}

/* Order by the user's function.  If it fails, the order stays FIFO. */
static void
rank_candidates(const Cache *cache, Candidate *candidates, int64 count, Snapshot snapshot)
{
	MemoryContext per_row =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo row", ALLOCSET_DEFAULT_SIZES);
	MemoryContext context = MemoryContextSwitchTo(per_row);
	bool ranked = true;

	for (int64 i = 0; i < count && ranked; i++)
	{
		Row row;

		if (table_find(candidates[i].hash, snapshot, &row))
			ranked = callback_call(&cache->ranking, &row, NULL, &candidates[i].rank);
		MemoryContextReset(per_row);
	}
	MemoryContextSwitchTo(context);
	if (ranked)
		qsort(candidates, count, sizeof(Candidate), compare_ranks);
}

/* A tenth at a time until within max_entries, and past max_bytes down to min_bytes. */
static int64
count_victims(const Cache *cache, const Candidate *candidates, int64 count)
{
	int64 victims = 0;
	int64 bytes = 0;

	while (count - victims > cache->max_entries)
		victims += Max((count - victims) / 10, 1);

	for (int64 i = victims; i < count; i++)
		bytes += candidates[i].bytes;
	if (bytes > cache->max_bytes)
		for (; victims < count && bytes > cache->min_bytes; victims++)
			bytes -= candidates[victims].bytes;
	return victims;
}

static int64
evict_from(const Cache *cache)
{
	Hashes victims = {0};
	TimestampTz *times;
	Candidate *candidates;
	int64 count;
	Batch batch;

	batch_begin(&batch);
	candidates = list_candidates(cache, &count);
	if (cache->ranking.function != NULL)
		rank_candidates(cache, candidates, count, batch.snapshot);
	count = count_victims(cache, candidates, count);
	times = MemoryContextAllocHuge(batch.outer, count * sizeof(TimestampTz));
	for (int64 i = 0; i < count; i++)
	{
		hashes_add(&victims, candidates[i].hash, batch.outer);
		times[i] = candidates[i].inserted_at;
	}
	batch_end(&batch);

	return remove_rows(&victims, times).removed;
}

static bool
is_in_cache(const Row *row, void *name)
{
	return strcmp(TextDatumGetCString(row->values[COLUMN_CACHE]), name) == 0;
}

static int64
sweep_cache(const Cache *cache)
{
	int64 removed;

	if (!is_over_limit(cache))
		return 0;

	/* The order must know of every hit.  A user's transaction has had a helper see to that. */
	if ((cache->lru || cache->ranking.function != NULL) && !IsTransactionState())
		flush_pending(true);
	removed = sweep_dead(is_in_cache, unconstify(char *, cache->name)).removed;
	return removed + evict_from(cache);
}

/* Returns the rows removed.  The caller has pinned the generation. */
int64
sweep_sizes(bool only_if_suspected)
{
	List *suspects = NIL;
	int64 removed = 0;
	ListCell *cell;
	List *caches;
	Batch batch;

	batch_begin(&batch);
	caches = caches_list();
	MemoryContextSwitchTo(batch.outer);
	foreach (cell, caches)
	{
		Cache *cache = lfirst(cell);

		if (!only_if_suspected ||
			occupancy_may_exceed(cache->name, cache->max_entries, cache->max_bytes))
			suspects = lappend(suspects, cache);
	}
	batch_end(&batch);

	foreach (cell, suspects)
		removed += sweep_cache(lfirst(cell));
	if (removed > 0 || !only_if_suspected)
		log_sweep("size", removed);
	return removed;
}
