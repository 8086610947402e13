/*
 * watch_request.c
 *	  Getting tables watched on behalf of a reader, who must not write.
 *
 * A helper attaches the watches.  While it waits for a table, writers queue
 * behind it, so it gives up soon, and a table that was busy is then left alone
 * for a while unless it can be seen to be idle.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xlog.h"
#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/procarray.h"
#include "utils/guc.h"

#include "base/compat.h"
#include "base/databases.h"
#include "base/generation.h"
#include "base/helper.h"
#include "base/settings.h"
#include "base/upgrade.h"
#include "track/snapshot.h"
#include "track/write/triggers.h"
#include "track/write/watch_request.h"

#define BACKOFF_US (5 * USECS_PER_SEC)

/* So that a crowd does not start a helper each.  A helper that has run says more. */
#define POSTED_BACKOFF_US USECS_PER_SEC

#define POSTED_WATCHES ((HELPER_POST_LIMIT - sizeof(Oid)) / sizeof(Watch))

typedef struct PostedWatches
{
	Oid relation;
	Watch watches[POSTED_WATCHES];
} PostedWatches;

/* When a table may next be tried.  Tables can share one. */
static pg_atomic_uint64 *
retry_time(Oid relation)
{
	Database *database = database_mine();

	return &database->watch_retry_at[relation % lengthof(database->watch_retry_at)];
}

/* A helper would wait for our own lock, and writers behind it. */
static bool
is_held_by_us(Oid relation)
{
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, relation);
	for (LOCKMODE mode = RowExclusiveLock; mode <= AccessExclusiveLock; mode++)
		if (LockHeldByMe(&tag, mode, false))
			return true;
	return false;
}

/* A first trigger changes the table's row in pg_class, as GRANT does without locking the table. */
static bool
has_busy_catalog_row(Oid relation)
{
	HeapTuple row = snapshot_class_row(NULL, relation);
	TransactionId changer;

	if (row == NULL || ((Form_pg_class) GETSTRUCT(row))->relhastriggers ||
		(row->t_data->t_infomask & (HEAP_XMAX_INVALID | HEAP_XMAX_IS_MULTI)) != 0)
		return false;
	changer = HeapTupleHeaderGetRawXmax(row->t_data);
	return TransactionIdIsValid(changer) && TransactionIdIsInProgress(changer);
}

static bool
is_idle(Oid relation)
{
	if (!ConditionalLockRelationOid(relation, ShareRowExclusiveLock))
		return false;
	UnlockRelationOid(relation, ShareRowExclusiveLock);
	return true;
}

/* How many of the watches, from the first on, are of its table. */
static int
count_same_table(const WantedWatch *wanted, int count)
{
	int same = 1;

	while (same < count && wanted[same].relation == wanted[0].relation)
		same++;
	return same;
}

static void
post_table(const WantedWatch *wanted, int count)
{
	pg_atomic_uint64 *retry_at = retry_time(wanted->relation);
	uint64 now = GetCurrentTimestamp();
	uint64 allowed_at = pg_atomic_read_u64(retry_at);
	PostedWatches posted = {wanted->relation};

	if (now < allowed_at || is_held_by_us(wanted->relation) ||
		!pg_atomic_compare_exchange_u64(retry_at, &allowed_at, now + POSTED_BACKOFF_US))
		return;

	/* The rest are asked for by the next miss. */
	count = Min(count, (int) POSTED_WATCHES);
	for (int i = 0; i < count; i++)
		posted.watches[i] = wanted[i].watch;
	if (!helper_post("ashmemo_task_watch_posted", &posted,
					 offsetof(PostedWatches, watches) + count * sizeof(Watch)))
		pg_atomic_write_u64(retry_at, 0);
}

static bool
is_worth_trying(Oid relation)
{
	return !is_held_by_us(relation) && !has_busy_catalog_row(relation) &&
		   ((uint64) GetCurrentTimestamp() >= pg_atomic_read_u64(retry_time(relation)) ||
			is_idle(relation));
}

/* Have watches attached, if that can be done promptly.  Those of one table come together. */
void
watch_request(const WantedWatch *wanted, int count, bool wait)
{
	if (!settings.auto_watch || database_mine() == NULL || RecoveryInProgress() ||
		upgrade_is_pending())
		return;

	for (int i = 0; i < count; i += count_same_table(wanted + i, count - i))
	{
		if (!wait)
			post_table(wanted + i, count_same_table(wanted + i, count - i));
		else if (!is_worth_trying(wanted[i].relation))
			return;
	}
	if (!wait)
		return;

	(void) helper_run("ashmemo_task_watch", wanted, count * sizeof(WantedWatch), NULL);
	generation_refresh();
}

/* In a transaction of its own, so that no lock is held for long. */
static void
attach_promptly(Oid relation, const Watch *watches, int count, TimestampTz needed_at)
{
	bool shares_state = database_mine() != NULL;

	SetConfigOption("lock_timeout", WATCH_LOCK_TIMEOUT, PGC_SUSET, PGC_S_SESSION);
	SetConfigOption("synchronous_commit", "off", PGC_SUSET, PGC_S_SESSION);

	/* This stays if we fail. */
	if (shares_state)
		pg_atomic_write_u64(retry_time(relation), GetCurrentTimestamp() + BACKOFF_US);
	helper_begin();
	watches_attach(relation, watches, count, false, needed_at);
	declare_transaction_harmless();
	helper_commit();
	if (shares_state)
		pg_atomic_write_u64(retry_time(relation), 0);
}

int64
ashmemo_task_watch(const void *request, Size size)
{
	const WantedWatch *wanted = request;
	int count = (int) (size / sizeof(WantedWatch));
	Watch *watches = palloc(count * sizeof(Watch));
	int same;

	for (int i = 0; i < count; i++)
		watches[i] = wanted[i].watch;
	for (int i = 0; i < count; i += same)
	{
		same = count_same_table(wanted + i, count - i);
		attach_promptly(wanted[i].relation, watches + i, same, GetCurrentTimestamp());
	}
	return count;
}

int64
ashmemo_task_watch_posted(const void *request, Size size)
{
	int count = (int) ((size - offsetof(PostedWatches, watches)) / sizeof(Watch));
	PostedWatches posted;

	memcpy(&posted, request, size);
	attach_promptly(posted.relation, posted.watches, count, brief_need_at(GetCurrentTimestamp()));
	return count;
}
