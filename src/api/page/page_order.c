/*
 * page_order.c
 *	  The order of memo_page's rows, and the cursors that point into it.
 *
 * Ties are broken by a hash of the row and then by its number among rows that
 * tie even so.  That order is total, and the same after any recomputation, so
 * a cursor needs no more than its row's place in it.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "common/base64.h"
#include "mb/pg_wchar.h"
#include "parser/parser.h"
#include "utils/builtins.h"
#include "utils/typcache.h"

#include "api/page/page_order.h"
#include "cache/datum.h"
#include "cache/entry.h"

#define MAX_SORT_KEYS 32
#define CURSOR_FORMAT 1

/* Values follow, each as a byte for null or not and then a string, and a checksum ends it. */
typedef struct CursorHead
{
	uint64 format;
	uint64 query_id;
	int64 position;
} CursorHead;

static void
report_bad_item(const char *item)
{
	ereport(
		ERROR,
		(errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("invalid item in order_by: \"%s\"", item),
		 errhint(
			 "Name a column of the query, optionally with COLLATE, ASC or DESC, and NULLS FIRST or LAST.")));
}

/* The server's parser reads the item.  Nothing of its text reaches our query. */
static SortBy *
parse_sort_clause(const char *item)
{
	MemoryContext context = CurrentMemoryContext;
	List *volatile statements = NIL;
	SelectStmt *select;

	PG_TRY();
	{
		statements =
			raw_parser(psprintf("SELECT ORDER BY %s\nLIMIT 1 OFFSET 1", item), RAW_PARSE_DEFAULT);
	}
	PG_CATCH();
	{
		if (geterrcode() != ERRCODE_SYNTAX_ERROR)
			PG_RE_THROW();
		MemoryContextSwitchTo(context);
		FlushErrorState();
	}
	PG_END_TRY();

	select = list_length(statements) == 1 ? (SelectStmt *) linitial_node(RawStmt, statements)->stmt
										  : NULL;
	if (select == NULL || list_length(select->sortClause) != 1 || select->lockingClause != NIL)
		report_bad_item(item);
	return linitial(select->sortClause);
}

static SortItem *
parse_item(const char *source)
{
	SortBy *clause = parse_sort_clause(source);
	SortItem *item = palloc0(sizeof(SortItem));
	Node *key = clause->node;

	if (IsA(key, CollateClause))
	{
		item->collation = NameListToQuotedString(((CollateClause *) key)->collname);
		key = ((CollateClause *) key)->arg;
	}
	if (!IsA(key, ColumnRef) || list_length(((ColumnRef *) key)->fields) != 1 ||
		clause->sortby_dir == SORTBY_USING)
		report_bad_item(source);

	item->column = strVal(linitial(((ColumnRef *) key)->fields));
	item->descending = clause->sortby_dir == SORTBY_DESC;
	item->nulls_first = clause->sortby_nulls == SORTBY_NULLS_DEFAULT
							? item->descending
							: clause->sortby_nulls == SORTBY_NULLS_FIRST;
	return item;
}

/* Turn strings such as 'total DESC' into SortItems. */
List *
order_parse(const List *items)
{
	List *order = NIL;
	ListCell *cell;

	if (items == NIL || list_length(items) > MAX_SORT_KEYS)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("order_by must have 1 to %d items", MAX_SORT_KEYS),
						errhint("Write it like ARRAY['total DESC', 'id'].")));
	foreach (cell, items)
		order = lappend(order, parse_item(lfirst(cell) != NULL ? lfirst(cell) : ""));
	return order;
}

/* The query that gives a user's query's rows as items, in order, with what a cursor needs. */
char *
order_query(const char *query, const List *order)
{
	StringInfoData keys;
	StringInfoData names;
	StringInfoData sort;

	initStringInfo(&keys);
	initStringInfo(&names);
	initStringInfo(&sort);
	for (int i = 0; i < list_length(order); i++)
	{
		SortItem *item = list_nth(order, i);

		appendStringInfo(&keys, ", page.%s%s%s AS k%d", quote_identifier(item->column),
						 item->collation != NULL ? " COLLATE " : "",
						 item->collation != NULL ? item->collation : "", i);
		appendStringInfo(&names, "k%d, ", i);
		appendStringInfo(&sort, "k%d %s NULLS %s, ", i, item->descending ? "DESC" : "ASC",
						 item->nulls_first ? "FIRST" : "LAST");
	}
	/* Each OFFSET keeps an expression from being computed once for each of its uses. */
	return psprintf(
		"SELECT item, %s hash, pg_catalog.row_number() OVER w OPERATOR(pg_catalog.-) pg_catalog.rank() OVER w "
		"FROM (SELECT *, pg_catalog.jsonb_hash_extended(item, 0) AS hash "
		"FROM (SELECT pg_catalog.to_jsonb(page.*) AS item%s "
		"FROM (SELECT * FROM (%s) AS given OFFSET 0) AS page OFFSET 0) AS items) AS hashed "
		"WINDOW w AS (ORDER BY %s hash) ORDER BY %s hash",
		names.data, keys.data, query, sort.data, sort.data);
}

char *
cursor_encode(uint64 query_id, int64 position, TupleTableSlot *row)
{
	CursorHead head = {CURSOR_FORMAT, query_id, position};
	TupleDesc descriptor = row->tts_tupleDescriptor;
	StringInfoData bytes;
	pg_crc32c crc;
	char *encoded;

	initStringInfo(&bytes);
	appendBinaryStringInfo(&bytes, (char *) &head, sizeof(head));
	slot_getallattrs(row);
	for (int i = FIRST_SORT_COLUMN; i < descriptor->natts; i++)
	{
		appendStringInfoChar(&bytes, (char) row->tts_isnull[i]);
		append_string(&bytes, row->tts_isnull[i]
								  ? ""
								  : datum_print_portably(TupleDescAttr(descriptor, i)->atttypid,
														 row->tts_values[i]));
	}
	crc = checksum_of(bytes.data, bytes.len);
	appendBinaryStringInfo(&bytes, (char *) &crc, sizeof(crc));

	encoded = palloc0(pg_b64_enc_len(bytes.len) + 1);
	if (pg_b64_encode((void *) bytes.data, bytes.len, encoded, pg_b64_enc_len(bytes.len)) < 0)
		elog(ERROR, "could not encode a cursor");

	/* So that it fits in a URL as it is. */
	encoded[strcspn(encoded, "=")] = '\0';
	for (char *c = encoded; *c != '\0'; c++)
		*c = (char) (*c == '+' ? '-' : *c == '/' ? '_' : *c);
	return encoded;
}

static void
report_bad_cursor(const char *detail)
{
	ereport(
		ERROR,
		(errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("invalid cursor"),
		 errdetail("%s", detail),
		 errhint("Pass the cursor of a row as it is, with the same query, order_by and params.")));
}

/* A cursor's bytes without the checksum, which has been checked. */
static char *
decode_bytes(const char *encoded, int *size)
{
	int padding = (int) (-strlen(encoded) % 4);
	char *plain = psprintf("%s%.*s", encoded, padding, "===");
	int length = (int) strlen(plain);
	char *bytes = palloc(pg_b64_dec_len(length));
	pg_crc32c crc = 0;

	for (char *c = plain; *c != '\0'; c++)
		*c = (char) (*c == '-' ? '+' : *c == '_' ? '/' : *c);
	*size =
		pg_b64_decode(plain, length, (void *) bytes, pg_b64_dec_len(length)) - (int) sizeof(crc);
	if (*size >= (int) sizeof(CursorHead))
		memcpy(&crc, bytes + *size, sizeof(crc));
	if (*size < (int) sizeof(CursorHead) || crc != checksum_of(bytes, *size))
		report_bad_cursor("It is damaged.");
	return bytes;
}

Cursor
cursor_decode(const char *encoded, uint64 query_id, const List *order)
{
	int size;
	const char *bytes = decode_bytes(encoded, &size);
	const CursorHead *head = (const CursorHead *) bytes;
	const char *position = bytes + sizeof(CursorHead);
	Cursor cursor = {head->position, list_length(order) + TIE_BREAKERS};

	if (head->format != CURSOR_FORMAT || head->query_id != query_id)
		report_bad_cursor("It belongs to another query.");

	cursor.values = palloc(cursor.count * sizeof(char *));
	for (int i = 0; i < cursor.count; i++)
	{
		const char *end = position + 1 < bytes + size
							  ? memchr(position + 1, '\0', bytes + size - position - 1)
							  : NULL;

		if (end == NULL || !pg_verifymbstr(position + 1, (int) (end - position - 1), true))
			report_bad_cursor("It is damaged.");
		cursor.values[i] = *position != 0 ? NULL : position + 1;
		position = end + 1;
	}
	return cursor;
}

Bookmark
bookmark_make(const Cursor *cursor, const List *order, TupleDesc descriptor)
{
	static const SortItem ascending = {0};
	Bookmark bookmark = {cursor->count, palloc(cursor->count * sizeof(NullableDatum)),
						 palloc0(cursor->count * sizeof(SortSupportData))};

	for (int i = 0; i < cursor->count; i++)
	{
		Form_pg_attribute column = TupleDescAttr(descriptor, FIRST_SORT_COLUMN + i);
		const SortItem *item = i < list_length(order) ? list_nth(order, i) : &ascending;
		TypeCacheEntry *type =
			lookup_type_cache(column->atttypid, TYPECACHE_LT_OPR | TYPECACHE_GT_OPR);
		SortSupport comparator = &bookmark.comparators[i];

		bookmark.values[i].isnull = cursor->values[i] == NULL;
		if (cursor->values[i] != NULL)
			bookmark.values[i].value = datum_read_portably(column->atttypid, cursor->values[i]);

		comparator->ssup_cxt = CurrentMemoryContext;
		comparator->ssup_collation = column->attcollation;
		comparator->ssup_nulls_first = item->nulls_first;
		PrepareSortSupportFromOrderingOp(item->descending ? type->gt_opr : type->lt_opr,
										 comparator);
	}
	return bookmark;
}

/* Negative if the row comes before the bookmark, and 0 if it is the bookmark's own. */
int
bookmark_compare(const Bookmark *bookmark, TupleTableSlot *row)
{
	int order = 0;

	slot_getallattrs(row);
	for (int i = 0; i < bookmark->count && order == 0; i++)
		order = ApplySortComparator(
			row->tts_values[FIRST_SORT_COLUMN + i], row->tts_isnull[FIRST_SORT_COLUMN + i],
			bookmark->values[i].value, bookmark->values[i].isnull, &bookmark->comparators[i]);
	return order;
}
