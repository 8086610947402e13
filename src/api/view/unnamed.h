/*
 * unnamed.h
 *	  Locking the tables that a view's plan reads and its query does not name.
 */
#ifndef ASHMEMO_UNNAMED_H
#define ASHMEMO_UNNAMED_H

#include "nodes/plannodes.h"

#include "api/view/request.h"

extern List *unnamed_lock(const ViewRequest *request, const List *values, bool inlines);
extern void unnamed_add_to_plan(PlannedStmt *plan, const List *relations);

#endif
