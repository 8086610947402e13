/*
 * page_blocks.h
 *	  A sorted result as blocks, so that a page is read without the rest.
 */
#ifndef ASHMEMO_PAGE_BLOCKS_H
#define ASHMEMO_PAGE_BLOCKS_H

#include "executor/tuptable.h"
#include "utils/tuplestore.h"

#include "cache/find.h"

typedef struct PageReader
{
	const Value *value;
	int64 row_count;
	Size directory; /* its offset */
	TupleDesc descriptor;
	int64 block_number; /* of the block that is unpacked, or -1 */
	char *block;
	Size block_size;
} PageReader;

extern int64 pages_encode(StringInfo into, Tuplestorestate *rows, TupleDesc descriptor, Size limit);
extern void pages_open(PageReader *reader, const Value *value);
extern void pages_read(PageReader *reader, int64 position, TupleTableSlot *slot);

#endif
