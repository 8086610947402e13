/*
 * late_plan.h
 *	  What can go wrong with a plan that is made after its snapshot was taken.
 */
#ifndef ASHMEMO_LATE_PLAN_H
#define ASHMEMO_LATE_PLAN_H

#include "nodes/plannodes.h"

extern bool plan_lacks_child(const PlannedStmt *plan);
extern bool plan_outruns_snapshot(const PlannedStmt *plan);

#endif
