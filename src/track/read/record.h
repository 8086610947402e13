/*
 * record.h
 *	  What a computation depends on, gathered while it runs.
 */
#ifndef ASHMEMO_RECORD_H
#define ASHMEMO_RECORD_H

#include "datatype/timestamp.h"

#include "track/catalog/references.h"
#include "track/proof.h"
#include "track/write/watch.h"

#define UNWATCHABLE_FORMAT "%s, which cannot be watched; use freshness => 'ttl'"

/* The name of a tuplestore with what a recorded query has made of its tables.  SQL cannot spell it.
 */
#define OWN_TUPLESTORE ""

/* The stream whose events a fold is about to read. */
typedef struct EventStream
{
	const char *query;
	const char *stream_column;
	const char *position_column;
	uint64 stream_hash;
} EventStream;

typedef struct Recording Recording;

struct Recording
{
	/* Given to recording_begin(). */
	Scope *scope;
	Snapshot snapshot;
	bool exact;
	void (*on_refusal)(void *arg);
	void *on_refusal_arg;

	/* A front end may set these before it runs a query. */
	bool never_waits;		/* ask for a missing watch in the background */
	bool exhaustive;		/* narrow scans only by their own conditions, and provisionally */
	const Node *known_tree; /* all that it refers to is recorded already */
	bool outlives_changes;	/* keep the entry after a write has ended it */

	/* What was found so far. */
	const char *refusal; /* completes "not cacheable: ..." */
	List *roots;		 /* of SurveyedRoot */
	List *accesses;		 /* of TableAccess */
	List *reads;		 /* of TableRead */
	List *open_reads;	 /* likewise, for scans that have not finished */
	List *streams;		 /* of WantedWatch: those that folds have read */
	List *settings;
	KeySet keys;				 /* its own, and those of cached calls within it */
	bool too_many_data_keys;	 /* so that set gave up on them */
	bool too_many_invalidations; /* ... or on the others */
	bool read_named_key;		 /* whose value is data, but in no table */
	bool lookup_failed;			 /* an error was raised about a name or a right */
	bool newer_snapshots;
	TimestampTz expires_at; /* the earliest of the cached calls within this one */

	/* Given to recording_prove(). */
	uint32 cost_us;
	bool is_awaited;

	/* For folds. */
	const EventStream *stream; /* set while its query starts */
	KeySet stream_keys;
	int64 last_position;

	Recording *outer;
	ErrorContextCallback errors;
	uint64 id;
	uint64 generation;
	Oid user;
	bool had_xid;
	int64 last_invalidation;
	MemoryContext memory;
	const Survey *main_survey;
};

typedef struct SurveyedRoot
{
	Root root;
	const Scope *scope; /* an inner recording's may differ */
	uint64 digest;
} SurveyedRoot;

/* What a recording had after its first roots, which spares later ones the look-ups. */
typedef struct Opening
{
	uint64 plans_stamp;
	List *roots;
	List *settings;
	const Survey *main_survey;
} Opening;

/* The innermost computation under way, or NULL. */
extern Recording *recording;

extern void recording_begin(Recording *fresh);
extern void recording_end(void);

extern void record_refusal(Recording *into, const char *format, ...) pg_attribute_printf(2, 3);
extern void record_unwatchable(Recording *into, const char *clause);
extern void record_root(Recording *into, Root root);
extern Opening *recording_keep_opening(const Recording *from);
extern bool record_opening(Recording *into, Opening *opening);
extern void record_setting(Recording *into, const char *name);
extern void record_access(Recording *into, TableAccess access);
extern void record_read(Recording *into, const TableRead *read);
extern TableRead *record_open_read(Recording *into, const TableRead *read);
extern void record_close_read(Recording *into, TableRead *open);
extern void record_forget_partners(Recording *into, const List *spared);
extern void record_stream(Recording *into, Oid relation, Watch watch);
extern void record_key(Recording *into, DepKey key);
extern void record_named_key(Recording *into, uint64 key_hash);
extern void record_entry(Recording *into, const Proof *proof, TimestampTz expires_at, bool resumed);
extern Oid recording_scanned_own_write(const Recording *from);

extern void check_writable(const char *function);

#endif
