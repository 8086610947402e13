/*
 * watch_request.h
 *	  Getting tables watched on behalf of a reader, who must not write.
 */
#ifndef ASHMEMO_WATCH_REQUEST_H
#define ASHMEMO_WATCH_REQUEST_H

#include "track/write/watch.h"

extern void watch_request(const WantedWatch *wanted, int count, bool wait);

extern PGDLLEXPORT int64 ashmemo_task_watch(const void *request, Size size);
extern PGDLLEXPORT int64 ashmemo_task_watch_posted(const void *request, Size size);

#endif
