/*
 * changelog.h
 *	  The table ashmemo.changes: which transaction changed which dependency key.
 */
#ifndef ASHMEMO_CHANGELOG_H
#define ASHMEMO_CHANGELOG_H

#include "access/genam.h"
#include "executor/tuptable.h"
#include "utils/snapshot.h"

#include "track/depkey.h"

/* The mark of a change that has no position. */
#define NO_MARK PG_INT64_MIN

typedef struct Change
{
	DepKey key;
	int64 mark; /* an event's position, or an invalidation's number in its transaction */
} Change;

typedef struct LogReader
{
	Relation table;
	Relation index;
	Snapshot view;
	SnapshotData undead;
	ScanKeyData keys[2];
	IndexScanDesc scan;
	TupleTableSlot *slot;
} LogReader;

extern void changelog_append(const Change *changes, int count);
extern void changelog_replay(const char *columns);
extern void changelog_invalidate(const DepKey *keys, int count);
extern int64 changelog_last_invalidation(void);

extern void changelog_open(LogReader *reader, Snapshot view);
extern void changelog_seek(LogReader *reader, DepKey key, uint64 from);
extern bool changelog_next(LogReader *reader, uint64 *xid, int64 *mark);
extern uint64 changelog_horizon(LogReader *reader);
extern void changelog_close(LogReader *reader);

typedef void (*ChangeVisitor)(DepKey key, void *arg);

extern uint64 changelog_horizon_in(Snapshot view);
extern void changelog_visit(Snapshot view, uint64 below, ChangeVisitor visit, void *arg);
extern void changelog_cut(Snapshot view, uint64 horizon);

#endif
