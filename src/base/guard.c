/*
 * guard.c
 *	  Running a step whose failure must not reach the caller.
 *
 * A cancellation is not the step's failure, and always passes through.
 */
#include "postgres.h"

#include <signal.h>

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/lwlock.h"
#include "storage/proc.h"
#include "utils/guc.h"
#include "utils/resowner.h"

#include "base/guard.h"

#define STANDBY_LOCK_TIMEOUT_MS 10

/* Run a step in a subtransaction, and return the error that undid it, or NULL. */
static ErrorData *
try_step(GuardedStep step, void *arg)
{
	MemoryContext context = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	ErrorData *volatile error = NULL;

	BeginInternalSubTransaction(NULL);
	MemoryContextSwitchTo(context);
	PG_TRY();
	{
		step(arg);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);
		error = CopyErrorData();
		FlushErrorState();
		RollbackAndReleaseCurrentSubTransaction();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(context);
	CurrentResourceOwner = owner;
	return error;
}

/*
 * A conflict with recovery cancels a statement, but ends the connection if it
 * finds a subtransaction open.  So its signal is held back until ours is over.
 * Replay waits for us meanwhile, so we must not wait long for a lock of its.
 */
static ErrorData *
try_step_on_standby(GuardedStep step, void *arg)
{
	int lock_timeout = LockTimeout;
	ErrorData *volatile error = NULL;
	sigset_t conflicts;
	sigset_t before;

	sigemptyset(&conflicts);
	sigaddset(&conflicts, SIGUSR1);
	sigprocmask(SIG_BLOCK, &conflicts, &before);
	PG_TRY();
	{
		CHECK_FOR_INTERRUPTS();
		LockTimeout = STANDBY_LOCK_TIMEOUT_MS;
		error = try_step(step, arg);
	}
	PG_FINALLY();
	{
		LockTimeout = lock_timeout;
		sigprocmask(SIG_SETMASK, &before, NULL);
	}
	PG_END_TRY();
	return error;
}

/*
 * Run a step in a subtransaction.  If it fails, undo it, report at elevel that
 * we could not do "what", and return false.  Parallel mode allows no
 * subtransactions, so there the step runs bare.  On a standby it must be short.
 */
bool
guard_subtransaction(GuardedStep step, void *arg, int elevel, const char *what)
{
	ErrorData *error;

	if (IsInParallelMode())
	{
		step(arg);
		return true;
	}

	error = RecoveryInProgress() ? try_step_on_standby(step, arg) : try_step(step, arg);
	if (error == NULL)
		return true;
	if (error->sqlerrcode == ERRCODE_QUERY_CANCELED)
		ReThrowError(error);
	ereport(elevel,
			(errcode(error->sqlerrcode), errmsg("ashmemo could not %s: %s", what, error->message)));
	FreeErrorData(error);
	return false;
}

/* Keep all but errors from the client and the log.  Restore the levels on any way out. */
MessageLevels
messages_silence(void)
{
	MessageLevels before = {client_min_messages, log_min_messages};

	client_min_messages = log_min_messages = ERROR;
	return before;
}

void
messages_restore(MessageLevels levels)
{
	client_min_messages = levels.client;
	log_min_messages = levels.log;
}

/*
 * Guard a step that the plain query would not have taken.  Its notices and errors
 * may quote values that the role cannot read, so nobody hears of them.
 */
bool
guard_silently(GuardedStep step, void *arg)
{
	MessageLevels levels = messages_silence();
	volatile bool succeeded;

	PG_TRY();
	{
		succeeded = guard_subtransaction(step, arg, DEBUG5, "take a step");
	}
	PG_FINALLY();
	{
		messages_restore(levels);
	}
	PG_END_TRY();
	return succeeded;
}

/*
 * Run a step that does nothing but allocate shared memory.  DSA and dshash
 * report a full /dev/shm or a reached limit by an error, with their state
 * intact and only lightweight locks to give back.  The caller holds none.
 */
bool
guard_shared_memory(GuardedStep step, void *arg)
{
	MemoryContext context = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	uint32 holdoff = InterruptHoldoffCount;
	volatile bool succeeded = true;

	/* Segments outlive the transaction, so nothing may own them. */
	CurrentResourceOwner = NULL;
	HOLD_INTERRUPTS();
	PG_TRY();
	{
		step(arg);
	}
	PG_CATCH();
	{
		LWLockReleaseAll();
		MemoryContextSwitchTo(context);
		FlushErrorState();
		succeeded = false;
	}
	PG_END_TRY();
	InterruptHoldoffCount = holdoff;
	CurrentResourceOwner = owner;
	return succeeded;
}
