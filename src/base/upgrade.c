/*
 * upgrade.c
 *	  Living beside the library of 0.1, which open connections keep after ours is installed.
 *
 * The two share no memory, so neither hears of the other's changes through its
 * filter, and the old one could not run our triggers.  Until its connections have
 * gone we start no watch and use no filter, and we see to it that it uses none.
 */
#include "postgres.h"

#include <signal.h>
#include <sys/stat.h>

#include "access/transam.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/shmem.h"
#include "utils/timestamp.h"

#include "base/compat.h"
#include "base/schema.h"
#include "base/shared.h"
#include "base/upgrade.h"

#define RECHECK_MS 200

/* What 0.1 keeps in the server's main segment. */
typedef struct OldAnchor
{
	LWLock lock;
	int tranche;
	dsm_handle segment;
	pg_atomic_uint64 filter_floor;
	pg_atomic_uint32 launcher_pid;
	pg_atomic_uint64 launcher_requested_at;
} OldAnchor;

bool old_library_ruled_out;

/* Made as 0.1 would if it is not there, since a connection may yet come to use it. */
static OldAnchor *
old_anchor(void)
{
	static OldAnchor *old;
	bool existed;

	if (old != NULL)
		return old;
	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	old = ShmemInitStruct(ASHMEMO_NAME, sizeof(OldAnchor), &existed);
	if (!existed)
	{
		memset(old, 0, sizeof(OldAnchor));
		old->tranche = LWLockNewTrancheId();
		LWLockInitialize(&old->lock, old->tranche);
	}
	LWLockRelease(AddinShmemInitLock);
	return old;
}

/* Have the old library look at the log for every hit from now on. */
void
upgrade_disable_old_filter(void)
{
	pg_atomic_write_u64(&old_anchor()->filter_floor, PG_UINT64_MAX);
}

/* Its workers are ours now, and never report to it, so it would send one every two seconds. */
void
upgrade_stop_old_launcher(void)
{
	pid_t pid = (pid_t) pg_atomic_read_u32(&old_anchor()->launcher_pid);

	if (pid != 0)
		(void) kill(pid, SIGTERM);
}

/* Where the old library's helpers start.  Its connections manage when one does nothing. */
void
ashmemo_errand_main(Datum arg)
{
}

/* When our library was put in place, to the next second. */
static TimestampTz
installed_at(void)
{
	struct stat file;

	if (stat(psprintf("%s/%s%s", pkglib_path, ASHMEMO_NAME, DLSUFFIX), &file) != 0)
		return DT_NOBEGIN;
	return time_t_to_timestamptz(file.st_ctime + 1);
}

static bool
has_connection_from_before(TimestampTz time)
{
	bool found = false;

	pgstat_clear_backend_activity_snapshot();
	for (int n = 1; n <= pgstat_fetch_stat_numbackends() && !found; n++)
	{
		const PgBackendStatus *other = &pgstat_get_local_beentry_by_index(n)->backendStatus;

		found = other->st_databaseid == MyDatabaseId && other->st_procpid != MyProcPid &&
				other->st_backendType != B_AUTOVAC_WORKER && other->st_proc_start_timestamp < time;
	}
	pgstat_clear_backend_activity_snapshot();
	return found;
}

bool
old_library_may_run_slowly(void)
{
	static TimestampTz seen_at;
	OldAnchor *old = old_anchor();

	if (old->segment != DSM_HANDLE_INVALID)
	{
		upgrade_disable_old_filter();
		if (seen_at != 0 && !TimestampDifferenceExceeds(seen_at, GetCurrentTimestamp(), RECHECK_MS))
			return true;
		if (has_connection_from_before(installed_at()))
		{
			seen_at = GetCurrentTimestamp();
			return true;
		}

		/* Our filter has not heard of what they logged.  A standby's follows the WAL. */
		if (!RecoveryInProgress() && shared_attach())
			atomic_raise(&anchor->filter_floor,
						 U64FromFullTransactionId(ReadNextFullTransactionId()));
	}
	old_library_ruled_out = true;
	return false;
}

/* Must calls compute, and tables stay unwatched, for the sake of 0.1? */
bool
upgrade_is_pending(void)
{
	return schema_is_outdated(schema_get()) || old_library_may_run();
}
