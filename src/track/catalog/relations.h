/*
 * relations.h
 *	  What in a relation's definition can change a result.
 */
#ifndef ASHMEMO_RELATIONS_H
#define ASHMEMO_RELATIONS_H

#include "track/catalog/digests.h"

extern uint64 read_relation(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor);
extern uint64 read_column(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor);
extern uint64 read_partitions(Surveyor *surveyor, Oid table);
extern uint64 read_neighbour(Surveyor *surveyor, Oid partition, int step);
extern uint64 read_attachment(Surveyor *surveyor, Oid partition);
extern uint64 read_watched_storage(Surveyor *surveyor, Root root);

#endif
