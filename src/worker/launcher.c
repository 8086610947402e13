/*
 * launcher.c
 *	  The one long-lived process, which starts a worker wherever upkeep is due.
 *
 * It is connected to no database.  The postmaster restarts it if it is killed.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "base/helper.h"
#include "base/settings.h"
#include "base/upgrade.h"
#include "cache/memory.h"
#include "cache/stats.h"
#include "worker/launcher.h"
#include "worker/upkeep.h"

#define MAX_WORKERS 2
#define SHORTEST_NAP_MS 10
#define LONGEST_NAP_MS 250
#define RETRY_AFTER_MS 2000
#define ROLL_CALL_MS 10000

typedef struct Worker
{
	BackgroundWorkerHandle *handle;
	Database *database; /* NULL: this place is free */
	uint32 finished_visits;
} Worker;

typedef enum Openness
{
	DATABASE_EXISTS,
	DATABASE_ADMITS,  /* a worker can connect */
	DATABASE_ORDINARY /* and should look into it unasked */
} Openness;

static Worker workers[MAX_WORKERS];

void
launcher_init(void)
{
	BackgroundWorker launcher;

	if (!process_shared_preload_libraries_in_progress || IsBinaryUpgrade)
		return;
	launcher_describe(&launcher);
	RegisterBackgroundWorker(&launcher);
}

static void
resign(int code, Datum arg)
{
	pg_atomic_write_u32(&anchor->launcher_pid, 0);
}

/* The OIDs of the databases that are at least this open. */
static List *
read_databases(Openness least)
{
	List *oids = NIL;
	Relation catalog;
	TableScanDesc scan;
	HeapTuple tuple;

	helper_begin();
	catalog = table_open(DatabaseRelationId, AccessShareLock);
	scan = table_beginscan_catalog(catalog, 0, NULL);
	while ((tuple = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		Form_pg_database form = (Form_pg_database) GETSTRUCT(tuple);
		Openness openness = !helper_is_admitted(form) ? DATABASE_EXISTS
							: form->datistemplate	  ? DATABASE_ADMITS
													  : DATABASE_ORDINARY;

		if (openness >= least)
			oids = lappend_oid(oids, form->oid);
	}
	table_endscan(scan);
	table_close(catalog, AccessShareLock);
	helper_commit();
	return oids;
}

/* Only a visit can tell whether a database has the extension. */
static void
enter_all_databases(void)
{
	List *oids = read_databases(DATABASE_ORDINARY);
	ListCell *cell;

	foreach (cell, oids)
	{
		Database *database = database_enter(lfirst_oid(cell));

		if (database == NULL)
			continue;
		database->installed = true;
		pg_atomic_write_u32(&database->has_work, 1);
	}
}

static Worker *
worker_for(const Database *database)
{
	for (int i = 0; i < MAX_WORKERS; i++)
		if (workers[i].database == database)
			return &workers[i];
	return NULL;
}

static void
forget_dropped_databases(void)
{
	/* In this order, one that is created meanwhile is not taken for dropped. */
	List *known = database_list();
	List *existing = read_databases(DATABASE_EXISTS);
	ListCell *cell;

	foreach (cell, known)
	{
		Database *database = lfirst(cell);

		if (list_member_oid(existing, database->oid) || worker_for(database) != NULL)
			continue;
		memory_drop_database(database->oid);
		stats_drop_database(database->oid);
		database_forget(database);
	}
}

static void
collect_workers(TimestampTz now)
{
	for (Worker *worker = workers; worker < workers + MAX_WORKERS; worker++)
	{
		Database *database = worker->database;
		pid_t pid;

		if (database == NULL || GetBackgroundWorkerPid(worker->handle, &pid) != BGWH_STOPPED)
			continue;

		/* It failed or was killed, and its work is still to do. */
		if (database->finished_visits == worker->finished_visits)
		{
			database->installed = true;
			database->visited_at = TimestampTzPlusMilliseconds(now, RETRY_AFTER_MS);
			pg_atomic_write_u32(&database->has_work, 1);
		}
		pfree(worker->handle);
		worker->database = NULL;
	}
}

/* The database that has waited longest, if any is due. */
static Database *
next_due(TimestampTz now)
{
	List *databases = database_list();
	Database *next = NULL;
	ListCell *cell;

	foreach (cell, databases)
	{
		Database *database = lfirst(cell);

		if (upkeep_is_due(database, now) && worker_for(database) == NULL &&
			(next == NULL || database->visited_at < next->visited_at))
			next = database;
	}
	return next;
}

static void
start_workers(TimestampTz now)
{
	Database *database;
	Worker *worker;

	while ((worker = worker_for(NULL)) != NULL && (database = next_due(now)) != NULL)
	{
		MemoryContext context;

		/* If it is only closed, its work waits until it opens again. */
		if (!list_member_oid(read_databases(DATABASE_ADMITS), database->oid))
		{
			database->visited_at = TimestampTzPlusMilliseconds(now, RETRY_AFTER_MS);
			forget_dropped_databases();
			return;
		}

		pg_atomic_write_u32(&database->has_work, 0);
		worker->finished_visits = database->finished_visits;
		context = MemoryContextSwitchTo(TopMemoryContext);
		worker->handle =
			helper_start("ashmemo_worker_main", "ashmemo worker", ObjectIdGetDatum(database->oid));
		MemoryContextSwitchTo(context);
		if (worker->handle == NULL)
		{
			pg_atomic_write_u32(&database->has_work, 1);
			return;
		}
		worker->database = database;
		database->visited_at = now;
	}
}

static void
nap(void)
{
	int shortest = Min(settings.flush_interval_ms,
					   Min(settings.ttl_sweep_interval_ms, settings.size_sweep_interval_ms));

	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
					 Min(Max(shortest / 4, SHORTEST_NAP_MS), LONGEST_NAP_MS), PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
	if (ConfigReloadPending)
	{
		ConfigReloadPending = false;
		ProcessConfigFile(PGC_SIGHUP);
	}
}

void
ashmemo_launcher_main(Datum arg)
{
	TimestampTz roll_called_at = GetCurrentTimestamp();
	uint32 nobody = 0;

	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	helper_connect(InvalidOid);

	while (!shared_attach())
		nap();
	if (!pg_atomic_compare_exchange_u32(&anchor->launcher_pid, &nobody, MyProcPid))
		return;
	before_shmem_exit(resign, (Datum) 0);
	upgrade_stop_old_launcher();

	MemoryContextSwitchTo(
		AllocSetContextCreate(TopMemoryContext, "ashmemo launcher", ALLOCSET_DEFAULT_SIZES));
	enter_all_databases();
	for (;;)
	{
		TimestampTz now = GetCurrentTimestamp();

		collect_workers(now);
		if (TimestampDifferenceExceeds(roll_called_at, now, ROLL_CALL_MS))
		{
			forget_dropped_databases();
			roll_called_at = now;
		}
		start_workers(now);
		MemoryContextReset(CurrentMemoryContext);
		nap();
	}
}
