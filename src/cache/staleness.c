/*
 * staleness.c
 *	  When an entry that a write has ended may still be served.
 *
 * max_staleness is no part of the key: it is each caller's own way to judge an
 * entry that all of them share.  It forgives others' writes and nothing else.
 */
#include "postgres.h"

#include "access/xact.h"

#include "base/settings.h"
#include "cache/staleness.h"

bool warming;

/* Is all that is wrong with the entry that it was computed under another snapshot? */
bool
is_of_another_time(const Finding *finding)
{
	return finding->verdict == VERDICT_AHEAD ||
		   (finding->verdict == VERDICT_CHANGED && finding->changed_at != 0);
}

/*
 * A computation that has used a stale value must not be stored.  If a user
 * asked for it to be cached, the calls within it are exact instead.
 */
static bool
may_be_inexact(void)
{
	return recording == NULL || recording->refusal != NULL ||
		   (recording->never_waits && recording->outer == NULL);
}

/* How long ago the entry is known to have been exact. */
static int64
staleness_of(const Finding *finding)
{
	/* It is newer than the caller's snapshot, which is newer than the caller's transaction. */
	if (finding->verdict == VERDICT_AHEAD)
		return GetCurrentTimestamp() - GetCurrentTransactionStartTimestamp();
	return clock_now() - finding->changed_at;
}

/* May the caller have this entry, which does not hold? */
bool
staleness_accepts(const Call *call, const Finding *finding)
{
	if (call->max_staleness_us == 0 || warming || !is_of_another_time(finding) || !may_be_inexact())
		return false;

	/* A transaction that has a snapshot of its own is not shown what came after it. */
	if (finding->verdict == VERDICT_AHEAD && IsolationUsesXactSnapshot())
		return false;
	return staleness_of(finding) < call->max_staleness_us;
}

/* Must a computation begin now, if it is to end with time to spare while the entry still serves? */
bool
staleness_nears_bound(const Call *call, const Finding *finding)
{
	int64 margin = 2 * (int64) finding->entry->cost_us + call->max_staleness_us / 16;

	return finding->verdict == VERDICT_CHANGED &&
		   staleness_of(finding) + margin >= call->max_staleness_us;
}
