/*
 * fold.h
 *	  The front end for folds: an event stream's state, from a snapshot and the events behind it.
 */
#ifndef ASHMEMO_FOLD_H
#define ASHMEMO_FOLD_H

#include "track/hasher.h"
#include "cache/datum.h"

/* The arguments of ashmemo.fold(), in order.  memo_fold() has all but the last. */
enum
{
	FOLD_NAME,
	FOLD_EVENTS,
	FOLD_STREAM_COLUMN,
	FOLD_POSITION_COLUMN,
	FOLD_STEP,
	FOLD_INITIAL,
	FOLD_EVERY_EVENTS,
	FOLD_EVERY_INTERVAL,
	FOLD_TTL,
	FOLD_CACHE,
	FOLD_STREAM
};

typedef struct FoldTypes
{
	TypeInfo stream;
	TypeInfo position;
	TypeInfo state;
	ValueHasher stream_hasher;
} FoldTypes;

extern FoldTypes fold_check(Oid events, const char *stream_column, const char *position_column,
							Oid step);
extern Oid fold_id(const char *name);
extern char *fold_explain(void (*run_function)(void *arg), void *arg);

#endif
