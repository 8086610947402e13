/*
 * sweep.h
 *	  Removing rows that nobody can use any more.
 */
#ifndef ASHMEMO_SWEEP_H
#define ASHMEMO_SWEEP_H

#include "cache/departure.h"
#include "worker/batch.h"

typedef struct Removal
{
	int64 removed;
	int64 busy; /* left, because an open transaction has changed them */
} Removal;

/* Is this row worth a closer look? */
typedef bool (*RowFilter)(const Row *row, void *arg);

extern Removal remove_rows(const Hashes *hashes, const TimestampTz *evicted);
extern Removal sweep_dead(RowFilter filter, void *arg);
extern int64 sweep_expired(void);
extern void log_sweep(const char *kind, int64 removed);

#endif
