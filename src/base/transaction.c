/*
 * transaction.c
 *	  Hearing how the current transaction ends, at next to no cost to all others.
 */
#include "postgres.h"

#include "base/transaction.h"

/* Each file that follows transactions has one function for it. */
#define MAX_FOLLOWERS 8

static TransactionFollower followers[MAX_FOLLOWERS];
static int follower_count;

static pg_noinline void
tell_followers(XactEvent event)
{
	/* One may add another, which then hears of this event too. */
	for (int i = 0; i < follower_count; i++)
		followers[i](event);

	if (event != XACT_EVENT_PRE_COMMIT && event != XACT_EVENT_PARALLEL_PRE_COMMIT &&
		event != XACT_EVENT_PRE_PREPARE)
		follower_count = 0;
}

static void
transaction_event(XactEvent event, void *arg)
{
	if (unlikely(follower_count > 0))
		tell_followers(event);
}

void
transaction_init(void)
{
	RegisterXactCallback(transaction_event, NULL);
}

/* Have a function hear, once each, of the events that this transaction has yet to come. */
void
transaction_follow(TransactionFollower follower)
{
	for (int i = 0; i < follower_count; i++)
		if (followers[i] == follower)
			return;

	Assert(follower_count < MAX_FOLLOWERS);
	followers[follower_count++] = follower;
}
