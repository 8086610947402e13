/*
 * refresh.h
 *	  Applying the changes of a query's tables to its groups.
 */
#ifndef ASHMEMO_REFRESH_H
#define ASHMEMO_REFRESH_H

#include "cache/find.h"
#include "totals/groups.h"
#include "totals/plans.h"
#include "track/read/record.h"

/* The number on a shelf that is left for the query above the groups. */
#define PLAN_ABOVE_GROUPS 0

extern bool refresh_may_pay(const Finding *old);
extern bool refresh_groups(GroupWriter *writer, PlanShelf *shelf, ParamListInfo parameters,
						   int plan_options, const Finding *old, Recording *record);

#endif
