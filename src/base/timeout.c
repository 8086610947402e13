/*
 * timeout.c
 *	  Cancelling a step that runs too long.
 *
 * Steps nest, and one timer serves them all: it is set for the earliest
 * deadline, and the step that owns that deadline words the error.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/timeout.h"
#include "utils/timestamp.h"

#include "base/timeout.h"

static TimestampTz deadline = DT_NOEND;

static void
cancel_step(void)
{
	QueryCancelPending = true;
	InterruptPending = true;
	SetLatch(MyLatch);
}

static void
set_deadline(TimestampTz time)
{
	static TimeoutId timer = MAX_TIMEOUTS;

	if (timer == MAX_TIMEOUTS)
		timer = RegisterTimeout(USER_TIMEOUT, cancel_step);
	disable_timeout(timer, false);
	deadline = time;
	if (time != DT_NOEND)
		enable_timeout_at(timer, time);
}

/* Run a step.  If it outlasts its time, raise an error that says "what" took too long. */
void
run_with_timeout(GuardedStep step, void *arg, int64 microseconds, int sqlstate, const char *what)
{
	TimestampTz outer = deadline;
	TimestampTz own = GetCurrentTimestamp() + microseconds;
	MemoryContext context = CurrentMemoryContext;

	if (own >= outer)
	{
		step(arg);
		return;
	}

	PG_TRY();
	{
		set_deadline(own);
		step(arg);
		set_deadline(outer);

		/* The timer may have fired just as the step ended. */
		CHECK_FOR_INTERRUPTS();
	}
	PG_CATCH();
	{
		bool ours = geterrcode() == ERRCODE_QUERY_CANCELED && GetCurrentTimestamp() >= own;

		set_deadline(outer);
		if (!ours)
			PG_RE_THROW();
		MemoryContextSwitchTo(context);
		FlushErrorState();
		ereport(ERROR,
				(errcode(sqlstate), errmsg("canceling %s due to timeout", what),
				 errdetail("It ran for longer than " INT64_FORMAT " ms.", microseconds / 1000)));
	}
	PG_END_TRY();
}
