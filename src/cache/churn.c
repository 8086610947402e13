/*
 * churn.c
 *	  Noticing keys that writes end faster than readers can use them.
 *
 * Such a key's readers should do no worse than without a cache.  Once its
 * computations keep ending without a result that others can use, nobody waits
 * for them.  Once its results keep going unused, most calls just compute, and a
 * few store so that we notice when they begin to hit again.
 *
 * Only keys with such a history have a slot.  A race, or another key that takes
 * the slot, costs a miss or a wait at worst.
 */
#include "postgres.h"

#include "base/settings.h"
#include "base/shared.h"
#include "cache/churn.h"
#include "track/snapshot.h"

/* How many of each, in a row, make a habit. */
#define VAIN_FLIGHTS 2
#define UNUSED_RESULTS 16

/* Of so many calls, one still stores. */
#define TRIAL_INTERVAL 32

/* A history is kept for a second, and for the time that this many computations take. */
#define REMEMBERED_COMPUTATIONS 20

static volatile Churn *
slot_of(uint64 hash)
{
	return &shared->churn[hash % CHURN_SLOTS];
}

static volatile Churn *
history_of(uint64 hash)
{
	volatile Churn *churn = slot_of(hash);

	return churn->hash == hash && clock_now() < churn->forget_at ? churn : NULL;
}

static volatile Churn *
prolong_history(uint64 hash, int64 cost_us)
{
	volatile Churn *churn = slot_of(hash);

	if (history_of(hash) == NULL)
		*churn = (Churn){.hash = hash};
	churn->cost_us = (uint32) Min(Max(cost_us, 0), PG_UINT32_MAX);
	churn->forget_at =
		clock_now() + USECS_PER_SEC + (int64) churn->cost_us * REMEMBERED_COMPUTATIONS;
	return churn;
}

/* An entry of the key has had a hit. */
void
churn_note_use(uint64 hash)
{
	if (slot_of(hash)->hash == hash)
		slot_of(hash)->hash = 0;
}

/* A computation has left an entry that would have served its waiters. */
void
churn_note_stored(uint64 hash)
{
	volatile Churn *churn = slot_of(hash);

	if (churn->hash != hash)
		return;
	churn->vain_flights = 0;
	churn->has_new_entry = true;
}

/* True once after each such computation: its entry gets a look, even if storing is forbidden. */
bool
churn_take_new_entry(uint64 hash)
{
	volatile Churn *churn = slot_of(hash);
	bool has_new_entry = churn->has_new_entry;

	churn->has_new_entry = false;
	return has_new_entry;
}

/* A result could not be stored, or was ended before its first hit. */
void
churn_note_unused(uint64 hash, int64 cost_us)
{
	volatile Churn *churn = prolong_history(hash, cost_us);

	churn->unused_results = Min(churn->unused_results + 1, UNUSED_RESULTS);
}

/* A computation has ended, and left nothing that a waiter could use. */
void
churn_note_vain_flight(uint64 hash, int64 cost_us)
{
	volatile Churn *churn = prolong_history(hash, cost_us);

	churn->vain_flights = Min(churn->vain_flights + 1, VAIN_FLIGHTS);
}

/* Would waiting for another's computation most likely be in vain? */
bool
churn_forbids_waiting(uint64 hash)
{
	volatile Churn *churn = history_of(hash);

	return churn != NULL && churn->vain_flights >= VAIN_FLIGHTS;
}

/* Has no transaction ended for as long as a computation takes? */
static bool
is_quiet(volatile Churn *churn)
{
	uint64 latest_xid = xid_latest_completed();

	if (churn->latest_xid == latest_xid)
		return clock_now() >= churn->quiet_at;
	churn->latest_xid = latest_xid;
	churn->quiet_at = clock_now() + churn->cost_us;
	return false;
}

/* Should this call compute as if there were no cache? */
bool
churn_forbids_storing(uint64 hash)
{
	volatile Churn *churn = history_of(hash);

	return churn != NULL && churn->unused_results >= UNUSED_RESULTS && !is_quiet(churn) &&
		   ++churn->misses % TRIAL_INTERVAL != 0;
}
