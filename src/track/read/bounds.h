/*
 * bounds.h
 *	  Narrowing scans to the rows up to where an ordered stream of them was left.
 */
#ifndef ASHMEMO_BOUNDS_H
#define ASHMEMO_BOUNDS_H

#include "track/read/execution.h"

extern void bound_scans(Execution *execution, const Tap *tap);

#endif
