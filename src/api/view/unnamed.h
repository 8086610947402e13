/*
 * unnamed.h
 *	  Locking the tables that a view's plan reads and its query does not name.
 */
#ifndef ASHMEMO_UNNAMED_H
#define ASHMEMO_UNNAMED_H

#include "nodes/plannodes.h"

#include "api/view/request.h"
#include "api/view/site.h"

extern void unnamed_lock(Site *site, ViewRequest *request, const List *values,
						 PlannerGlobal *reader);
extern void unnamed_add_to_plan(PlannedStmt *plan, const List *relations);

#endif
