/*
 * pseudo_settings.c
 *	  Facts that are no settings, but that go into a key as if they were.
 *
 * The settings that a computation reads are found by surveys and recordings,
 * and pass from a nested call to the outer one.  By going along with them, the
 * date needs no machinery of its own: after midnight a call has another key.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_largeobject_metadata.h"
#include "storage/bufmgr.h"
#include "pgtime.h"
#include "utils/datetime.h"
#include "utils/fmgrprotos.h"
#include "utils/guc.h"
#include "utils/snapmgr.h"

#include "base/digest.h"
#include "base/generation.h"
#include "base/settings.h"
#include "track/catalog/pseudo_settings.h"

/* About a thousand objects. */
#define MAX_LARGE_OBJECT_PAGES 8

/* In the session's time zone, and by the clock that tests can move. */
static DateADT
date_at(TimestampTz time)
{
	return DatumGetDateADT(DirectFunctionCall1(
		timestamptz_date, TimestampTzGetDatum(time + settings.clock_offset_us)));
}

/* Time zones are whole seconds apart, so no second has two dates. */
DateADT
transaction_date(void)
{
	static const pg_tz *zone;
	static int64 known_second;
	static DateADT date;
	TimestampTz start = GetCurrentTransactionStartTimestamp();
	int64 second = (start + settings.clock_offset_us - MIN_TIMESTAMP) / USECS_PER_SEC;

	if (zone != session_timezone || known_second != second)
	{
		date = date_at(start);
		known_second = second;
		zone = session_timezone;
	}
	return date;
}

/* Once a transaction has passed midnight its clocks disagree, and no two calls share a value. */
static const char *
date_by_all_clocks(void)
{
	TimestampTz now = GetCurrentTimestamp();
	DateADT date = transaction_date();

	return psprintf(INT64_FORMAT, date_at(now) == date ? date : now);
}

/* For a function with SET TimeZone, whose midnight is not the caller's. */
static const char *
date_in_zone(const char *zone)
{
	int level = NewGUCNestLevel();
	const char *date;

	(void) set_config_option("TimeZone", zone, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true,
							 DEBUG1, false);
	date = date_by_all_clocks();
	AtEOXact_GUC(true, level);
	return date;
}

/* Can each call afford to read the rights on all of them? */
bool
large_objects_are_few(void)
{
	Relation catalog = table_open(LargeObjectMetadataRelationId, AccessShareLock);
	bool few = RelationGetNumberOfBlocks(catalog) <= MAX_LARGE_OBJECT_PAGES;

	table_close(catalog, AccessShareLock);
	return few;
}

/*
 * We cannot tell which one a call reads, and a GRANT on one sends no message.
 * The server checks these rights under the query's snapshot, and so do we.
 */
static const char *
large_object_rights(void)
{
	uint64 digest = GetTopTransactionIdIfAny(); /* what it has written is for nobody else */
	Relation catalog;
	SysScanDesc scan;
	HeapTuple row;

	/* Nothing hits, and the next survey refuses the call. */
	if (!large_objects_are_few())
	{
		generation_end();
		return psprintf("unknown at " INT64_FORMAT, GetCurrentTimestamp());
	}

	catalog = table_open(LargeObjectMetadataRelationId, AccessShareLock);
	scan = systable_beginscan(catalog, InvalidOid, false,
							  ActiveSnapshotSet() ? GetActiveSnapshot() : NULL, 0, NULL);
	while ((row = systable_getnext(scan)) != NULL)
		digest += mix_bytes(HeapTupleHeaderGetRawXmin(row->t_data), GETSTRUCT(row),
							row->t_len - row->t_data->t_hoff);
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return psprintf(UINT64_FORMAT, digest);
}

/* NULL if the name is not that of a pseudo-setting. */
const char *
pseudo_setting_value(const char *name)
{
	if (strcmp(name, TRANSACTION_DATE) == 0)
		return psprintf("%d", transaction_date());
	if (strcmp(name, CLOCK_DATE) == 0)
		return date_by_all_clocks();
	if (strncmp(name, DATE_IN_ZONE, strlen(DATE_IN_ZONE)) == 0)
		return date_in_zone(name + strlen(DATE_IN_ZONE));
	if (strcmp(name, LARGE_OBJECT_RIGHTS) == 0)
		return large_object_rights();
	return NULL;
}
