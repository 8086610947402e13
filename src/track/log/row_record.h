/*
 * row_record.h
 *	  The stored form of some rows that one transaction changed in one table.
 */
#ifndef ASHMEMO_ROW_RECORD_H
#define ASHMEMO_ROW_RECORD_H

#include "executor/tuptable.h"

#include "track/log/filter.h"

/* A record fits on a page with room to spare, and so is never toasted. */
#define MAX_RECORD_SIZE 7900

/* A table with more watched columns logs each write as one of every row. */
#define MAX_LOGGED_COLUMNS 400

typedef struct LoggedColumn
{
	Oid type;
	AttrNumber number;
	int16 length : 14;
	uint16 by_value : 1;
	uint16 as_key : 1; /* RECORD_COLUMNS: it concerns only those who rely on the filter's keys */
} LoggedColumn;

typedef enum RecordKind
{
	RECORD_ROWS,
	RECORD_EVERY_ROW, /* TRUNCATE, a bulk write, or the table's watch has started or ended */
	RECORD_COLUMNS	  /* the watches of the listed columns have */
} RecordKind;

/* The keys are followed by the columns, and those by the rows. */
typedef struct RowRecord
{
	Parts parts; /* that any of its rows changed */
	uint16 kind;
	uint16 key_count;
	uint16 column_count;
	uint16 row_count;
	DepKey keys[FLEXIBLE_ARRAY_MEMBER]; /* for the filter, each with a part in its low bits */
} RowRecord;

typedef enum RowSide
{
	ROW_OLD,
	ROW_NEW
} RowSide;

typedef enum CellState
{
	CELL_VALUE,
	CELL_NULL,
	CELL_UNKNOWN /* too large to log */
} CellState;

/* Steps through a record's rows. */
typedef struct RowCursor
{
	const RowRecord *record;
	const char *next;
	int rows_left;
	bool has[2];							  /* by RowSide */
	const char *cells[MAX_LOGGED_COLUMNS][2]; /* the same two if an UPDATE left it alone */
} RowCursor;

extern Parts row_compare(const LoggedColumn *columns, int count, TupleTableSlot *const rows[2],
						 bool *changed);
extern int row_encode(char *into, const LoggedColumn *columns, int count,
					  TupleTableSlot *const rows[2], const bool *changed, int room);

extern void cursor_begin(RowCursor *cursor, const RowRecord *record);
extern bool cursor_next(RowCursor *cursor);
extern CellState cursor_value(const RowCursor *cursor, int position, RowSide side, Datum *value);
extern int record_position(const RowRecord *record, AttrNumber column);

static inline const LoggedColumn *
record_columns(const RowRecord *record)
{
	return (const LoggedColumn *) (record->keys + record->key_count);
}

/* The parts of its table's key that a record raises.  Everyone depends on PART_WHOLE. */
static inline Parts
record_table_parts(const RowRecord *record)
{
	return (record->parts & PARTS_OF(PART_WHOLE)) != 0 ? PARTS_OF(PART_WHOLE) : record->parts;
}

static inline bool
cursor_changed(const RowCursor *cursor, int position)
{
	return cursor->cells[position][ROW_OLD] != cursor->cells[position][ROW_NEW];
}

static inline DepKey
key_with_part(DepKey key, int part)
{
	return (key & ~PART_MASK) | (uint64) part;
}

#endif
