/*
 * plans.h
 *	  Planning and running the queries that a shape is taken apart into.
 */
#ifndef ASHMEMO_TOTALS_PLANS_H
#define ASHMEMO_TOTALS_PLANS_H

#include "executor/execdesc.h"
#include "utils/tuplestore.h"

/* Plans that serve any parameters, each under a number of the caller's choice. */
typedef struct PlanShelf
{
	MemoryContext memory;
	List *plans;
} PlanShelf;

/* Gets each row, with all its columns at hand.  False stops the query. */
typedef bool (*RowHandler)(TupleTableSlot *row, void *arg);

extern PlannedStmt *plan_make(Query *query, int options, ParamListInfo parameters);
extern bool plan_suits_snapshot(const PlannedStmt *plan);
extern PlannedStmt *shelf_take(PlanShelf *shelf, uint64 number);
extern PlannedStmt *shelf_put(PlanShelf *shelf, uint64 number, Query *query);

extern void name_tuplestore(QueryEnvironment *environment, const char *name, TupleDesc descriptor,
							Tuplestorestate *rows);
extern QueryDesc *execution_start(PlannedStmt *plan, ParamListInfo parameters,
								  QueryEnvironment *environment);
extern void execution_run(QueryDesc *execution, RowHandler handle, void *arg);

static inline Cost
plan_cost(const PlannedStmt *plan)
{
	return plan->planTree->total_cost;
}

#endif
