/*
 * partition_quals.h
 *	  The conditions of a partition's scan, in the form in which the planner prunes by them.
 */
#ifndef ASHMEMO_PARTITION_QUALS_H
#define ASHMEMO_PARTITION_QUALS_H

#include "executor/execdesc.h"

/* The table's number in the conditions, as in the expressions of its partition key. */
#define PARTITION_VARNO 1

extern bool scan_has_partition_quals(const Plan *plan);
extern List *partition_quals(const QueryDesc *query, const Scan *scan, Oid table);

#endif
