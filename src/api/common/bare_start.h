/*
 * bare_start.h
 *	  Starting a plan of one node, whose columns are known from an earlier run.
 */
#ifndef ASHMEMO_BARE_START_H
#define ASHMEMO_BARE_START_H

#include "executor/executor.h"

extern CustomScanState *bare_start(QueryDesc *query, int flags, CustomScan *node, TupleDesc columns,
								   const TupleTableSlotOps *kind);
extern TupleDesc columns_for_generation(List *targets);

#endif
