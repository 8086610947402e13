/*
 * watch.c
 *	  Which tables' writes are tracked, and getting a table tracked.
 *
 * A watched table has two internal triggers.  The arguments of the one for rows
 * list its watches, so writers and readers go by the same catalog row.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/xlog.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/compat.h"
#include "base/databases.h"
#include "base/generation.h"
#include "base/helper.h"
#include "base/schema.h"
#include "base/settings.h"
#include "track/write/watch.h"

/* How long busy tables are left alone after a helper failed to lock one. */
#define BACKOFF_US (5 * USECS_PER_SEC)

/* Why no trigger can follow a relation's changes, as a noun; NULL if one can. */
const char *
relation_unwatchable(Oid relation)
{
	char kind = get_rel_relkind(relation);

	if (relation < FirstNormalObjectId)
		return "system catalog";
	if (get_rel_namespace(relation) == schema_get()->internal_namespace)
		return "ashmemo's own table";
	if (kind == RELKIND_SEQUENCE)
		return "sequence";
	if (kind == RELKIND_FOREIGN_TABLE)
		return "foreign table";
	if (kind == '\0' || get_rel_persistence(relation) == RELPERSISTENCE_PERMANENT)
		return NULL;
	return get_rel_persistence(relation) == RELPERSISTENCE_TEMP ? "temporary table"
																: "unlogged table";
}

/* A trigger argument is "column", or "column/order". */
Watch
watch_parse(const char *argument)
{
	char *end;
	Watch watch = {(AttrNumber) strtol(argument, &end, 10), 0};

	if (*end == '/')
		watch.order = (AttrNumber) strtol(end + 1, NULL, 10);
	return watch;
}

char *
watch_print(Watch watch)
{
	return psprintf(watch.order != 0 ? "%d/%d" : "%d", watch.column, watch.order);
}

static void
read_arguments(Watches *watches, HeapTuple row, TupleDesc descriptor)
{
	bool isnull;
	bytea *arguments =
		DatumGetByteaPP(heap_getattr(row, Anum_pg_trigger_tgargs, descriptor, &isnull));
	const char *argument = VARDATA_ANY(arguments);

	watches->count = ((Form_pg_trigger) GETSTRUCT(row))->tgnargs;
	watches->items = palloc(watches->count * sizeof(Watch));
	for (int i = 0; i < watches->count; i++, argument += strlen(argument) + 1)
		watches->items[i] = watch_parse(argument);
}

/* Read a relation's watches from the catalog, without locking it. */
Watches
watches_read(Oid relation)
{
	Oid function = schema_get()->track_write;
	Watches watches = {0};
	Relation catalog;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;
	int firing = 0;

	/* Only REFRESH writes to one, and an event trigger always reports that. */
	if (get_rel_relkind(relation) == RELKIND_MATVIEW)
		return (Watches){.firing = true, .count = 1, .items = palloc0(sizeof(Watch))};

	catalog = table_open(TriggerRelationId, AccessShareLock);
	ScanKeyInit(&key, Anum_pg_trigger_tgrelid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(relation));
	scan = systable_beginscan(catalog, TriggerRelidNameIndexId, true, NULL, 1, &key);
	while ((row = systable_getnext(scan)) != NULL)
	{
		Form_pg_trigger trigger = (Form_pg_trigger) GETSTRUCT(row);

		if (trigger->tgfoid != function || !trigger->tgisinternal)
			continue;
		firing += trigger->tgenabled == TRIGGER_FIRES_ALWAYS;
		if (TRIGGER_FOR_ROW(trigger->tgtype))
		{
			watches.row_trigger = trigger->oid;
			read_arguments(&watches, row, RelationGetDescr(catalog));
		}
		else
			watches.truncate_trigger = trigger->oid;
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);

	watches.firing = firing == 2;
	return watches;
}

bool
watches_contain(const Watches *watches, Watch watch)
{
	for (int i = 0; i < watches->count; i++)
		if (watch_equals(watches->items[i], watch))
			return true;
	return false;
}

/* Do writers log this watch's keys, as of the current generation? */
bool
watch_is_active(Oid relation, Watch watch)
{
	static GenerationTable known = {sizeof(WantedWatch)};
	WantedWatch key = {relation, watch};
	bool *active = generation_recall(&known, &key);

	if (active == NULL)
	{
		Watches watches = watches_read(relation);

		active = generation_remember(&known, &key,
									 MemoryContextAlloc(generation_memory(), sizeof(bool)));
		*active = watches.firing && watches_contain(&watches, watch);
	}
	return *active;
}

/* A helper would wait for our own lock, and writers behind it. */
static bool
are_held_by_us(const WantedWatch *wanted, int count)
{
	LOCKTAG tag;

	for (int i = 0; i < count; i++)
	{
		SET_LOCKTAG_RELATION(tag, MyDatabaseId, wanted[i].relation);
		for (LOCKMODE mode = RowExclusiveLock; mode <= AccessExclusiveLock; mode++)
			if (LockHeldByMe(&tag, mode, false))
				return true;
	}
	return false;
}

static bool
are_idle(const WantedWatch *wanted, int count)
{
	for (int i = 0; i < count; i++)
	{
		if (!ConditionalLockRelationOid(wanted[i].relation, ShareRowExclusiveLock))
			return false;
		UnlockRelationOid(wanted[i].relation, ShareRowExclusiveLock);
	}
	return true;
}

/*
 * Have a helper attach watches, if it can do so promptly.  While it waits for
 * a table, writers queue behind it, so after one failure we try again early
 * only if nobody is writing.
 */
void
watch_request(const WantedWatch *wanted, int count)
{
	Database *database = database_mine();
	uint64 now = GetCurrentTimestamp();

	if (!settings.auto_watch || database == NULL || RecoveryInProgress() ||
		are_held_by_us(wanted, count) ||
		(now < pg_atomic_read_u64(&database->watch_retry_at) && !are_idle(wanted, count)))
		return;

	if (!helper_run("ashmemo_task_watch", wanted, count * sizeof(WantedWatch), NULL))
		pg_atomic_write_u64(&database->watch_retry_at, GetCurrentTimestamp() + BACKOFF_US);
	generation_refresh();
}
