/*
 * accounts.h
 *	  Whether it pays to cache a shape.
 */
#ifndef ASHMEMO_ACCOUNTS_H
#define ASHMEMO_ACCOUNTS_H

#include "api/statement/shapes.h"

/* One run of a statement through the cache.  Times are in microseconds. */
typedef struct Visit
{
	int64 total_us;
	int64 plain_us;	   /* the part that planned and ran the statement */
	int64 result_size; /* in bytes, if it was stored */
	bool stored;
	bool first_sight; /* of its key, which was therefore not looked up */
} Visit;

/* What happened between two reviews of a shape.  Amounts are in microseconds. */
typedef struct Period
{
	int64 saved;
	int table_count;
	Oid tables[SHAPE_TABLES];
	int64 logging[SHAPE_TABLES]; /* what each one's writers spent */
} Period;

extern ShapeState account_state(Shape *shape, bool asked);
extern void account_observed(Shape *shape, int64 plain_us, bool repeated);
extern void account_hit(Shape *shape, int64 total_us);
extern void account_miss(Shape *shape, const Visit *visit);
extern void account_unfit(Shape *shape, const char *reason);
extern void account_plan_cost(Shape *shape, double cost);
extern void account_table(Shape *shape, Oid relation);
extern bool account_close_period(Shape *shape, Period *period);
extern int64 period_logging(const Period *period, Oid relation);
extern void account_writers(Shape *shape, int64 share, int64 saved);
extern bool account_gives_up_entries(Shape *shape, List **tables);

#endif
