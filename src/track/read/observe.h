/*
 * observe.h
 *	  Following a plan as it runs, and telling the recording what its scans read.
 */
#ifndef ASHMEMO_OBSERVE_H
#define ASHMEMO_OBSERVE_H

#include "executor/execdesc.h"

extern void observe_start(QueryDesc *query);
extern void observe_finish(const QueryDesc *query);
extern bool query_is_observed(const QueryDesc *query);

#endif
