/*
 * flight.c
 *	  Single flight: of the backends that miss on one key, one computes.
 *
 * It holds a heavyweight lock on the key meanwhile, and the others queue for
 * that.  If it fails, its abort releases the lock and the next one computes.
 * If it ends well, it leaves a landing mark, so that those whom its result does
 * not help compute side by side rather than in turn.
 */
#include "postgres.h"

#include "access/xact.h"

#include "base/compat.h"
#include "base/guard.h"
#include "base/locks.h"
#include "base/shared.h"
#include "cache/flight.h"
#include "track/read/record.h"

/* A deep recursion must not fill the lock table. */
#define MAX_NESTED_FLIGHTS 16

static pg_atomic_uint64 *
landing_of(const Flight *flight)
{
	return &shared->landings[flight->hash % LANDING_COUNTERS];
}

/* Call before looking for the entry. */
void
flight_prepare(Flight *flight, uint64 hash)
{
	flight->hash = hash;
	flight->owner = NULL;
	flight->landing_seen = pg_atomic_read_u64(landing_of(flight));
}

static bool
is_too_deep(void)
{
	int depth = 0;

	for (const Recording *outer = recording; outer != NULL; outer = outer->outer)
		if (++depth == MAX_NESTED_FLIGHTS)
			return true;
	return false;
}

static void
wait_for_lock(void *tag)
{
	(void) LockAcquire(tag, ExclusiveLock, false, false);
}

/* The computation may need a table that we have locked, and it could be the deadlock's victim. */
static bool
may_wait(void)
{
	return !IsInParallelMode() && (MyXactFlags & XACT_FLAGS_ACQUIREDACCESSEXCLUSIVELOCK) == 0;
}

/* Take the key's lock.  After a deadlock or a lock timeout we go on without it. */
Boarding
flight_board(Flight *flight)
{
	LOCKTAG tag = lock_tag(LOCK_FLIGHT, flight->hash);
	ResourceOwner caller = CurrentResourceOwner;
	LockAcquireResult result;
	bool waited = false;
	uint64 landing;

	if (is_too_deep())
		return BOARDED_FIRST;

	CurrentResourceOwner = CurTransactionResourceOwner;
	result = LockAcquireExtended(&tag, ExclusiveLock, false, true, false, NULL, false);
	CurrentResourceOwner = caller;
	if (result == LOCKACQUIRE_NOT_AVAIL && may_wait())
		waited = guard_subtransaction(wait_for_lock, &tag, DEBUG1, "wait for a computation");
	if (result != LOCKACQUIRE_NOT_AVAIL || waited)
		flight->owner = CurTransactionResourceOwner;

	landing = pg_atomic_read_u64(landing_of(flight));
	if (landing == flight->landing_seen)
		return BOARDED_FIRST;
	return waited && landing >> 32 == flight->hash >> 32 ? BOARDED_AFTER_OTHERS : BOARDED_LATE;
}

void
flight_leave(Flight *flight)
{
	LOCKTAG tag = lock_tag(LOCK_FLIGHT, flight->hash);
	ResourceOwner caller = CurrentResourceOwner;

	if (flight->owner == NULL)
		return;
	CurrentResourceOwner = flight->owner;
	flight->owner = NULL;
	LockRelease(&tag, ExclusiveLock, false);
	CurrentResourceOwner = caller;
}

/* Leave, and tell the waiters that the entry is stored or never will be. */
void
flight_land(void *arg)
{
	Flight *flight = arg;
	uint32 count = (uint32) pg_atomic_read_u64(landing_of(flight)) + 1;

	(void) pg_atomic_exchange_u64(landing_of(flight), (flight->hash >> 32 << 32) | count);
	flight_leave(flight);
}
