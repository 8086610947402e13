/*
 * joins.h
 *	  Narrowing one side of a join to the rows that have a partner on the other.
 */
#ifndef ASHMEMO_JOINS_H
#define ASHMEMO_JOINS_H

#include "track/read/execution.h"

extern void join_narrow(Execution *execution, JoinState *join, Place place);

#endif
