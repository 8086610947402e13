/*
 * changelog.h
 *	  The table ashmemo.changes: which transaction changed which dependency key.
 */
#ifndef ASHMEMO_CHANGELOG_H
#define ASHMEMO_CHANGELOG_H

#include "track/depkey.h"
#include "track/log/log_table.h"

/* The key of the row that holds the horizon, and is no change. */
#define HORIZON_KEY ((DepKey) 0)

/* The mark of a change that has no position. */
#define NO_MARK PG_INT64_MIN

typedef struct Change
{
	DepKey key;
	int64 mark; /* an event's position, or an invalidation's number in its transaction */
} Change;

extern void changelog_append(const Change *changes, int count);
extern void changelog_replay(const char *columns);
extern void changelog_invalidate(const DepKey *keys, int count);
extern int64 changelog_last_invalidation(void);
extern void changelog_count(int rows);

extern bool changelog_next(LogReader *reader, uint64 *xid, int64 *mark);
extern bool changelog_reaches(Snapshot view, uint64 xid);
extern uint64 changelog_horizon_in(Snapshot view);
extern void changelog_cut(Snapshot view, uint64 horizon);

#endif
