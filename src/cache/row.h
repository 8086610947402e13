/*
 * row.h
 *	  An entry as a row of ashmemo.entries.
 */
#ifndef ASHMEMO_ROW_H
#define ASHMEMO_ROW_H

#include "access/htup.h"
#include "access/tupdesc.h"

#include "cache/entry.h"

/* The columns of ashmemo.entries, in order.  For the arguments and tags, use row_info(). */
typedef enum EntryColumn
{
	COLUMN_HASH,
	COLUMN_EPOCH,
	COLUMN_INSERTED_AT,
	COLUMN_EXPIRES_AT,
	COLUMN_ACCESSED_AT,
	COLUMN_ACCESS_COUNT,
	COLUMN_BYTES,
	COLUMN_COST,
	COLUMN_CHECKSUM,
	COLUMN_ROLE,
	COLUMN_VALUE_TYPE,
	COLUMN_FORMAT,
	COLUMN_KIND,
	COLUMN_CACHE,
	COLUMN_CALCULATION,
	COLUMN_RESOURCE,
	COLUMN_PRIMARY_KEY,
	COLUMN_TAGS,
	COLUMN_KEY,
	COLUMN_PROOF,
	COLUMN_VALUE,
	COLUMN_TEXT_VALUE,
	ENTRY_COLUMNS
} EntryColumn;

/* A row, taken apart.  Its large columns may still be TOAST pointers. */
typedef struct Row
{
	ItemPointerData tid;
	Datum values[ENTRY_COLUMNS];
	bool nulls[ENTRY_COLUMNS];
} Row;

/* How often and how lately an entry was used. */
typedef struct Usage
{
	TimestampTz accessed_at;
	int64 access_count;
} Usage;

extern void row_from_tuple(Row *row, HeapTuple tuple, TupleDesc descriptor);
extern void row_from_entry(Row *row, uint64 hash, const Entry *entry, Usage usage);
extern EntryInfo row_info(const Row *row);
extern bool row_is_shared(const Row *row);
extern const Proof *row_proof(const Row *row);
extern Entry *row_entry(const Row *row, bool with_value);

extern Datum strings_to_array(const List *strings);
extern List *strings_from_array(Datum array);
extern bool strings_contain(const List *strings, const char *string);

static inline int64
row_int(const Row *row, EntryColumn column)
{
	return DatumGetInt64(row->values[column]);
}

static inline EntryKind
row_kind(const Row *row)
{
	return (EntryKind) DatumGetChar(row->values[COLUMN_KIND]);
}

/* Is it under a key of the user's choice? */
static inline bool
row_is_named(const Row *row)
{
	return row_kind(row) == ENTRY_NAMED || row_kind(row) == ENTRY_STORED;
}

#endif
