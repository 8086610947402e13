/*
 * bare_start.h
 *	  Starting a plan of one node, whose columns are known from an earlier run.
 */
#ifndef ASHMEMO_BARE_START_H
#define ASHMEMO_BARE_START_H

#include "executor/executor.h"

extern void bare_start(QueryDesc *query, int flags, ExecutorStart_hook_type start,
					   CustomScan *node);
extern TupleTableSlot *bare_add_columns(QueryDesc *query, TupleDesc columns,
										const TupleTableSlotOps *kind);
extern TupleDesc columns_for_generation(List *targets);

#endif
