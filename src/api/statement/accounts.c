/*
 * accounts.c
 *	  Whether it pays to cache a shape.
 *
 * In the mode "auto" a shape is first observed: it runs plainly, and we add up
 * what hits would have saved on the keys that came again.  If that is enough it
 * is cached, on credit.  Hits add to the credit.  Misses, entries and the writers
 * of its tables draw on it.  Each review cuts it to a limit, so that an old success
 * does not excuse a lasting loss; on a standby each miss does.  A shape that shows
 * no promise, or runs out of credit, is declined for a while and then observed again.
 *
 * Times are by the clock on the wall, so a run that was descheduled or had to
 * read from disk counts for only so much.  All amounts are in microseconds.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"

#include "api/statement/accounts.h"
#include "base/databases.h"
#include "base/settings.h"
#include "track/log/row_log.h"

/* What cannot be timed where it is decided. */
#define HIT_COST 5
#define FIRST_SIGHT_COST 8
#define ENTRY_COST 40	 /* to write an entry to the table, and to remove it */
#define KILOBYTE_COST 15 /* of an entry: to copy, compress and write it */
#define LOGGING_COST 2	 /* for each step of row_log_count(): to log, prune and vacuum */
#define RECORDING_SHARE 16

#define LEAST_PLAIN_COST 20
#define RUNS_TO_PRICE 32
#define RUNS_TO_OBSERVE 1000
#define GAIN_TO_ADMIT 2000

/* Credit has these limits, but is never less than so many plain runs take. */
#define MOST_FIRST_CREDIT 50000
#define MOST_CREDIT 250000
#define RUNS_ON_CREDIT 4

#define HITS_ON_CREDIT 250
#define MOST_VAIN_MISSES 100
#define TIME_TO_START_WATCHES (2 * USECS_PER_SEC)

#define FIRST_PAUSE (30 * USECS_PER_SEC)
#define MOST_DOUBLINGS 6

/* As good as the present, and free. */
static TimestampTz
statement_time(void)
{
	return GetCurrentStatementStartTimestamp() + settings.clock_offset_us;
}

/* Each miss is charged a share of the cost, so a slow shape needs more credit to reach a hit. */
static int64
credit_up_to(const Account *account, int64 limit)
{
	return Max(limit, RUNS_ON_CREDIT * account->cost);
}

/* We risk no more on a shape than some hits would win back.  An asked one has no cost yet. */
static int64
first_credit(const Account *account)
{
	if (account->cost == 0)
		return MOST_FIRST_CREDIT;
	return Min(HITS_ON_CREDIT * account->cost, credit_up_to(account, MOST_FIRST_CREDIT));
}

static void
begin_state(Shape *shape, ShapeState state)
{
	Account *account = &shape->account;

	account->state = state;
	account->since = statement_time();
	account->runs = account->repeats = 0;
	account->has_stored = false;
	account->balance = state == SHAPE_CACHED ? first_credit(account) : 0;
	account->booked = account->reviewed = shape_time_saved(shape);
}

static void
decline(Shape *shape, const char *reason, bool refused)
{
	Account *account = &shape->account;

	SpinLockAcquire(&shape->lock);
	if (account->state == SHAPE_CACHED && !refused)
		account->failures = Min(account->failures + 1, MOST_DOUBLINGS);
	begin_state(shape, SHAPE_DECLINED);
	account->retry_at = account->since + (FIRST_PAUSE << account->failures);
	SpinLockRelease(&shape->lock);
	shape_set_reason(shape, reason, refused);
	if (account->has_entries && !RecoveryInProgress())
		database_request_upkeep();
}

static void
change_state(Shape *shape, ShapeState state, bool asked)
{
	SpinLockAcquire(&shape->lock);
	if (shape->account.state != state)
		begin_state(shape, state);
	shape->account.asked = asked;
	SpinLockRelease(&shape->lock);
}

/* What to do with a statement of this shape now.  One that is asked for is always cached. */
ShapeState
account_state(Shape *shape, bool asked)
{
	const Account *account = &shape->account;
	ShapeState state = account->state;

	if (asked)
		state = SHAPE_CACHED;
	else if (state == SHAPE_DECLINED && statement_time() >= account->retry_at)
		state = SHAPE_OBSERVED;

	if (unlikely(state != account->state || asked != account->asked))
		change_state(shape, state, asked);
	return state;
}

/* Follow a fall in cost quickly, and a rise slowly. */
static void
note_cost(Account *account, int64 plain_us)
{
	if (account->cost == 0)
		account->cost = Max(plain_us, 1);
	else if (plain_us < account->cost)
		account->cost -= (account->cost - plain_us) / 4;
	else
		account->cost += (Min(plain_us - account->cost, account->cost) + 7) / 8;
}

/* Book a plain run of an observed shape. */
void
account_observed(Shape *shape, int64 plain_us, bool repeated)
{
	Account *account = &shape->account;
	Account now;

	SpinLockAcquire(&shape->lock);
	if (account->state == SHAPE_OBSERVED)
	{
		note_cost(account, plain_us);
		account->runs++;
		account->repeats += repeated;
		account->balance += repeated ? Min(plain_us, account->cost) - HIT_COST : -FIRST_SIGHT_COST;
	}
	now = *account;
	SpinLockRelease(&shape->lock);

	if (now.state != SHAPE_OBSERVED)
		return;
	if (now.cost < LEAST_PLAIN_COST && now.runs >= RUNS_TO_PRICE)
		decline(shape, "it costs hardly more than a hit", false);
	else if (now.cost >= LEAST_PLAIN_COST && now.repeats >= 2 && now.balance >= GAIN_TO_ADMIT)
		change_state(shape, SHAPE_CACHED, false);
	else if (now.runs >= RUNS_TO_OBSERVE)
		decline(shape, "it seldom comes again with the same values", false);
}

/* Book a hit.  One that had many changes to test may have lost time. */
void
account_hit(Shape *shape, int64 total_us)
{
	HitStripe *stripe = &shape->stripes[MyProcNumber % SHAPE_STRIPES];
	int64 cost = shape->account.cost;
	int64 saved = cost - total_us - HIT_COST;

	pg_atomic_fetch_add_u64(&stripe->hits, 1);
	pg_atomic_fetch_add_u64(&stripe->saved_us, Max(saved, 1));
	if (unlikely(saved < 0) && !shape->account.asked)
	{
		SpinLockAcquire(&shape->lock);
		shape->account.balance += Max(saved, -cost);
		SpinLockRelease(&shape->lock);
	}
}

/* Add what hits have saved since last time, and take off a cost.  The caller has the lock. */
static void
settle(Shape *shape, int64 cost)
{
	Account *account = &shape->account;
	int64 saved = shape_time_saved(shape);

	if (saved != account->booked)
		account->runs = 0;
	account->balance += saved - account->booked - cost;
	account->booked = saved;
}

static void
limit_credit(Account *account)
{
	int64 limit = credit_up_to(account, MOST_CREDIT);

	if (account->balance > limit)
	{
		account->balance = limit;
		account->failures = 0;
	}
}

static int64
miss_cost(const Account *account, const Visit *visit)
{
	int64 storing = visit->stored ? ENTRY_COST + visit->result_size * KILOBYTE_COST / 1024 : 0;

	if (visit->first_sight)
		return FIRST_SIGHT_COST;
	return Min(visit->total_us - visit->plain_us, account->cost + 10 * ENTRY_COST) +
		   account->cost / RECORDING_SHARE + storing;
}

/* Book a run of a cached shape that was no hit. */
void
account_miss(Shape *shape, const Visit *visit)
{
	Account *account = &shape->account;
	bool is_reviewed = !RecoveryInProgress();
	const char *reason = NULL;

	SpinLockAcquire(&shape->lock);
	note_cost(account, visit->plain_us);
	account->has_entries |= visit->stored;
	account->has_stored |= visit->stored;
	if (account->state == SHAPE_CACHED && !account->asked &&
		(account->has_stored || statement_time() - account->since > TIME_TO_START_WATCHES))
	{
		settle(shape, miss_cost(account, visit));
		if (!is_reviewed)
			limit_credit(account);
		account->runs += !visit->first_sight;
		if (account->balance < 0 || account->runs > MOST_VAIN_MISSES)
			reason = "its misses cost more than its hits save";
	}
	SpinLockRelease(&shape->lock);

	/* If its results were refused, that says more. */
	if (reason != NULL)
		decline(shape, shape->refused ? pnstrdup(shape->reason, REASON_SIZE - 1) : reason,
				shape->refused);
}

/* Note that a result relies on a table's watches.  Of too many tables, the busiest count. */
void
account_table(Shape *shape, Oid relation)
{
	Account *account = &shape->account;
	uint64 writes = row_log_count(relation);
	int quietest = 0;
	int i;

	SpinLockAcquire(&shape->lock);
	for (i = 0; i < account->table_count && account->tables[i] != relation; i++)
		if (account->writes[i] < account->writes[quietest])
			quietest = i;
	if (i == account->table_count && (i < SHAPE_TABLES || writes > account->writes[quietest]))
	{
		i = i < SHAPE_TABLES ? account->table_count++ : quietest;
		account->tables[i] = relation;
		account->writes[i] = writes;
	}
	account->has_entries = true;
	SpinLockRelease(&shape->lock);
}

/* Tell what has happened since the last review.  False unless the shape is cached. */
bool
account_close_period(Shape *shape, Period *period)
{
	Account *account = &shape->account;
	int64 saved = shape_time_saved(shape);

	SpinLockAcquire(&shape->lock);
	period->saved = Max(saved - account->reviewed, 0);
	period->table_count = account->state == SHAPE_CACHED ? account->table_count : 0;
	account->reviewed = saved;
	for (int i = 0; i < period->table_count; i++)
	{
		uint64 writes = row_log_count(account->tables[i]);

		period->tables[i] = account->tables[i];
		period->logging[i] = (int64) (writes - account->writes[i]) * LOGGING_COST;
		account->writes[i] = writes;
	}
	SpinLockRelease(&shape->lock);
	return account->state == SHAPE_CACHED;
}

int64
period_logging(const Period *period, Oid relation)
{
	for (int i = 0; i < period->table_count; i++)
		if (period->tables[i] == relation)
			return period->logging[i];
	return 0;
}

/*
 * Book a shape's share of what its tables' writers paid in a period.  One bulk
 * load says little of the future, so it cannot take a full credit.
 */
void
account_writers(Shape *shape, int64 share, int64 saved)
{
	Account *account = &shape->account;
	bool broke = false;

	SpinLockAcquire(&shape->lock);
	if (account->state == SHAPE_CACHED && !account->asked)
	{
		settle(shape, Min(share, saved + MOST_CREDIT / 2));
		limit_credit(account);
		broke = account->balance < 0;
	}
	SpinLockRelease(&shape->lock);

	if (broke)
		decline(shape,
				share > 0 ? "the writers of its tables pay more than its hits save"
						  : "its hits take longer than it does",
				false);
}

/*
 * Is this a shape that is no longer cached, and whose entries the caller is to
 * remove?  If so, its tables are added to the list.
 */
bool
account_gives_up_entries(Shape *shape, List **tables)
{
	Account *account = &shape->account;
	Account was;

	SpinLockAcquire(&shape->lock);
	was = *account;
	if (account->state != SHAPE_CACHED)
	{
		account->has_entries = false;
		account->table_count = 0;
	}
	SpinLockRelease(&shape->lock);

	if (was.state == SHAPE_CACHED)
		return false;
	for (int i = 0; i < was.table_count; i++)
		*tables = list_append_unique_oid(*tables, was.tables[i]);
	return was.has_entries;
}

/* Note that the shape cannot be cached as the catalog now is. */
void
account_unfit(Shape *shape, const char *reason)
{
	if (shape->account.state == SHAPE_DECLINED || shape->account.asked)
		shape_set_reason(shape, reason, true);
	else
		decline(shape, reason, true);
}

/* Note what the planner expects of a plan for given parameters. */
void
account_plan_cost(Shape *shape, double cost)
{
	Account *account = &shape->account;

	SpinLockAcquire(&shape->lock);
	account->plans = Min(account->plans + 1, 16);
	account->plan_cost += (cost - account->plan_cost) / account->plans;
	SpinLockRelease(&shape->lock);
}
