/*
 * stand_in.h
 *	  The small plan that the server gets in place of a statement's real one.
 */
#ifndef ASHMEMO_STAND_IN_H
#define ASHMEMO_STAND_IN_H

#include "nodes/extensible.h"

#include "api/statement/shapes.h"
#include "api/statement/statement.h"

/* What a stand-in's node keeps in custom_private.  Either of the last two may be NULL. */
typedef enum StandInPart
{
	STAND_IN_NOTE,
	STAND_IN_QUERY,
	STAND_IN_PLAN
} StandInPart;

extern const CustomScanMethods stand_in_methods;

extern PlannedStmt *stand_in_for_query(const Outline *outline, Note *note, double cost);
extern PlannedStmt *stand_in_for_plan(PlannedStmt *real, Query *query, Note *note);
extern PlannedStmt *stand_in_plan(PlannedStmt *stand_in, const char *source,
								  ParamListInfo parameters, const Statement *statement);
extern bool stand_in_is_permitted(const PlannedStmt *stand_in);
extern void stand_in_discard(const PlannedStmt *stand_in);
extern double plan_cost_with_planning(const PlannedStmt *plan);
extern bool is_planning_again;

static inline bool
is_stand_in(const PlannedStmt *plan)
{
	return plan->planTree != NULL && IsA(plan->planTree, CustomScan) &&
		   ((const CustomScan *) plan->planTree)->methods == &stand_in_methods;
}

static inline void *
stand_in_part(const PlannedStmt *stand_in, StandInPart part)
{
	return list_nth(((const CustomScan *) stand_in->planTree)->custom_private, part);
}

static inline Note *
stand_in_note(const PlannedStmt *stand_in)
{
	return (Note *) DatumGetPointer(((Const *) stand_in_part(stand_in, STAND_IN_NOTE))->constvalue);
}

#endif
