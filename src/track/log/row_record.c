/*
 * row_record.c
 *	  The stored form of some rows that one transaction changed in one table.
 *
 * A row is a byte that says which of its two sides exist, and then a cell for
 * each column, or two where an UPDATE changed it.  A cell is a byte for its
 * state and then, unaligned, the value; one of variable length comes behind its
 * size.  A record names its columns' types, since it can outlive them.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/tupmacs.h"
#include "utils/datum.h"

#include "base/compat.h"
#include "track/log/row_record.h"

#define MAX_LOGGED_VALUE 4000

/* In a cell's first byte: this is the old value, and the new one follows. */
#define CELL_CHANGED 0x80

/* By binary image, so that 1.0 is not 1.00.  A large value is fetched only if as long. */
static bool
same_image(const LoggedColumn *column, Datum old, Datum new)
{
	if (column->by_value)
		return old == new;
	if (datumIsEqual(old, new, false, column->length))
		return true;
	return column->length == -1 && datum_image_eq(old, new, false, -1);
}

/* Say which columns a write changes, and return their parts.  One of the rows may be NULL. */
Parts
row_compare(const LoggedColumn *columns, int count, TupleTableSlot *const rows[2], bool *changed)
{
	TupleTableSlot *old = rows[ROW_OLD];
	TupleTableSlot *new = rows[ROW_NEW];
	Parts parts = 0;

	memset(changed, false, count);
	if (old == NULL || new == NULL)
		return PARTS_OF(PART_WHOLE);

	for (int i = 0; i < count; i++)
	{
		int n = columns[i].number - 1;

		changed[i] = old->tts_isnull[n] != new->tts_isnull[n] ||
					 (!old->tts_isnull[n] &&
					  !same_image(&columns[i], old->tts_values[n], new->tts_values[n]));
		if (changed[i])
			parts |= PARTS_OF(column_part(columns[i].number));
	}
	return parts;
}

/* Write a cell with no more than *room bytes of value, and return where it ends. */
static inline char *
put_cell(char *into, const LoggedColumn *column, TupleTableSlot *row, uint8 flags, int *room)
{
	Datum value = row->tts_values[column->number - 1];
	const char *image = DatumGetPointer(value);
	Size size = column->length;
	Datum aligned;

	if (row->tts_isnull[column->number - 1])
	{
		*into = (char) (CELL_NULL | flags);
		return into + 1;
	}
	if (column->length < 0)
		size = column->length == -1 && VARATT_IS_EXTERNAL(image)
				   ? MaxAllocSize
				   : datumGetSize(value, false, column->length);
	if (size > MAX_LOGGED_VALUE || (int) (size + sizeof(uint16)) > *room)
	{
		*into = (char) (CELL_UNKNOWN | flags);
		return into + 1;
	}

	*into++ = (char) (CELL_VALUE | flags);
	*room -= (int) (size + sizeof(uint16));
	if (column->by_value)
	{
		store_att_byval(&aligned, value, column->length);
		image = (const char *) &aligned;
	}
	else if (column->length < 0)
	{
		memcpy(into, &(uint16){(uint16) size}, sizeof(uint16));
		into += sizeof(uint16);
	}
	memcpy(into, image, size);
	return into + size;
}

/* Write a row in at most so many bytes, and return its size.  The slots have been deformed. */
int
row_encode(char *into, const LoggedColumn *columns, int count, TupleTableSlot *const rows[2],
		   const bool *changed, int room)
{
	TupleTableSlot *first = rows[ROW_OLD] != NULL ? rows[ROW_OLD] : rows[ROW_NEW];
	char *end = into;

	room -= 1 + 2 * count;

	*end++ = (char) ((rows[ROW_OLD] != NULL) << ROW_OLD | (rows[ROW_NEW] != NULL) << ROW_NEW);
	for (int i = 0; i < count && first != NULL; i++)
	{
		end = put_cell(end, &columns[i], first, changed[i] ? CELL_CHANGED : 0, &room);
		if (changed[i] && rows[ROW_NEW] != NULL)
			end = put_cell(end, &columns[i], rows[ROW_NEW], 0, &room);
	}
	return (int) (end - into);
}

void
cursor_begin(RowCursor *cursor, const RowRecord *record)
{
	cursor->record = record;
	cursor->next = (const char *) (record_columns(record) + record->column_count);
	cursor->rows_left = record->row_count;
}

static inline CellState
cell_state(const char *cell)
{
	return (CellState) ((uint8) *cell & ~CELL_CHANGED);
}

/* Where a cell's value starts, and its size. */
static inline const char *
cell_image(const char *cell, const LoggedColumn *column, uint16 *size)
{
	*size = cell_state(cell) == CELL_VALUE ? column->length : 0;
	if (cell_state(cell) != CELL_VALUE || column->length >= 0)
		return cell + 1;
	memcpy(size, cell + 1, sizeof(uint16));
	return cell + 1 + sizeof(uint16);
}

static inline const char *
cell_after(const char *cell, const LoggedColumn *column)
{
	uint16 size;
	const char *image = cell_image(cell, column, &size);

	return image + size;
}

bool
cursor_next(RowCursor *cursor)
{
	const LoggedColumn *columns = record_columns(cursor->record);
	const char *cell = cursor->next;

	if (cursor->rows_left == 0)
		return false;
	cursor->rows_left--;

	cursor->has[ROW_OLD] = (*cell & 1 << ROW_OLD) != 0;
	cursor->has[ROW_NEW] = (*cell & 1 << ROW_NEW) != 0;
	cell++;
	for (int i = 0; i < cursor->record->column_count; i++)
	{
		cursor->cells[i][ROW_OLD] = cell;
		if ((*cell & CELL_CHANGED) != 0)
			cell = cell_after(cell, &columns[i]);
		cursor->cells[i][ROW_NEW] = cell;
		cell = cell_after(cell, &columns[i]);
	}
	cursor->next = cell;
	return true;
}

/* A value of the current row, in the caller's memory if it is passed by reference. */
CellState
cursor_value(const RowCursor *cursor, int position, RowSide side, Datum *value)
{
	const LoggedColumn *column = &record_columns(cursor->record)[position];
	const char *cell = cursor->cells[position][side];
	uint16 size;
	const char *image = cell_image(cell, column, &size);
	Datum aligned = 0;

	*value = (Datum) 0;
	if (cell_state(cell) != CELL_VALUE)
		return cell_state(cell);

	if (column->by_value)
		*value = fetch_att(memcpy(&aligned, image, size), true, column->length);
	else
		*value = PointerGetDatum(memcpy(palloc(size), image, size));
	return CELL_VALUE;
}

/* Where a column is among those of a record, or -1. */
int
record_position(const RowRecord *record, AttrNumber column)
{
	const LoggedColumn *columns = record_columns(record);

	for (int i = 0; i < record->column_count; i++)
		if (columns[i].number == column)
			return i;
	return -1;
}
