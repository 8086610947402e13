/*
 * page_blocks.c
 *	  A sorted result as blocks, so that a page is read without the rest.
 *
 * The value is the blocks of rows, a directory of their offsets, a block that
 * describes the whole, and that block's size.  Each block has its own checksum,
 * and a block of rows starts with its number, which vouches for the directory.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "miscadmin.h"

#include "api/page/page_blocks.h"
#include "cache/datum.h"

#define ROWS_PER_BLOCK 64

static void
append_number(StringInfo into, int64 number)
{
	appendBinaryStringInfo(into, (const char *) &number, sizeof(number));
}

/* Append rows until the limit is passed, and rewind them.  Returns their number. */
int64
pages_encode(StringInfo into, Tuplestorestate *rows, TupleDesc descriptor, Size limit)
{
	TupleTableSlot *slot = MakeSingleTupleTableSlot(descriptor, &TTSOpsMinimalTuple);
	StringInfoData directory;
	StringInfoData block;
	int64 count = 0;
	bool more = true;
	int start;

	initStringInfo(&directory);
	initStringInfo(&block);
	while (more && (Size) into->len <= limit)
	{
		int64 first = count;

		CHECK_FOR_INTERRUPTS();
		resetStringInfo(&block);
		append_number(&block, first / ROWS_PER_BLOCK);
		for (; count < first + ROWS_PER_BLOCK && (Size) block.len <= limit &&
			   (more = tuplestore_gettupleslot(rows, true, false, slot));
			 count++)
			tuple_append(&block, slot);

		append_number(&directory, into->len);
		if ((Size) block.len > limit)
			appendBinaryStringInfo(into, block.data, block.len);
		else
			block_pack(into, block.data, block.len);
	}
	append_number(&directory, into->len);
	ExecDropSingleTupleTableSlot(slot);
	tuplestore_rescan(rows);

	resetStringInfo(&block);
	append_number(&block, count);
	append_number(&block, into->len);
	descriptor_append(&block, descriptor);
	appendBinaryStringInfo(into, directory.data, directory.len);
	start = into->len;
	block_pack(into, block.data, block.len);
	append_number(into, into->len - start);
	return count;
}

static void
report_damage(void)
{
	ereport(ERROR,
			(errcode(ERRCODE_DATA_CORRUPTED), errmsg("a block of a cached result is damaged")));
}

static const char *
read_bytes(const Value *value, int64 offset, int64 size)
{
	struct varlena *slice;

	if (offset < 0 || size < 0 || offset > (int64) value->size ||
		size > (int64) value->size - offset)
		report_damage();
	if (value->data != NULL)
		return value->data + offset;

	slice = detoast_attr_slice((struct varlena *) DatumGetPointer(value->stored),
							   (int32) offset + VALUE_OFFSET, (int32) size);
	if ((int64) VARSIZE_ANY_EXHDR(slice) != size)
		report_damage();
	return VARDATA_ANY(slice);
}

static char *
read_block(const Value *value, int64 offset, int64 size, Size *unpacked_size)
{
	char *block = block_unpack(read_bytes(value, offset, size), size, unpacked_size);

	if (block == NULL || *unpacked_size < sizeof(int64))
		report_damage();
	return block;
}

/* This and pages_read() raise an error if the value is damaged. */
void
pages_open(PageReader *reader, const Value *value)
{
	int64 end = (int64) (value->size - sizeof(int64));
	int64 packed_size;
	Size size;
	int64 *head;

	memcpy(&packed_size, read_bytes(value, end, sizeof(int64)), sizeof(int64));
	if (packed_size < 0)
		report_damage();
	head = (int64 *) read_block(value, end - packed_size, packed_size, &size);
	if (size <= 2 * sizeof(int64))
		report_damage();
	*reader = (PageReader){.value = value,
						   .row_count = head[0],
						   .directory = head[1],
						   .descriptor = descriptor_read((char *) (head + 2)),
						   .block_number = -1};
}

/* The slot's row lasts until the caller's memory goes. */
void
pages_read(PageReader *reader, int64 position, TupleTableSlot *slot)
{
	int64 number = position / ROWS_PER_BLOCK;
	const char *tuple;

	if (number != reader->block_number)
	{
		int64 bounds[2];

		memcpy(bounds,
			   read_bytes(reader->value, (int64) (reader->directory + number * sizeof(int64)),
						  sizeof(bounds)),
			   sizeof(bounds));
		if (bounds[0] < 0 || bounds[1] < bounds[0])
			report_damage();
		reader->block =
			read_block(reader->value, bounds[0], bounds[1] - bounds[0], &reader->block_size);
		reader->block_number = *(int64 *) reader->block;
		if (reader->block_number != number)
			report_damage();
	}

	tuple = reader->block + sizeof(int64);
	for (int64 skipped = 0; skipped < position % ROWS_PER_BLOCK; skipped++)
		tuple = tuple_after(tuple);
	ExecStoreMinimalTuple((MinimalTuple) tuple, slot, false);
}
