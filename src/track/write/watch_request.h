/*
 * watch_request.h
 *	  Getting tables watched on behalf of a reader, who must not write.
 */
#ifndef ASHMEMO_WATCH_REQUEST_H
#define ASHMEMO_WATCH_REQUEST_H

#include "base/settings.h"
#include "track/write/watch.h"

/* A watch that only statements have needed outlives its last entry by a minute at most. */
static inline TimestampTz
brief_need_at(TimestampTz now)
{
	return now - Max(settings.watch_idle_s - SECS_PER_MINUTE, 0) * USECS_PER_SEC;
}

extern void watch_request(const WantedWatch *wanted, int count, bool wait);

extern PGDLLEXPORT int64 ashmemo_task_watch(const void *request, Size size);
extern PGDLLEXPORT int64 ashmemo_task_watch_posted(const void *request, Size size);

#endif
