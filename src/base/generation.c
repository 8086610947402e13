/*
 * generation.c
 *	  Backend memory that lasts until the catalog next changes.
 *
 * Whatever we derive from the catalog lives in the memory of a generation.
 * Any invalidation message ends the generation, but only generation_refresh()
 * starts the next one, so pointers stay good between two refreshes.  Code that
 * runs a user's function, which may refresh, pins the memory first.
 */
#include "postgres.h"

#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "base/generation.h"

uint64 current_generation = 1;
GenerationState generation_state = {.changes = 1};

static MemoryContext memory;
static MemoryContext retired; /* parent of ended generations that are still pinned */

/* Each file that listens has one function for it. */
#define MAX_LISTENERS 4

static CatalogListener listeners[MAX_LISTENERS];
static int listener_count;

static void
catalog_changed(Datum arg, int cache, uint32 id)
{
	generation_state.has_ended = true;
	generation_state.changes++;
	for (int i = 0; i < listener_count; i++)
		listeners[i](cache, id);
}

static void
relation_changed(Datum arg, Oid relation)
{
	catalog_changed(arg, RELATION_CACHE, relation);
}

void
generation_init(void)
{
	static const int caches[] = {
		AGGFNOID,		  AUTHMEMROLEMEM, AUTHOID,		 CASTSOURCETARGET, CLAOID,
		COLLOID,		  CONSTROID,	  DATABASEOID,	 ENUMOID,		   FOREIGNDATAWRAPPEROID,
		FOREIGNSERVEROID, LANGOID,		  NAMESPACENAME, NAMESPACEOID,	   OPEROID,
		PROCOID,		  RELNAMENSP,	  TSCONFIGMAP,	 TSCONFIGOID,	   TSDICTOID,
		TYPENAMENSP,	  TYPEOID,		  USERMAPPINGOID};

	for (size_t i = 0; i < lengthof(caches); i++)
		CacheRegisterSyscacheCallback(caches[i], catalog_changed, (Datum) 0);
	CacheRegisterRelcacheCallback(relation_changed, (Datum) 0);
	retired = AllocSetContextCreate(TopMemoryContext, "ashmemo retired", ALLOCSET_SMALL_SIZES);
}

/* Hear of each message that ends a generation.  The server has few slots for callbacks. */
void
generation_listen(CatalogListener listener)
{
	if (listener_count == MAX_LISTENERS)
		elog(ERROR, "too many listeners to the catalog");
	listeners[listener_count++] = listener;
}

/* Catch up with the newest catalog.  Every entry point starts with this. */
void
generation_refresh(void)
{
	AcceptInvalidationMessages();
	if (likely(!generation_state.has_ended))
		return;

	generation_state.has_ended = false;
	current_generation++;
	if (memory != NULL)
		MemoryContextSetParent(memory, retired);
	memory = NULL;
	if (generation_state.pins == 0)
		MemoryContextDeleteChildren(retired);
}

/* Have the next refresh start afresh, whether or not the catalog changes. */
void
generation_end(void)
{
	generation_state.has_ended = true;
}

MemoryContext
generation_memory(void)
{
	if (memory == NULL)
		memory =
			AllocSetContextCreate(TopMemoryContext, "ashmemo generation", ALLOCSET_DEFAULT_SIZES);
	return memory;
}

/* Where a key's pointer is kept, or NULL. */
static void **
search(GenerationTable *table, const void *key, HASHACTION action)
{
	if (unlikely(table->generation != current_generation))
	{
		HASHCTL control = {.keysize = table->key_size,
						   .entrysize = MAXALIGN(table->key_size) + sizeof(void *),
						   .hcxt = generation_memory()};

		table->table = hash_create("ashmemo", 16, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
		table->generation = current_generation;
		table->last = NULL;
	}
	if (table->last == NULL || memcmp(table->last, key, table->key_size) != 0)
		table->last = hash_search(table->table, key, action, NULL);
	return table->last != NULL ? (void **) (table->last + MAXALIGN(table->key_size)) : NULL;
}

/* NULL if this generation has remembered nothing under the key. */
void *
generation_recall(GenerationTable *table, const void *key)
{
	void **place = search(table, key, HASH_FIND);

	return place != NULL ? *place : NULL;
}

/* Returns the value.  A table that grows past its limit ends the generation. */
void *
generation_remember(GenerationTable *table, const void *key, void *value)
{
	void **place = search(table, key, HASH_ENTER);

	if (place != NULL)
		*place = value;
	if (table->limit > 0 && hash_get_num_entries(table->table) > table->limit)
		generation_end();
	return value;
}
