/*
 * partitions.h
 *	  Which of a partitioned table's partitions, present or future, a query depends on.
 */
#ifndef ASHMEMO_PARTITIONS_H
#define ASHMEMO_PARTITIONS_H

#include "executor/execdesc.h"

extern Bitmapset *plan_partitions(const PlannedStmt *plan);
extern void record_partitions(QueryDesc *query);

#endif
