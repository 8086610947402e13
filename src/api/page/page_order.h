/*
 * page_order.h
 *	  The order of memo_page's rows, and the cursors that point into it.
 */
#ifndef ASHMEMO_PAGE_ORDER_H
#define ASHMEMO_PAGE_ORDER_H

#include "executor/tuptable.h"
#include "utils/sortsupport.h"

/* A result's columns: the item, the sort keys, and two that break ties. */
#define FIRST_SORT_COLUMN 1
#define TIE_BREAKERS 2

typedef struct SortItem
{
	const char *column;
	const char *collation; /* quoted, or NULL */
	bool descending;
	bool nulls_first;
} SortItem;

typedef struct Cursor
{
	int64 position; /* where its row was; a hint only */
	int count;
	const char **values; /* of the sort keys and tie breakers; NULL for a null */
} Cursor;

/* A cursor, ready to be compared with rows. */
typedef struct Bookmark
{
	int count;
	NullableDatum *values;
	SortSupportData *comparators;
} Bookmark;

extern List *order_parse(const List *items);
extern char *order_query(const char *query, const List *order);

extern char *cursor_encode(uint64 query_id, int64 position, TupleTableSlot *row);
extern Cursor cursor_decode(const char *encoded, uint64 query_id, const List *order);

extern Bookmark bookmark_make(const Cursor *cursor, const List *order, TupleDesc descriptor);
extern int bookmark_compare(const Bookmark *bookmark, TupleTableSlot *row);

#endif
