/*
 * totals.h
 *	  Bringing a query's totals up to date from the rows that have changed.
 */
#ifndef ASHMEMO_TOTALS_H
#define ASHMEMO_TOTALS_H

#include "nodes/params.h"
#include "nodes/parsenodes.h"
#include "nodes/plannodes.h"
#include "utils/tuplestore.h"

#include "cache/find.h"

/* What is known of one query, with its plans.  It lives as long as its generation. */
typedef struct Totals Totals;

extern bool query_mentions_groups(const Query *query);
extern bool plan_is_small_lookup(const PlannedStmt *plan);
extern Totals *totals_analyze(const Query *query);
extern Totals *totals_refuse(const char *reason);
extern bool totals_are_refused(const Totals *totals);
extern char *totals_explain(const Totals *totals);

/* These return the query's rows, for the caller to end, and set the call's state.  Or NULL. */
extern Tuplestorestate *totals_compute(Totals *totals, ParamListInfo parameters, Call *call,
									   Recording *record);
extern Tuplestorestate *totals_refresh(Totals *totals, ParamListInfo parameters, Call *call,
									   const Finding *old);

#endif
