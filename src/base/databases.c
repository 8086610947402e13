/*
 * databases.c
 *	  What each database wants from the background worker.
 *
 * A Database is removed only once its database is dropped, and dshash never
 * moves an item, so processes keep pointers to theirs without a lock.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "nodes/pg_list.h"
#include "utils/timestamp.h"

#include "base/databases.h"
#include "base/guard.h"
#include "base/schema.h"
#include "base/transaction.h"

#define LAUNCHER_RESTART_S 1
#define LAUNCHER_RETRY_US USECS_PER_SEC

typedef struct Registration
{
	Oid oid;
	Database *database;
} Registration;

static dshash_table *
databases(void)
{
	return shared_table(SHARED_DATABASES, sizeof(Database));
}

static void
enter(void *arg)
{
	Registration *registration = arg;
	uint64 key = ((uint64) murmurhash32(registration->oid) << 32) | registration->oid;
	bool found;
	Database *database = dshash_find_or_insert(databases(), &key, &found);

	if (!found)
	{
		memset(database, 0, sizeof(Database));
		database->key = key;
		database->oid = registration->oid;
		pg_atomic_init_u32(&database->has_work, 0);
		pg_atomic_init_u64(&database->unpruned_changes, 0);
		pg_atomic_init_u64(&database->inherited_until, 0);
		for (size_t i = 0; i < lengthof(database->watch_retry_at); i++)
			pg_atomic_init_u64(&database->watch_retry_at[i], 0);
		pg_atomic_init_u64(&database->replayed.storage, 0);
		pg_atomic_init_u64(&database->replayed.floor, 0);
		pg_atomic_init_u64(&database->replayed.position, 0);
		pg_atomic_init_u64(&database->replayed.finished, 0);
		database->prune_threshold = LEAST_PRUNE_THRESHOLD;
		database->visited_at = database->ttl_swept_at = database->size_swept_at =
			GetCurrentTimestamp();
	}
	dshash_release_lock(databases(), database);
	registration->database = database;
}

/* A database's state, made if need be; NULL without shared memory. */
Database *
database_enter(Oid oid)
{
	Registration registration = {oid, NULL};

	if (databases() != NULL)
		(void) guard_shared_memory(enter, &registration);
	return registration.database;
}

Database *
database_mine(void)
{
	static Database *mine;

	if (unlikely(mine == NULL))
		mine = database_enter(MyDatabaseId);
	return mine;
}

List *
database_list(void)
{
	List *list = NIL;
	dshash_seq_status scan;
	Database *database;

	if (databases() == NULL)
		return NIL;
	dshash_seq_init(&scan, databases(), false);
	while ((database = dshash_seq_next(&scan)) != NULL)
		list = lappend(list, database);
	dshash_seq_term(&scan);
	return list;
}

void
database_forget(Database *database)
{
	uint64 key = database->key;

	(void) dshash_delete_key(databases(), &key);
}

void
launcher_describe(BackgroundWorker *worker)
{
	memset(worker, 0, sizeof(BackgroundWorker));
	worker->bgw_flags = BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION;
	worker->bgw_start_time = BgWorkerStart_RecoveryFinished;
	worker->bgw_restart_time = LAUNCHER_RESTART_S;
	strlcpy(worker->bgw_library_name, ASHMEMO_NAME, sizeof(worker->bgw_library_name));
	strlcpy(worker->bgw_function_name, "ashmemo_launcher_main", BGW_MAXLEN);
	strlcpy(worker->bgw_name, "ashmemo launcher", BGW_MAXLEN);
	strlcpy(worker->bgw_type, "ashmemo launcher", BGW_MAXLEN);
}

/* Ask for a launcher, at most once a second.  One too many exits by itself. */
static void
start_launcher(void)
{
	uint64 now = GetCurrentTimestamp();
	uint64 requested_at = pg_atomic_read_u64(&anchor->launcher_requested_at);
	BackgroundWorker worker;

	if (now < requested_at + LAUNCHER_RETRY_US || RecoveryInProgress() ||
		!pg_atomic_compare_exchange_u64(&anchor->launcher_requested_at, &requested_at, now))
		return;
	launcher_describe(&worker);
	(void) RegisterDynamicBackgroundWorker(&worker, NULL);
}

/* See to it that a launcher runs, and knows of this database. */
void
database_keep_served(void)
{
	Database *database = database_mine();

	if (unlikely(database == NULL))
		return;
	if (unlikely(!database->installed))
		database->installed = true;
	if (unlikely(pg_atomic_read_u32(&anchor->launcher_pid) == 0))
		start_launcher();
}

/* Have a worker visit within a flush interval.  Mostly this writes nothing. */
void
database_request_upkeep(void)
{
	Database *database = database_mine();

	if (likely(database != NULL) && pg_atomic_read_u32(&database->has_work) == 0)
		pg_atomic_write_u32(&database->has_work, 1);
	database_keep_served();
}

static void
transaction_event(XactEvent event)
{
	if (event == XACT_EVENT_COMMIT)
		pg_atomic_write_u32(&database_mine()->has_work, 1);
}

/* For work that a worker cannot see before this transaction commits. */
void
database_request_upkeep_at_commit(void)
{
	if (database_mine() != NULL)
		transaction_follow(transaction_event);
	database_keep_served();
}
