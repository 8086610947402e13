/*
 * row_pages.c
 *	  Where the records lie in ashmemo.changed_rows, and how they are found again.
 *
 * An index entry for each record would double what a short transaction pays for
 * its logging.  So the index has only signposts: rows that say "this page has
 * records of this table, from this run of xids".  A table's writers fill one page
 * together, and a writer adds a signpost unless one is known to be committed.
 * Whoever sees a record thus sees its signpost.  That has the last xid of the run,
 * and so is pruned after all of its records.
 *
 * A rewrite of the log leaves the signposts wrong.  No record from before it is
 * ever needed, since an entry holds only between snapshots that see the rewrite.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/table.h"
#include "access/xact.h"
#include "storage/bufmgr.h"
#include "storage/smgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/compat.h"
#include "base/digest.h"
#include "base/schema.h"
#include "base/transaction.h"
#include "track/log/row_pages.h"

/* Longer runs need fewer signposts, and make the search for one transaction longer. */
#define XIDS_PER_RUN 128

/* The columns of a row but the last, which only a signpost has. */
typedef struct StoredRow
{
	uint64 relation;
	uint64 xid;
	TimestampTz began_at;
	int32 varlena_header;
	int32 padding;
	char record[FLEXIBLE_ARRAY_MEMBER];
} StoredRow;

#define ROW_HEADER_SIZE MAXALIGN(SizeofHeapTupleHeader + BITMAPLEN(LOG_PAGE + 1))
#define RECORD_OFFSET (offsetof(StoredRow, record) - offsetof(StoredRow, varlena_header))

typedef struct RecordPlace
{
	uint64 xid;
	BlockNumber page;
	OffsetNumber item;
} RecordPlace;

typedef struct Posted
{
	LogTail *tail;
	uint64 signpost;
} Posted;

/* What this transaction will tell the other writers, if it commits.  In TopTransactionContext. */
static List *posted;

static inline uint64
end_of_run(uint64 xid)
{
	return xid | (XIDS_PER_RUN - 1);
}

static bool
is_rewritten_by_me(Relation log)
{
	return log->rd_firstRelfilelocatorSubid != InvalidSubTransactionId;
}

/*
 * The page is InvalidBlockNumber for a record.  Returns the page that the row went to.
 * heap_form_tuple() would add a tenth to what a short transaction pays for logging.
 */
static BlockNumber
insert_row(Relation log, const LoggedRecord *logged, BlockNumber page)
{
	PGAlignedBlock block;
	HeapTupleData tuple = {.t_data = (HeapTupleHeader) block.data};
	StoredRow *row = (StoredRow *) (block.data + ROW_HEADER_SIZE);
	char *end = row->record + logged->size;

	Assert(logged->size <= MAX_RECORD_SIZE);
	memset(block.data, 0, ROW_HEADER_SIZE);
	HeapTupleHeaderSetNatts(tuple.t_data, LOG_PAGE + 1);
	tuple.t_data->t_hoff = ROW_HEADER_SIZE;
	tuple.t_data->t_infomask = HEAP_HASVARWIDTH;

	*row = (StoredRow){logged->relation, logged->xid, logged->began_at};
	SET_VARSIZE(&row->varlena_header, RECORD_OFFSET + logged->size);
	memcpy(row->record, logged->record, logged->size);
	if (page == InvalidBlockNumber)
	{
		tuple.t_data->t_infomask |= HEAP_HASNULL;
		tuple.t_data->t_bits[0] = (1 << LOG_PAGE) - 1;
	}
	else
	{
		Assert(logged->size == DOUBLEALIGN(logged->size));
		end = (char *) memcpy(end, &(int64){page}, sizeof(int64)) + sizeof(int64);
	}

	tuple.t_len = end - block.data;
	log_insert(log, &tuple);
	return ItemPointerGetBlockNumber(&tuple.t_self);
}

/* Have the next row go to a page, if that exists.  A new or shortened file has no target. */
static void
aim_at(Relation log, BlockNumber page)
{
	static BlockNumber page_count;

	if (page >= page_count || RelationGetTargetBlock(log) == InvalidBlockNumber)
		page_count = RelationGetNumberOfBlocks(log);
	if (page < page_count)
		RelationSetTargetBlock(log, page);
}

static void
tell_other_writers(XactEvent event)
{
	ListCell *cell;

	if (event == XACT_EVENT_PRE_COMMIT)
		return;
	if (event == XACT_EVENT_COMMIT)
		foreach (cell, posted)
			pg_atomic_write_u64(&((Posted *) lfirst(cell))->tail->signpost,
								((Posted *) lfirst(cell))->signpost);
	posted = NIL;
}

static void
tell_at_commit(Posted news)
{
	MemoryContext context = MemoryContextSwitchTo(TopTransactionContext);

	transaction_follow(tell_other_writers);
	posted = lappend(posted, memcpy(palloc(sizeof(Posted)), &news, sizeof(Posted)));
	MemoryContextSwitchTo(context);
}

static uint64
signpost_id(Relation log, const LoggedRecord *logged, BlockNumber page)
{
	uint64 id = mix(schema_get()->epoch, relfilelocator_id(log->rd_locator));

	return mix(mix(id, (uint64) logged->relation << 32 | page), end_of_run(logged->xid));
}

/* Add a record of the current transaction. */
void
records_insert(const LoggedRecord *logged)
{
	static const RowRecord no_rows;
	Relation log = table_open(schema_get()->changed_rows, RowExclusiveLock);
	LogTail *tail = shared != NULL ? log_tail(logged->relation) : NULL;
	BlockNumber page;
	uint64 signpost;

	aim_at(log, tail != NULL ? pg_atomic_read_u32(&tail->page) : InvalidBlockNumber);
	page = insert_row(log, logged, InvalidBlockNumber);
	signpost = signpost_id(log, logged, page);

	if (tail == NULL || pg_atomic_read_u64(&tail->signpost) != signpost)
	{
		page = insert_row(log,
						  &(LoggedRecord){logged->relation, end_of_run(logged->xid),
										  logged->began_at, &no_rows, sizeof(no_rows)},
						  page);
		if (tail != NULL)
			pg_atomic_write_u32(&tail->page, page);

		/* A savepoint could take it back, and so could TRUNCATE of a file that is our own. */
		if (tail != NULL && !IsSubTransaction() && log->rd_createSubid == InvalidSubTransactionId &&
			!is_rewritten_by_me(log))
			tell_at_commit((Posted){tail, signpost});
	}
	table_close(log, NoLock);
}

/* Take a row apart, given the image of its columns.  A signpost is a record without rows. */
LoggedRecord
record_in_row(const char *columns)
{
	StoredRow row;

	memcpy(&row, columns, sizeof(row));
	return (LoggedRecord){.relation = (Oid) row.relation,
						  .xid = row.xid,
						  .began_at = row.began_at,
						  .record = (const RowRecord *) (columns + offsetof(StoredRow, record)),
						  .size = VARSIZE(&row.varlena_header) - RECORD_OFFSET};
}

/* Prepare to read what a snapshot sees.  False if the log is locked or in another file. */
bool
records_open(RecordReader *reader, Oid file, Snapshot view)
{
	*reader = (RecordReader){.buffer = InvalidBuffer, .capacity = XIDS_PER_RUN};
	if (!log_open(&reader->signposts, schema_get()->changed_rows, view))
		return false;

	/* Our snapshot sees a rewrite of our own, but perhaps not all that came before it. */
	if (reader->signposts.table->rd_rel->relfilenode != file ||
		is_rewritten_by_me(reader->signposts.table))
	{
		log_close(&reader->signposts);
		return false;
	}
	reader->page_count = RelationGetNumberOfBlocks(reader->signposts.table);
	reader->places = palloc(reader->capacity * sizeof(RecordPlace));
	return true;
}

/* An administrator's index, if it stands in for ours, leads to the records as well. */
static void
next_signpost(RecordReader *reader)
{
	do
		reader->at_signpost = log_next(&reader->signposts, reader->direction);
	while (reader->at_signpost && reader->signposts.slot->tts_isnull[LOG_PAGE]);
}

/* Have records_next() return a table's records between two xids, both included. */
void
records_seek(RecordReader *reader, Oid relation, uint64 from, uint64 to, ScanDirection direction)
{
	reader->relation = relation;
	reader->from = from;
	reader->to = to;
	reader->direction = direction;
	reader->count = reader->returned = 0;
	log_seek(&reader->signposts, relation, from, end_of_run(to));
	next_signpost(reader);
}

static Page
pin_page(RecordReader *reader, BlockNumber page)
{
	reader->buffer = ReleaseAndReadBuffer(reader->buffer, reader->signposts.table, page);
	return BufferGetPage(reader->buffer);
}

/* Add the places of a page's wanted records between two xids. */
static void
search_page(RecordReader *reader, BlockNumber number, uint64 from, uint64 to)
{
	Page page = pin_page(reader, number);
	HeapTupleData tuple = {.t_tableOid = RelationGetRelid(reader->signposts.table)};
	OffsetNumber last;

	LockBuffer(reader->buffer, BUFFER_LOCK_SHARE);
	last = PageGetMaxOffsetNumber(page);
	for (OffsetNumber item = FirstOffsetNumber; item <= last; item++)
	{
		ItemId id = PageGetItemId(page, item);
		const StoredRow *row;

		if (!ItemIdIsNormal(id))
			continue;
		tuple.t_data = (HeapTupleHeader) PageGetItem(page, id);
		row = (const StoredRow *) GETSTRUCT(&tuple);
		if (row->xid < from || row->xid > to || row->relation != reader->relation ||
			!HeapTupleHasNulls(&tuple))
			continue;

		tuple.t_len = ItemIdGetLength(id);
		ItemPointerSet(&tuple.t_self, number, item);
		if (!HeapTupleSatisfiesVisibility(&tuple, reader->signposts.view, reader->buffer))
			continue;
		if (reader->count == reader->capacity)
			reader->places =
				repalloc(reader->places, (reader->capacity *= 2) * sizeof(RecordPlace));
		reader->places[reader->count++] = (RecordPlace){row->xid, number, item};
	}
	LockBuffer(reader->buffer, BUFFER_LOCK_UNLOCK);
}

static inline int
compare_places(const RecordPlace *a, const RecordPlace *b)
{
	if (a->xid != b->xid)
		return a->xid < b->xid ? -1 : 1;
	if (a->page != b->page)
		return a->page < b->page ? -1 : 1;
	return a->item - b->item;
}

#define ST_SORT sort_places
#define ST_ELEMENT_TYPE RecordPlace
#define ST_COMPARE(a, b) compare_places(a, b)
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Follow the signposts of the next run.  Writers that overlap may each have posted a page. */
static void
read_run(RecordReader *reader)
{
	const Datum *signpost = reader->signposts.slot->tts_values;
	uint64 end = DatumGetUInt64(signpost[LOG_XID]);
	KeySet pages = {0};

	for (; reader->at_signpost && DatumGetUInt64(signpost[LOG_XID]) == end; next_signpost(reader))
		keyset_add(&pages, DatumGetUInt64(signpost[LOG_PAGE]), CurrentMemoryContext);
	keyset_compact(&pages);

	reader->count = reader->returned = 0;
	for (int i = 0; i < pages.count && pages.keys[i] < reader->page_count; i++)
		search_page(reader, (BlockNumber) pages.keys[i],
					Max(reader->from, end - (XIDS_PER_RUN - 1)), Min(reader->to, end));
	sort_places(reader->places, reader->count);
	pfree(pages.keys);
}

/* The record lasts until the next call. */
bool
records_next(RecordReader *reader, LoggedRecord *logged)
{
	const RecordPlace *place;
	HeapTupleHeader row;
	Page page;

	while (reader->returned == reader->count)
	{
		CHECK_FOR_INTERRUPTS();
		if (!reader->at_signpost)
			return false;
		read_run(reader);
	}
	place = ScanDirectionIsForward(reader->direction)
				? &reader->places[reader->returned++]
				: &reader->places[reader->count - ++reader->returned];

	/* Our snapshot keeps the row under its number, and the pin keeps it in its place. */
	page = pin_page(reader, place->page);
	row = (HeapTupleHeader) PageGetItem(page, PageGetItemId(page, place->item));
	*logged = record_in_row((const char *) row + row->t_hoff);
	return true;
}

void
records_close(RecordReader *reader)
{
	if (BufferIsValid(reader->buffer))
		ReleaseBuffer(reader->buffer);
	pfree(reader->places);
	log_close(&reader->signposts);
}
