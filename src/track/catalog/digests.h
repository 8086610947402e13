/*
 * digests.h
 *	  Digesting a catalog's rows.
 */
#ifndef ASHMEMO_DIGESTS_H
#define ASHMEMO_DIGESTS_H

#include "access/htup.h"
#include "access/tupdesc.h"

#include "track/catalog/reach.h"

/* Returns one row's share of a digest. */
typedef uint64 (*RowReader)(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor);

extern uint64 whole_row(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor);
extern uint64 read_rows(Surveyor *surveyor, Oid catalog, Oid index, AttrNumber column, Oid oid,
						RowReader read);
extern uint64 read_cached_rows(Surveyor *surveyor, int cache, Oid oid, RowReader read);
extern uint64 read_object(Surveyor *surveyor, int cache, Oid oid, RowReader read);
extern uint64 mix_varlena(uint64 hash, int cache, HeapTuple row, AttrNumber column);
extern uint64 read_tree(Surveyor *surveyor, Datum value, bool isnull);
extern uint64 read_tree_column(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor,
							   AttrNumber column);

#endif
