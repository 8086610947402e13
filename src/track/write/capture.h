/*
 * capture.h
 *	  How the rows that the executor writes reach writes.c.
 */
#ifndef ASHMEMO_CAPTURE_H
#define ASHMEMO_CAPTURE_H

#include "nodes/execnodes.h"

extern Node *capture_condition(Oid relation);
extern void capture_take_shortcut(EState *estate);

#endif
