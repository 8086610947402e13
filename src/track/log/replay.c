/*
 * replay.c
 *	  Keeping the filter up on a standby, from the WAL that has been replayed.
 *
 * Recovery has no hook that works without preloading, so readers do the job.
 * One that finds a transaction finished since the last look reads the WAL from
 * there, and raises a slot for each insertion into the log.  Those precede
 * their commit records, so none is missed of a transaction that is visible.
 *
 * WAL that is gone, or too much of it, is skipped, and the database's floor
 * rises past every xid in it.  No lock is needed: the floor, the position and
 * the count only rise, and are written in that order.
 */
#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>

#include "access/heapam_xlog.h"
#include "access/table.h"
#include "access/xlog.h"
#include "access/xlog_internal.h"
#include "access/xlogreader.h"
#include "access/xlogrecovery.h"
#include "storage/fd.h"
#include "utils/rel.h"

#include "base/compat.h"
#include "base/databases.h"
#include "base/schema.h"
#include "track/log/changelog.h"
#include "track/log/filter.h"
#include "track/log/replay.h"

/*
 * Each check earns the right to read about as much WAL as probing for its keys
 * would cost.  So a standby with much WAL and few calls does not read it.
 */
#define CREDIT_PER_CHECK ((uint64) XLOG_BLCKSZ)
#define MAX_CREDIT (128 * CREDIT_PER_CHECK)

/* A stretch of WAL that ends where replay has got to. */
typedef struct Stretch
{
	XLogRecPtr end;
	TimeLineID timeline;
} Stretch;

static Replayed *replayed;
static uint64 credit;

static uint64
transactions_finished(void)
{
	return *(volatile uint64 *) &TransamVariables->xactCompletionCount;
}

/* The filter's floor, if no transaction has finished since the last look.  This does no I/O. */
uint64
replay_floor(void)
{
	credit = Min(credit + CREDIT_PER_CHECK, MAX_CREDIT);
	if (replayed == NULL || pg_atomic_read_u64(&replayed->finished) != transactions_finished())
		return NO_FLOOR;

	pg_read_barrier();
	return pg_atomic_read_u64(&replayed->floor);
}

/* Unlike the server's own page readers, this one raises no error for a segment that is gone. */
static int
read_page(XLogReaderState *reader, XLogRecPtr page, int needed, XLogRecPtr record, char *buffer)
{
	const Stretch *stretch = reader->private_data;
	char path[MAXPGPATH];
	XLogSegNo segment;
	ssize_t size;
	int file;

	if (page + needed > stretch->end)
		return XLREAD_FAIL;

	XLByteToSeg(page, segment, wal_segment_size);
	XLogFilePath(path, stretch->timeline, segment, wal_segment_size);
	file = OpenTransientFile(path, O_RDONLY | PG_BINARY);
	if (file < 0)
		return XLREAD_FAIL;

	size = pg_pread(file, buffer, XLOG_BLCKSZ, (off_t) XLogSegmentOffset(page, wal_segment_size));
	(void) CloseTransientFile(file);
	return size == XLOG_BLCKSZ ? (int) Min(XLOG_BLCKSZ, stretch->end - page) : XLREAD_FAIL;
}

static bool
inserts_into(XLogReaderState *reader, RelFileLocator storage)
{
	RelFileLocator target;

	return XLogRecGetRmid(reader) == RM_HEAP_ID &&
		   (XLogRecGetInfo(reader) & XLOG_HEAP_OPMASK) == XLOG_HEAP_INSERT &&
		   XLogRecGetBlockTagExtended(reader, 0, &target, NULL, NULL, NULL) &&
		   RelFileLocatorEquals(target, storage);
}

/* The columns of an inserted row.  With an image of its page, the record has no other copy. */
static const char *
inserted_columns(XLogReaderState *reader, PGAlignedBlock *image)
{
	const char *data = XLogRecGetBlockData(reader, 0, NULL);
	xl_heap_insert insertion;
	xl_heap_header header;
	HeapTupleHeader row;

	if (data != NULL)
	{
		memcpy(&header, data, SizeOfHeapHeader);
		return data + SizeOfHeapHeader + header.t_hoff - SizeofHeapTupleHeader;
	}

	if (!RestoreBlockImage(reader, 0, image->data))
		return NULL;
	memcpy(&insertion, XLogRecGetData(reader), SizeOfHeapInsert);
	row = (HeapTupleHeader) PageGetItem(image->data, PageGetItemId(image->data, insertion.offnum));
	return (const char *) row + row->t_hoff;
}

/* False if the WAL cannot be read, or the log may have been in another tablespace for a while. */
static bool
raise_slots(XLogReaderState *reader, XLogRecPtr end, RelFileLocator log)
{
	while (reader->EndRecPtr < end)
	{
		PGAlignedBlock image;
		const char *columns;
		char *problem;

		if (XLogReadRecord(reader, &problem) == NULL || XLogRecGetRmid(reader) == RM_DBASE_ID)
			return false;
		if (!inserts_into(reader, log))
			continue;

		columns = inserted_columns(reader, &image);
		if (columns == NULL)
			return false;
		changelog_replay(columns);
	}
	return true;
}

static bool
read_stretch(XLogRecPtr start, Stretch *stretch, RelFileLocator log)
{
	XLogReaderState *reader =
		XLogReaderAllocate(wal_segment_size, NULL, XL_ROUTINE(.page_read = read_page), stretch);
	bool complete;

	if (reader == NULL)
		return false;

	/* One record may end with its page, but the next starts behind the header. */
	if (XLogSegmentOffset(start, wal_segment_size) == 0)
		start += SizeOfXLogLongPHD;
	else if (start % XLOG_BLCKSZ == 0)
		start += SizeOfXLogShortPHD;

	XLogBeginRead(reader, start);
	complete = raise_slots(reader, stretch->end, log);
	XLogReaderFree(reader);
	return complete;
}

/* The caller's lock on the log keeps its storage as it is.  False if we cannot afford it yet. */
static bool
follow_log(RelFileLocator log)
{
	uint64 storage = relfilelocator_id(log);
	bool same_storage = pg_atomic_read_u64(&replayed->storage) == storage;
	Stretch stretch;
	XLogRecPtr start;
	uint64 backlog;
	bool skips;

	stretch.end = GetXLogReplayRecPtr(&stretch.timeline);
	start = pg_atomic_read_u64(&replayed->position);
	backlog = stretch.end - Min(start, stretch.end);
	skips = !same_storage || backlog > MAX_CREDIT;

	if (!skips && backlog > 0)
	{
		if (backlog > credit)
			return false;
		credit -= backlog;
		skips = !read_stretch(start, &stretch, log);
	}

	/* Replay moves the next xid past a record's before it applies the record. */
	if (skips)
		atomic_raise(&replayed->floor, U64FromFullTransactionId(ReadNextFullTransactionId()));
	atomic_raise(&replayed->position, stretch.end);
	if (!same_storage)
		(void) pg_atomic_exchange_u64(&replayed->storage, storage);
	return true;
}

/* Have the filter hear of every transaction that has finished by now, and return its floor. */
uint64
replay_catch_up(void)
{
	uint64 finished = transactions_finished();
	uint64 floor = replay_floor();
	Relation log;
	bool followed;

	if (floor != NO_FLOOR || database_mine() == NULL)
		return floor;

	replayed = &database_mine()->replayed;
	log = table_open(schema_get()->changes, AccessShareLock);
	followed = follow_log(log->rd_locator);
	table_close(log, AccessShareLock);
	if (!followed)
		return NO_FLOOR;

	pg_memory_barrier();
	atomic_raise(&replayed->finished, finished);
	return pg_atomic_read_u64(&replayed->floor);
}
