/*
 * view_plan.h
 *	  Planning a statement that reads cached views.
 */
#ifndef ASHMEMO_VIEW_PLAN_H
#define ASHMEMO_VIEW_PLAN_H

extern void view_plan_init(void);

#endif
