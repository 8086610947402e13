/*
 * real_run.h
 *	  Running a statement's real plan inside its stand-in.
 */
#ifndef ASHMEMO_REAL_RUN_H
#define ASHMEMO_REAL_RUN_H

#include "executor/execdesc.h"
#include "lib/stringinfo.h"

/* Passes rows on as they come, and keeps them while they are few enough. */
typedef struct Tee
{
	DestReceiver receiver;
	QueryDesc *client;	 /* NULL: nobody wants them now */
	StringInfoData rows; /* as tuple_append() makes them; without data, none are kept */
	Size limit;
	Size size; /* of all rows so far, roughly; past the limit, no longer counted */
	int64 count;
} Tee;

extern void tee_init(Tee *tee, QueryDesc *client, Size limit, bool keeps);
extern void tee_stop_keeping(Tee *tee);

extern QueryDesc *real_run_start(QueryDesc *outer, const List *audited, PlannedStmt *real,
								 Snapshot snapshot, Tee *tee, int flags);
extern bool real_run_fetch(QueryDesc *inner, uint64 count);
extern void real_run_end(QueryDesc *inner);
extern bool real_run_needs_snapshot(const PlannedStmt *real, const List *locked, uint64 changes);
extern Snapshot real_run_renew_snapshot(void);
extern List *plan_audited_relations(const PlannedStmt *plan);

#endif
