/*
 * grant_lock.c
 *	  Making GRANT wait while a table gets its first trigger.
 *
 * That trigger changes the table's row in pg_class.  GRANT takes no lock on the
 * table, and would fail with "tuple concurrently updated".  It does wait for a lock
 * on the row, and then reads the new one.  Minor versions before 2024-11 have none.
 *
 * We must keep the lock until others have heard of our commit.  The server expects
 * no transaction to hold a tuple lock for that long, so the session holds it.
 */
#include "postgres.h"

#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "storage/lock.h"
#include "utils/memutils.h"
#include "utils/resowner.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "track/write/grant_lock.h"

#ifdef InplaceUpdateTupleLock

static List *held; /* of LOCKTAG */

static void
release_locks(ResourceReleasePhase phase, bool is_commit, bool is_top_level, void *arg)
{
	ListCell *cell;

	if (phase != RESOURCE_RELEASE_AFTER_LOCKS || !is_top_level)
		return;

	/* An abort has released them already. */
	foreach (cell, held)
		if (LockHeldByMe(lfirst(cell), InplaceUpdateTupleLock, false))
			LockRelease(lfirst(cell), InplaceUpdateTupleLock, true);
	list_free_deep(held);
	held = NIL;
}

void
hold_off_grants(Oid relation)
{
	static bool is_registered;
	HeapTuple row = SearchSysCacheLocked1(RELOID, ObjectIdGetDatum(relation));
	MemoryContext context;
	LOCKTAG *tag;

	if (!HeapTupleIsValid(row))
		return;
	if (!is_registered)
		RegisterResourceReleaseCallback(release_locks, NULL);
	is_registered = true;

	context = MemoryContextSwitchTo(TopMemoryContext);
	tag = palloc(sizeof(LOCKTAG));
	SET_LOCKTAG_TUPLE(*tag, MyDatabaseId, RelationRelationId,
					  ItemPointerGetBlockNumber(&row->t_self),
					  ItemPointerGetOffsetNumber(&row->t_self));
	held = lappend(held, tag);
	MemoryContextSwitchTo(context);

	(void) LockAcquire(tag, InplaceUpdateTupleLock, true, false);
	LockRelease(tag, InplaceUpdateTupleLock, false);
	ReleaseSysCache(row);
}

#else

void
hold_off_grants(Oid relation)
{
}

#endif
