/*
 * foreign.h
 *	  Where a foreign table gets its rows, and as whom.
 */
#ifndef ASHMEMO_FOREIGN_H
#define ASHMEMO_FOREIGN_H

#include "track/catalog/digests.h"

extern uint64 read_foreign_table(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor);
extern uint64 read_server(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor);

#endif
