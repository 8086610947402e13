/*
 * monitor.c
 *	  What memo_entries, memo_stats and memo_memory_used() are made of.
 */
#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/snapmgr.h"

#include "base/generation.h"
#include "base/schema.h"
#include "cache/config.h"
#include "cache/departure.h"
#include "cache/stats.h"
#include "track/read/record.h"

/* Who may read the table itself, as pg_dump must, may know of every value of memo_set. */
static bool
may_see(const Row *row)
{
	return has_privs_of_role(GetUserId(), DatumGetObjectId(row->values[COLUMN_ROLE])) ||
		   (row_kind(row) == ENTRY_STORED &&
			pg_class_aclcheck(schema_get()->entries, GetUserId(), ACL_SELECT) == ACLCHECK_OK) ||
		   row_is_shared(row);
}

/* The row whose hash is the first argument, if the caller may see it. */
static bool
find_visible(FunctionCallInfo fcinfo, Row *row)
{
	return table_find(PG_GETARG_INT64(0), GetActiveSnapshot(), row) && may_see(row);
}

/* Is there a row of this hash that the caller may see, and that could still be used? */
PG_FUNCTION_INFO_V1(ashmemo_is_live);
Datum
ashmemo_is_live(PG_FUNCTION_ARGS)
{
	Row row;

	generation_refresh();
	PG_RETURN_BOOL(find_visible(fcinfo, &row) &&
				   row_reason_to_go(&row, GetActiveSnapshot()) == REASON_NONE);
}

PG_FUNCTION_INFO_V1(ashmemo_entry_arguments);
Datum
ashmemo_entry_arguments(PG_FUNCTION_ARGS)
{
	Row row;

	if (!find_visible(fcinfo, &row))
		PG_RETURN_NULL();
	PG_RETURN_TEXT_P(cstring_to_text(row_info(&row).primary_key));
}

PG_FUNCTION_INFO_V1(ashmemo_entry_tags);
Datum
ashmemo_entry_tags(PG_FUNCTION_ARGS)
{
	Row row;

	if (!find_visible(fcinfo, &row))
		PG_RETURN_NULL();
	return strings_to_array(row_info(&row).tags);
}

static void
put_stats(ReturnSetInfo *result, Stats *stats)
{
	int64 hits = 0;
	Interval saved = {0};

	for (int i = 0; i < HIT_STRIPES; i++)
	{
		hits += (int64) pg_atomic_read_u64(&stats->stripes[i].hits);
		saved.time += (int64) pg_atomic_read_u64(&stats->stripes[i].saved_us);
	}
	tuplestore_putvalues(
		result->setResult, result->setDesc,
		(Datum[]){CStringGetTextDatum(NameStr(stats->cache)),
				  CStringGetTextDatum(NameStr(stats->calculation)), Int64GetDatum(hits),
				  Int64GetDatum(stats_get(stats, COUNTER_MISSES)),
				  Int64GetDatum(stats_get(stats, COUNTER_BYPASSES)),
				  Int64GetDatum(stats_get(stats, COUNTER_PENDING)),
				  Int64GetDatum(stats_get(stats, COUNTER_EVICTIONS)),
				  Int64GetDatum(stats_get(stats, COUNTER_INVALIDATIONS)), IntervalPGetDatum(&saved),
				  Int64GetDatum(stats_get(stats, COUNTER_EXPIRATIONS)),
				  Int64GetDatum(stats_get(stats, COUNTER_MISMATCHES)),
				  Int64GetDatum(stats_get(stats, COUNTER_REFRESHES))},
		(bool[12]){false});
}

PG_FUNCTION_INFO_V1(ashmemo_stats);
Datum
ashmemo_stats(PG_FUNCTION_ARGS)
{
	List *rows = stats_list();
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	if (recording != NULL)
		record_unwatchable(recording, "it reads ashmemo's statistics");
	foreach (cell, rows)
		put_stats((ReturnSetInfo *) fcinfo->resultinfo, lfirst(cell));
	return (Datum) 0;
}

PG_FUNCTION_INFO_V1(ashmemo_reset_stats);
Datum
ashmemo_reset_stats(PG_FUNCTION_ARGS)
{
	const char *cache = PG_ARGISNULL(0) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(0));
	List *rows = stats_list();
	ListCell *cell;

	generation_refresh();
	(void) cache_get(cache);
	foreach (cell, rows)
		if (cache == NULL || strcmp(NameStr(((Stats *) lfirst(cell))->cache), cache) == 0)
			stats_reset(lfirst(cell));
	PG_RETURN_VOID();
}

/* The bytes that entries take in shared memory, in all databases. */
PG_FUNCTION_INFO_V1(ashmemo_memory_used);
Datum
ashmemo_memory_used(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT64(shared_attach() ? (int64) pg_atomic_read_u64(&shared->entry_bytes) : 0);
}
