/*
 * databases.h
 *	  What each database wants from the background worker.
 */
#ifndef ASHMEMO_DATABASES_H
#define ASHMEMO_DATABASES_H

#include "datatype/timestamp.h"
#include "nodes/pg_list.h"
#include "postmaster/bgworker.h"

#include "base/shared.h"

/* The log may grow by this many rows between prunings, or by more if there are many entries. */
#define LEAST_PRUNE_THRESHOLD 20000

/* How far a standby's filter has followed the change log.  See track/log/replay.c. */
typedef struct Replayed
{
	pg_atomic_uint64 storage;  /* of the log, which VACUUM FULL replaces */
	pg_atomic_uint64 floor;	   /* the first xid of which no record was skipped */
	pg_atomic_uint64 position; /* in the WAL */
	pg_atomic_uint64 finished; /* the server's count of transactions, which that covers */
} Replayed;

typedef struct Database
{
	uint64 key;
	Oid oid;

	/* Set by backends. */
	pg_atomic_uint32 has_work;			 /* entries or touches wait for a flush */
	pg_atomic_uint64 unpruned_changes;	 /* log rows added since the last pruning */
	pg_atomic_uint64 watch_retry_at[31]; /* see track/write/watch_request.c */
	pg_atomic_uint64 inherited_until;	 /* see cache/memory.c; 0: not known yet */
	Replayed replayed;

	/* Set by the launcher and by its one worker for this database. */
	volatile bool installed;
	volatile bool has_listeners; /* someone wants to hear of departures promptly */
	volatile uint64 prune_threshold;
	volatile uint64 prune_mark; /* the next xid when the log was last pruned */
	volatile uint32 finished_visits;
	volatile TimestampTz visited_at;
	volatile TimestampTz listen_at;
	volatile TimestampTz ttl_swept_at;
	volatile TimestampTz size_swept_at;
} Database;

extern Database *database_enter(Oid oid);
extern Database *database_mine(void);
extern List *database_list(void);
extern void database_forget(Database *database);
extern void database_request_upkeep(void);
extern void database_request_upkeep_at_commit(void);
extern void database_keep_served(void);
extern void launcher_describe(BackgroundWorker *worker);

#endif
