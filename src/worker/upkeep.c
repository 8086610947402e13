/*
 * upkeep.c
 *	  A worker's visit to a database, and the same jobs at a user's request.
 *
 * A worker does what is due and exits, so it is never long in the way of DROP
 * DATABASE or of CREATE DATABASE ... TEMPLATE.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "pgstat.h"
#include "tcop/utility.h"
#include "utils/builtins.h"

#include "base/generation.h"
#include "base/helper.h"
#include "base/schema.h"
#include "base/settings.h"
#include "base/sql.h"
#include "track/read/record.h"
#include "worker/evict.h"
#include "worker/flush.h"
#include "worker/prune.h"
#include "worker/sweep.h"
#include "worker/upkeep.h"
#include "worker/watch_upkeep.h"

/* Looking for departures reads the whole table, so it gets at most this share of the time. */
#define LISTENING_SHARE 10

typedef enum Job
{
	JOB_FLUSH = 1 << 0,
	JOB_LIMITS = 1 << 1, /* the size sweep, for caches that seem to be over a limit */
	JOB_TTL_SWEEP = 1 << 2,
	JOB_SIZE_SWEEP = 1 << 3,
	JOB_PRUNE = 1 << 4
} Job;

bool (*upkeep_hook)(void);

static bool
has_passed(TimestampTz since, int interval_ms, TimestampTz now)
{
	return now >= TimestampTzPlusMilliseconds(since, (int64) interval_ms);
}

static bool
log_has_grown(Database *database)
{
	return pg_atomic_read_u64(&database->unpruned_changes) >= database->prune_threshold;
}

static bool
listeners_wait(const Database *database, TimestampTz now)
{
	return database->has_listeners && now >= database->listen_at;
}

bool
upkeep_is_due(Database *database, TimestampTz now)
{
	if (!database->installed || now < database->visited_at)
		return false;
	return (has_passed(database->visited_at, settings.flush_interval_ms, now) &&
			(pg_atomic_read_u32(&database->has_work) != 0 || listeners_wait(database, now))) ||
		   has_passed(database->ttl_swept_at, settings.ttl_sweep_interval_ms, now) ||
		   has_passed(database->size_swept_at, settings.size_sweep_interval_ms, now) ||
		   log_has_grown(database);
}

static bool
sweeps_are_scheduled(void)
{
	bool scheduled;
	Batch batch;

	batch_begin(&batch);
	scheduled = sql_run("SELECT FROM ashmemo.installation WHERE scheduled", 0, NULL).count > 0;
	batch_end(&batch);
	return scheduled;
}

static bool
is_awaited(const Row *row, void *arg)
{
	return departure_is_awaited(row);
}

static void
serve_listeners(Database *database)
{
	TimestampTz started_at = GetCurrentTimestamp();
	Batch batch;

	batch_begin(&batch);
	database->has_listeners = departures_have_listeners();
	batch_end(&batch);

	if (!listeners_wait(database, started_at))
		return;
	(void) sweep_dead(is_awaited, NULL);
	database->listen_at = started_at + (GetCurrentTimestamp() - started_at) * LISTENING_SHARE;
}

static void
visit(Database *database)
{
	TimestampTz now = GetCurrentTimestamp();
	bool ttl_is_due = has_passed(database->ttl_swept_at, settings.ttl_sweep_interval_ms, now);
	bool size_is_due = has_passed(database->size_swept_at, settings.size_sweep_interval_ms, now);
	bool sweeps_are_ours = !sweeps_are_scheduled();
	bool has_idle_watches;

	if (database->finished_visits == 0)
		watches_restore_pinned();
	flush_pending(false);
	serve_listeners(database);
	has_idle_watches = upkeep_hook != NULL && upkeep_hook();

	if (ttl_is_due && sweeps_are_ours)
		(void) sweep_expired();
	if (ttl_is_due || has_idle_watches || log_has_grown(database) ||
		(database->finished_visits == 0 && prune_is_due_at_start()))
		(void) prune(true);
	if (sweeps_are_ours)
		(void) sweep_sizes(!size_is_due);

	if (ttl_is_due)
		database->ttl_swept_at = now;
	if (size_is_due)
		database->size_swept_at = now;
}

void
ashmemo_worker_main(Datum arg)
{
	Database *database;
	bool installed;

	helper_connect(DatumGetObjectId(arg));
	pgstat_report_activity(STATE_RUNNING, "upkeep");
	database = database_mine();
	if (database == NULL)
		return;

	/* Cleared first, so that a backend which installs the extension meanwhile has the last word. */
	database->installed = false;
	helper_begin();
	installed = schema_find() != NULL;
	helper_commit();

	if (installed)
	{
		database->installed = true;
		generation_pin();
		visit(database);
	}
	database->finished_visits++;
}

/* Returns the rows removed. */
int64
ashmemo_task_upkeep(const void *request, Size size)
{
	int jobs = *(const int *) request;
	int64 removed = 0;

	generation_pin();
	if ((jobs & JOB_FLUSH) != 0)
		flush_pending(true);
	if ((jobs & JOB_TTL_SWEEP) != 0)
		removed += sweep_expired();
	if ((jobs & JOB_PRUNE) != 0 && upkeep_hook != NULL)
		(void) upkeep_hook();
	if ((jobs & JOB_PRUNE) != 0)
		removed += prune(false);
	if ((jobs & JOB_SIZE_SWEEP) != 0 || ((jobs & JOB_LIMITS) != 0 && !sweeps_are_scheduled()))
		removed += sweep_sizes((jobs & JOB_SIZE_SWEEP) == 0);
	return removed;
}

/* Without a helper, only the flush is done, in the caller's transaction.  Returns rows removed. */
static int64
flush_somehow(int jobs)
{
	int64 removed;

	if (helper_run("ashmemo_task_upkeep", &jobs, sizeof(jobs), &removed))
		return removed;
	if (XactReadOnly || IsInParallelMode())
		ereport(ERROR,
				(errcode(ERRCODE_INSUFFICIENT_RESOURCES),
				 errmsg("could not run a background worker to flush the cache"),
				 errhint("Raise max_worker_processes, or use a transaction that can write.")));
	WITH_GENERATION_PINNED(flush_pending(true));
	return 0;
}

/* Get all entries and touches into the table, ahead of a sweep. */
void
upkeep_flush(void)
{
	(void) flush_somehow(JOB_FLUSH);
}

/* Flush if a helper can be had. */
void
upkeep_try_flush(void)
{
	int jobs = JOB_FLUSH;

	(void) helper_run("ashmemo_task_upkeep", &jobs, sizeof(jobs), NULL);
}

PG_FUNCTION_INFO_V1(ashmemo_flush);
Datum
ashmemo_flush(PG_FUNCTION_ARGS)
{
	/* What a standby computes stays in its memory. */
	if (!RecoveryInProgress())
		(void) flush_somehow(JOB_FLUSH | JOB_LIMITS);
	PG_RETURN_VOID();
}

static int64
sweep_all(void)
{
	int64 removed = sweep_expired();

	removed += sweep_dead(NULL, NULL).removed;
	return removed + sweep_sizes(false);
}

/* The sweeps run in the caller's transaction, so they see its values and its limits. */
PG_FUNCTION_INFO_V1(ashmemo_sweep);
Datum
ashmemo_sweep(PG_FUNCTION_ARGS)
{
	volatile int64 removed;

	check_writable("memo_sweep()");
	removed = flush_somehow(JOB_FLUSH | JOB_PRUNE);
	WITH_GENERATION_PINNED(removed += sweep_all());
	PG_RETURN_INT64(removed);
}

/* What the jobs of pg_cron call: a sweep in a helper, which commits after each batch. */
PG_FUNCTION_INFO_V1(ashmemo_run_sweep);
Datum
ashmemo_run_sweep(PG_FUNCTION_ARGS)
{
	char *kind = required_text(fcinfo, 0, "kind");
	int jobs = JOB_FLUSH | (strcmp(kind, "ttl") == 0 ? JOB_TTL_SWEEP : JOB_SIZE_SWEEP);

	if (strcmp(kind, "ttl") != 0 && strcmp(kind, "size") != 0)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("unknown sweep \"%s\"", kind), errhint("Use 'ttl' or 'size'.")));
	PreventCommandDuringRecovery("ashmemo.run_sweep()");
	PG_RETURN_INT64(helper_run_in(MyDatabaseId, "ashmemo_task_upkeep", &jobs, sizeof(jobs)));
}
