/*
 * inlining.h
 *	  Cached views inside set-returning SQL functions.
 */
#ifndef ASHMEMO_INLINING_H
#define ASHMEMO_INLINING_H

#include "nodes/pathnodes.h"

extern bool may_be_inlined(const RangeTblEntry *entry);
extern void inline_for_views(RangeTblEntry *entry, PlannerGlobal *dependencies);

#endif
