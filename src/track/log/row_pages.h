/*
 * row_pages.h
 *	  Where the records lie in ashmemo.changed_rows, and how they are found again.
 */
#ifndef ASHMEMO_ROW_PAGES_H
#define ASHMEMO_ROW_PAGES_H

#include "datatype/timestamp.h"
#include "storage/buf.h"

#include "base/shared.h"
#include "track/log/log_table.h"
#include "track/log/row_record.h"

/* A row of the log.  The record lies in that row's memory. */
typedef struct LoggedRecord
{
	Oid relation;
	uint64 xid;
	TimestampTz began_at; /* no transaction with this xid or a higher one committed before */
	const RowRecord *record;
	Size size;
} LoggedRecord;

typedef struct RecordReader
{
	LogReader signposts;
	bool at_signpost; /* the slot has one that has yet to be followed */
	BlockNumber page_count;
	Buffer buffer;

	Oid relation;
	uint64 from;
	uint64 to;
	ScanDirection direction;

	/* The wanted records of one run of xids, in order. */
	struct RecordPlace *places;
	int capacity;
	int count;
	int returned;
} RecordReader;

extern void records_insert(const LoggedRecord *logged);
extern LoggedRecord record_in_row(const char *columns);

extern bool records_open(RecordReader *reader, Oid file, Snapshot view);
extern void records_seek(RecordReader *reader, Oid relation, uint64 from, uint64 to,
						 ScanDirection direction);
extern bool records_next(RecordReader *reader, LoggedRecord *logged);
extern void records_close(RecordReader *reader);

/* What a table's writers share.  Several tables may have the same.  Needs shared memory. */
static inline LogTail *
log_tail(Oid relation)
{
	return &shared->tails[(relation + MyDatabaseId * 31) % lengthof(shared->tails)];
}

#endif
