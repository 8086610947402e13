/*
 * premises.h
 *	  Whether what the planner knows of a table is true under an older snapshot.
 */
#ifndef ASHMEMO_PREMISES_H
#define ASHMEMO_PREMISES_H

#include "utils/snapshot.h"

extern bool snapshot_sees_premises(Snapshot snapshot, Oid relation);

#endif
