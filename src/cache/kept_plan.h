/*
 * kept_plan.h
 *	  Planning and running a query that is already rewritten.
 */
#ifndef ASHMEMO_KEPT_PLAN_H
#define ASHMEMO_KEPT_PLAN_H

#include "executor/execdesc.h"
#include "nodes/params.h"
#include "nodes/plannodes.h"
#include "tcop/dest.h"

/* A query with its plans, as of a prepared statement.  It lives as long as its generation. */
typedef struct KeptPlan KeptPlan;

extern PlannedStmt *plan_afresh(const Query *query, ParamListInfo parameters);
extern bool plan_finds_by_keys(const PlannedStmt *plan);
extern void plan_run(PlannedStmt *plan, ParamListInfo parameters, DestReceiver *receiver);
extern void start_unaudited(QueryDesc *execution, int flags);

extern KeptPlan *kept_plan_create(const Query *query);
extern void kept_plan_run(KeptPlan *kept, ParamListInfo parameters, DestReceiver *receiver);

#endif
