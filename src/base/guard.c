/*
 * guard.c
 *	  Running a step whose failure must not reach the caller.
 *
 * A cancellation is not the step's failure, and always passes through.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/lwlock.h"
#include "utils/resowner.h"

#include "base/guard.h"

static bool
must_pass_through(const ErrorData *error)
{
	/* On a standby, a conflict with recovery has to end the whole transaction. */
	return error->sqlerrcode == ERRCODE_QUERY_CANCELED ||
		   (error->sqlerrcode == ERRCODE_T_R_SERIALIZATION_FAILURE && RecoveryInProgress());
}

/*
 * Run a step in a subtransaction.  If it fails, undo it, report at elevel that
 * we could not do "what", and return false.  Parallel mode allows no
 * subtransactions, so there the step runs bare.
 */
bool
guard_subtransaction(GuardedStep step, void *arg, int elevel, const char *what)
{
	MemoryContext context = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	ErrorData *volatile error = NULL;

	if (IsInParallelMode())
	{
		step(arg);
		return true;
	}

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

	if (error == NULL)
		return true;
	if (must_pass_through(error))
		ReThrowError(error);
	ereport(elevel,
			(errcode(error->sqlerrcode), errmsg("ashmemo could not %s: %s", what, error->message)));
	FreeErrorData(error);
	return false;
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
