/*
 * config.c
 *	  The named caches and the observers, as of the current generation.
 *
 * Like a catalog, they are read as newest, and a change ends every backend's
 * generation when it commits.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "executor/spi.h"
#include "utils/builtins.h"
#include "utils/inval.h"
#include "utils/snapmgr.h"

#include "base/generation.h"
#include "base/schema.h"
#include "base/settings.h"
#include "cache/config.h"
#include "track/snapshot.h"

typedef struct ConfigRow
{
	HeapTuple tuple;
	TupleDesc descriptor;
} ConfigRow;

typedef struct ConfigTable
{
	void *(*read)(const ConfigRow *row);
	uint64 generation;
	List *items;
} ConfigTable;

/* 0 for a null. */
static Datum
field(const ConfigRow *row, const char *name)
{
	int column = SPI_fnumber(row->descriptor, name);
	bool isnull;
	Datum value;

	if (column <= 0)
		elog(ERROR, "ashmemo's column \"%s\" is missing", name);
	value = heap_getattr(row->tuple, column, row->descriptor, &isnull);
	return isnull ? (Datum) 0 : value;
}

static const char *
text_field(const ConfigRow *row, const char *name)
{
	Datum value = field(row, name);

	return value != 0 ? TextDatumGetCString(value) : NULL;
}

static int64
interval_field(const ConfigRow *row, const char *name)
{
	Datum value = field(row, name);

	return value != 0 ? interval_microseconds(DatumGetIntervalP(value)) : 0;
}

static Callback
callback_field(const ConfigRow *row, const char *name)
{
	return (Callback){text_field(row, name),
					  DatumGetObjectId(field(row, psprintf("%s_role", name))),
					  DatumGetObjectId(field(row, psprintf("%s_owner", name))),
					  text_field(row, psprintf("%s_path", name))};
}

static void *
read_cache(const ConfigRow *row)
{
	Cache *cache = palloc(sizeof(Cache));
	const char *eviction;

	*cache = (Cache){.name = text_field(row, "name"),
					 .ttl_us = interval_field(row, "ttl"),
					 .timeout_us = interval_field(row, "timeout"),
					 .max_entries = DatumGetInt64(field(row, "max_entries")),
					 .max_bytes = DatumGetInt64(field(row, "max_bytes")),
					 .min_bytes = DatumGetInt64(field(row, "min_bytes")),
					 .shared = DatumGetBool(field(row, "shared")),
					 .ranking = callback_field(row, "eviction"),
					 .on_evict = callback_field(row, "on_evict")};
	eviction = cache->ranking.function != NULL ? cache->ranking.function : "fifo";
	cache->lru = strcmp(eviction, "lru") == 0;
	if (cache->lru || strcmp(eviction, "fifo") == 0)
		cache->ranking.function = NULL;
	return cache;
}

static void *
read_observer(const ConfigRow *row)
{
	Observer *observer = palloc(sizeof(Observer));

	*observer = (Observer){text_field(row, "channel"), DatumGetObjectId(field(row, "role")),
						   text_field(row, "cache"),   text_field(row, "key"),
						   text_field(row, "tag"),	   text_field(row, "calculation")};
	return observer;
}

static List *
items_of(ConfigTable *table, Oid oid)
{
	MemoryContext context;
	Relation relation;
	Snapshot snapshot;
	TableScanDesc scan;
	ConfigRow row;

	if (likely(table->generation == current_generation))
		return table->items;

	relation = table_open(oid, AccessShareLock);
	snapshot = snapshot_take_newest();
	scan = table_beginscan(relation, snapshot, 0, NULL);
	row.descriptor = RelationGetDescr(relation);
	table->items = NIL;
	while ((row.tuple = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		context = MemoryContextSwitchTo(generation_memory());
		table->items = lappend(table->items, table->read(&row));
		MemoryContextSwitchTo(context);
	}
	table_endscan(scan);
	UnregisterSnapshot(snapshot);
	table_close(relation, AccessShareLock);

	table->generation = current_generation;
	return table->items;
}

static const Cache *
find_among(const List *caches, const char *name)
{
	ListCell *cell;

	foreach (cell, caches)
		if (strcmp(((Cache *) lfirst(cell))->name, name) == 0)
			return lfirst(cell);
	return NULL;
}

/* The default cache outlives its row, which goes when a test suite empties every table. */
List *
caches_list(void)
{
	static Cache as_installed = {.name = DEFAULT_CACHE,
								 .ttl_us = USECS_PER_HOUR,
								 .max_entries = 1000000,
								 .max_bytes = 1024 * 1024 * 1024,
								 .min_bytes = 768 * 1024 * 1024};
	static ConfigTable caches = {read_cache};

	if (unlikely(caches.generation != current_generation) &&
		find_among(items_of(&caches, schema_get()->caches), DEFAULT_CACHE) == NULL)
	{
		MemoryContext context = MemoryContextSwitchTo(generation_memory());

		caches.items = lappend(caches.items, &as_installed);
		MemoryContextSwitchTo(context);
	}
	return caches.items;
}

List *
observers_list(void)
{
	static ConfigTable observers = {read_observer};

	return items_of(&observers, schema_get()->observers);
}

const Cache *
cache_find(const char *name)
{
	return find_among(caches_list(), name);
}

/* NULL stands for the default cache. */
const Cache *
cache_get(const char *name)
{
	const Cache *cache;

	if (name == NULL)
		name = DEFAULT_CACHE;
	cache = cache_find(name);
	if (cache == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_UNDEFINED_OBJECT), errmsg("cache \"%s\" does not exist", name),
				 errhint("Create it with memo_configure(%s).", quote_literal_cstr(name))));
	return cache;
}

/* Call after changing a cache, an observer or a calculation's options. */
void
config_changed(void)
{
	CacheInvalidateRelcacheByRelid(schema_get()->caches);
}
