/*
 * batch.h
 *	  Upkeep in bounded steps, whether a worker runs it or a user's transaction.
 */
#ifndef ASHMEMO_BATCH_H
#define ASHMEMO_BATCH_H

#include "cache/table.h"

typedef struct Batch
{
	Table table;
	Snapshot snapshot; /* the newest, as of the batch's start */
	MemoryContext memory;
	MemoryContext outer;
	bool own_transaction;
} Batch;

extern void batch_begin(Batch *batch);
extern void batch_end(Batch *batch);

#endif
