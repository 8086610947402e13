/*
 * triggers.h
 *	  Putting our triggers on a table, and taking them off.
 */
#ifndef ASHMEMO_TRIGGERS_H
#define ASHMEMO_TRIGGERS_H

#include "datatype/timestamp.h"

#include "track/write/watch.h"

/* Whoever queues behind a worker that wants a table waits no longer than this. */
#define WATCH_LOCK_TIMEOUT "50ms"

extern void watch_attach(Oid relation, Watch watch, bool pinned);
extern bool watch_is_pinned(Oid relation, Watch watch);
extern void watch_renew(Oid relation, Watch watch, TimestampTz now);
extern void watch_detach(Oid relation, const Watch *watch);

extern PGDLLEXPORT int64 ashmemo_task_watch(const void *request, Size size);

#endif
