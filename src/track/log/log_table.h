/*
 * log_table.h
 *	  What the two logs have in common: rows of a subject and an xid, found by both.
 */
#ifndef ASHMEMO_LOG_TABLE_H
#define ASHMEMO_LOG_TABLE_H

#include "access/genam.h"
#include "access/htup.h"
#include "executor/tuptable.h"
#include "utils/snapshot.h"

/* Both logs start with the first two.  The log of rows indexes only the rows that have a page. */
enum
{
	LOG_SUBJECT,
	LOG_XID,
	LOG_PAGE = 4
};

#define LAST_XID ((uint64) PG_INT64_MAX)

typedef struct LogReader
{
	Relation table;
	Relation index;
	Snapshot view;
	SnapshotData undead;
	ScanKeyData keys[3];
	IndexScanDesc scan;
	TupleTableSlot *slot;
} LogReader;

/* Gets the image of a row's columns. */
typedef void (*LogVisitor)(const char *columns, void *arg);

extern void log_insert(Relation table, HeapTuple row);

extern bool log_open(LogReader *reader, Oid log, Snapshot view);
extern void log_seek(LogReader *reader, uint64 subject, uint64 from, uint64 to);
extern bool log_next(LogReader *reader, ScanDirection direction);
extern void log_close(LogReader *reader);

extern void log_free_room(Oid log);
extern void log_visit_below(Oid log, Snapshot view, uint64 below, LogVisitor visit, void *arg);
extern int64 log_delete_below(Oid log, Snapshot view, uint64 below);

/* The subject or the xid, from the image of a row's columns.  It may be unaligned. */
static inline uint64
log_column(const char *columns, int column)
{
	uint64 value;

	memcpy(&value, columns + column * sizeof(value), sizeof(value));
	return value;
}

#endif
