/*
 * departure.c
 *	  An entry leaves: counting it, and telling those who asked.
 */
#include "postgres.h"

#include "commands/async.h"
#include "utils/syscache.h"

#include "base/generation.h"
#include "base/settings.h"
#include "cache/callback.h"
#include "cache/departure.h"
#include "cache/memory.h"
#include "cache/stats.h"
#include "track/log/changelog.h"

static const char *const reason_names[] = {
	[REASON_EXPIRED] = "expired", [REASON_SIZE_LIMIT] = "size", [REASON_CHANGED] = "changed",
	[REASON_MANUAL] = "manual",	  [REASON_TAG] = "tag",			[REASON_CLEARED] = "cleared"};

Reason
reason_of_verdict(Verdict verdict)
{
	if (verdict == VERDICT_HOLDS)
		return REASON_NONE;
	return verdict_is_final(verdict) ? (Reason) (REASON_CHANGED + (verdict - VERDICT_CHANGED))
									 : REASON_CHANGED;
}

/* Why nobody can use a row any more, or REASON_NONE. */
Reason
row_reason_to_go(const Row *row, Snapshot snapshot)
{
	if (clock_now() >= row_int(row, COLUMN_EXPIRES_AT))
		return REASON_EXPIRED;
	if (!SearchSysCacheExists1(AUTHOID, row->values[COLUMN_ROLE]) ||
		(row_kind(row) == ENTRY_STORED &&
		 !SearchSysCacheExists1(TYPEOID, row->values[COLUMN_VALUE_TYPE])))
		return REASON_CHANGED;
	return reason_of_verdict(row_verdict(row, snapshot));
}

static bool
wants(const char *wanted, const char *actual)
{
	return wanted == NULL || strcmp(wanted, actual) == 0;
}

/* A role hears of its own entries, and of the keys in a shared cache. */
static bool
observes(const Observer *observer, const Row *row, const EntryInfo *info)
{
	bool named = row_is_named(row);

	return (observer->role == DatumGetObjectId(row->values[COLUMN_ROLE]) || row_is_shared(row)) &&
		   wants(observer->cache, info->cache) && wants(observer->calculation, info->calculation) &&
		   (observer->key == NULL || (named && wants(observer->key, info->primary_key))) &&
		   (observer->tag == NULL || strings_contain(info->tags, observer->tag));
}

/* The observers who want to hear of a row. */
static List *
observers_of(const Row *row, const EntryInfo *info)
{
	List *all = observers_list();
	List *interested = NIL;
	ListCell *cell;

	foreach (cell, all)
		if (observes(lfirst(cell), row, info))
			interested = lappend(interested, lfirst(cell));
	return interested;
}

static const Callback *
on_evict_of(const EntryInfo *info)
{
	const Cache *cache = cache_find(info->cache);

	return cache != NULL && cache->on_evict.function != NULL ? &cache->on_evict : NULL;
}

static void
announce(const Row *row, Reason reason)
{
	EntryInfo info = row_info(row);
	const Callback *on_evict = on_evict_of(&info);
	List *observers = observers_of(row, &info);
	ListCell *cell;

	/* Anyone who knows a channel can listen, so the payload tells nothing but the reason. */
	foreach (cell, observers)
		Async_Notify(((Observer *) lfirst(cell))->channel, reason_names[reason]);
	if (on_evict != NULL)
		(void) callback_call(on_evict, row, reason_names[reason], NULL);
}

/* Call while holding no claim: a callback may use the cache. */
void
departure_announce(const Row *row, Reason reason)
{
	WITH_GENERATION_PINNED(announce(row, reason));
}

/* Does anyone want to hear of departures? */
bool
departures_have_listeners(void)
{
	List *caches = caches_list();
	ListCell *cell;

	foreach (cell, caches)
		if (((Cache *) lfirst(cell))->on_evict.function != NULL)
			return true;
	return observers_list() != NIL;
}

/* Would anyone hear of this row's? */
bool
departure_is_awaited(const Row *row)
{
	EntryInfo info = row_info(row);

	return on_evict_of(&info) != NULL || observers_of(row, &info) != NIL;
}

void
departure_count(const Row *row, Reason reason)
{
	EntryInfo info = row_info(row);

	stats_add(stats_for(info.cache, info.calculation),
			  reason == REASON_SIZE_LIMIT ? COUNTER_EVICTIONS
			  : reason == REASON_EXPIRED  ? COUNTER_EXPIRATIONS
										  : COUNTER_INVALIDATIONS,
			  1);
}

/* Take a claimed row out of both tiers, and release the claim. */
void
table_evict(Claim *claim, Reason reason)
{
	table_remove(claim);
	table_release(claim);

	/* A calculation that read the key would no longer find it. */
	if (reason == REASON_SIZE_LIMIT && row_is_named(&claim->row))
	{
		Change changes[] = {{depkey_named(claim->hash), NO_MARK},
							{depkey_any_invalidation(), NO_MARK}};

		changelog_append(changes, lengthof(changes));
	}
	memory_drop(claim->hash, row_int(&claim->row, COLUMN_INSERTED_AT));
	departure_count(&claim->row, reason);
	departure_announce(&claim->row, reason);
}
