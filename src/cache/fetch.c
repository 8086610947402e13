/*
 * fetch.c
 *	  The one look-up path.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/snapmgr.h"

#include "base/generation.h"
#include "base/schema.h"
#include "base/settings.h"
#include "cache/fetch.h"
#include "cache/memory.h"
#include "cache/store.h"

/* Why the cache stays out of a call altogether, or NULL. */
const char *
call_bypass_reason(const Call *call)
{
	if (unlikely(!settings.enabled))
		return "ashmemo.enabled is off";
	if (unlikely(schema_is_outdated(schema_get())))
		return "the extension is waiting for ALTER EXTENSION ashmemo UPDATE";
	if (unlikely(call->unkeyable != NULL))
		return call->unkeyable;
	if (unlikely(call->key.len > MAX_KEY_SIZE))
		return "its arguments take more than 16 MB";
	if (unlikely(call->exact && IsolationIsSerializable()))
		return "a SERIALIZABLE transaction needs the predicate locks that only computing takes";
	if (unlikely(!ActiveSnapshotSet() || GetActiveSnapshot()->snapshot_type != SNAPSHOT_MVCC))
		return "the caller has no snapshot";
	if (unlikely(!memory_is_available()))
		return "shared memory is not available";
	return NULL;
}

static void
log_event(const Call *call, const char *event)
{
	if (settings.log_events)
		ereport(LOG, (errmsg("ashmemo %s: cache=%s calculation=%s", event, call->cache->name,
							 call->calculation->name),
					  errhidestmt(true), errhidecontext(true)));
}

static bool
values_agree(Call *call, const Value *cached, const StringInfoData *computed)
{
	const char *data = cached->data;

	if (data == NULL)
		data = VARDATA_ANY(DatumGetByteaPP(cached->stored));
	if (cached->size == (Size) computed->len && memcmp(data, computed->data, cached->size) == 0)
		return true;
	return call->front_end->summarize != NULL &&
		   call->front_end->summarize(call, data, cached->size) ==
			   call->front_end->summarize(call, computed->data, computed->len);
}

/* Compute a hit too.  The caller gets the computed value. */
static void
verify(Call *call, const Value *cached)
{
	StringInfoData computed;
	Finding again;

	/* A volatile function may rightly have seen a commit that came after the hit. */
	if (!compute_for_comparison(call, &computed) || values_agree(call, cached, &computed) ||
		!find_entry(call, &again) || again.entry->inserted_at != cached->entry->inserted_at)
		return;

	report_mismatch(call);
}

void
report_mismatch(Call *call)
{
	stats_add(call->stats, COUNTER_MISMATCHES, 1);
	ereport(WARNING,
			(errcode(ERRCODE_DATA_CORRUPTED),
			 errmsg("cached result of %s differs from the computed one", call->calculation->name),
			 errdetail("The caller gets the computed one."),
			 errhint("Unless it depends on the clock, on randomness or on something outside the "
					 "database, please report this.")));
}

static bool
hit(Call *call, const Finding *finding, Value *value)
{
	use_entry(call, finding, value);
	log_event(call, "hit");

	/* A key of the user's choice may have been filled by any call, and a fold checks for itself. */
	if (!settings.verify || !call->exact || call->needs_entry)
		return true;
	verify(call, value);
	return false;
}

/* Would others find a result that we compute now of use? */
static bool
should_fly(const Finding *finding)
{
	return finding->verdict != VERDICT_AHEAD && finding->verdict != VERDICT_OWN_WRITE;
}

static void
miss(Call *call, const Finding *finding, Flight *flight)
{
	if (finding->entry != NULL && !finding->expired && should_fly(finding))
		stats_add(call->stats, COUNTER_INVALIDATIONS, 1);
	log_event(call, "miss");

	stats_add(call->stats,
			  compute_and_store(call, flight, NULL) ? COUNTER_MISSES : COUNTER_BYPASSES, 1);
}

static bool
fetch_slowly(Call *call, Value *value)
{
	Boarding boarding = BOARDED_FIRST;
	Finding finding;
	Flight flight;

	check_stack_depth();
	flight_prepare(&flight, call->hash);
	if (find_entry(call, &finding))
		return hit(call, &finding, value);

	if (should_fly(&finding) && call->ttl_us > 0)
		boarding = flight_board(&flight);
	if (boarding != BOARDED_FIRST)
	{
		/* The one before us may have had a watch attached. */
		generation_refresh();
		if (find_entry(call, &finding))
		{
			flight_leave(&flight);
			return hit(call, &finding, value);
		}
		if (boarding == BOARDED_AFTER_OTHERS)
			flight_leave(&flight);
	}

	miss(call, &finding, &flight);
	return false;
}

/*
 * Return the call's value, or else return false after having the front end
 * compute.  The caller has pinned the generation.
 */
bool
memo_fetch(Call *call, Value *value)
{
	if (unlikely(call_bypass_reason(call) != NULL))
	{
		stats_add(call->stats, COUNTER_BYPASSES, 1);
		call->front_end->compute(call, NULL);
		return false;
	}

	if (likely(recording == NULL && !call->needs_entry && !settings.verify &&
			   !settings.log_events) &&
		find_quickly(call, value))
		return true;
	return fetch_slowly(call, value);
}

/* Return a valid entry's value if there is one, and never compute. */
bool
memo_peek(Call *call, Value *value)
{
	Finding finding;

	if (find_entry(call, &finding))
		return hit(call, &finding, value);
	stats_add(call->stats, COUNTER_MISSES, 1);
	log_event(call, "miss");
	return false;
}

/* Compute although there is an entry: going on from it if it is given, else in its place. */
void
memo_recompute(Call *call, const Entry *resumed)
{
	(void) compute_and_store(call, NULL, resumed);
}
