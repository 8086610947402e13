/*
 * call.h
 *	  One request to the cache, from whichever front end, and its key.
 */
#ifndef ASHMEMO_CALL_H
#define ASHMEMO_CALL_H

#include "cache/config.h"
#include "cache/entry.h"
#include "cache/environment.h"
#include "cache/stats.h"
#include "track/read/record.h"

#define MAX_KEY_SIZE (16 * 1024 * 1024)

typedef enum Freshness
{
	FRESHNESS_UNSET,
	FRESHNESS_EXACT,
	FRESHNESS_TTL
} Freshness;

/* All zeroes: nothing is given. */
typedef struct Options
{
	const char *cache;
	List *tags;
	List *vary;
	int64 ttl_us;
	int64 max_staleness_us;
	Freshness freshness;
	bool has_ttl;
	bool has_max_staleness;
	bool has_tags;
	bool has_vary;
	bool shared;
} Options;

/* What all calls of one function, view or query share.  It lives as long as its generation. */
typedef struct Calculation
{
	const char *name;
	const char *resource;
	StringInfoData identity; /* starts with a letter that tells the front ends apart */
	List *roots;			 /* of Root; the first leads to most of what the calls use */
	const char *text;		 /* or else, where to look for the settings that they read */
	Options defaults;

	/* Kept by the cache. */
	List *settings;
	const Environment *surveyed_for;
	const Cache *default_cache;
	const Cache *counted_in;
	Stats *stats;
	struct ModelCall *model;
	Opening *opening; /* of a call that was not shared */
	const Environment *opened_in;
} Calculation;

typedef enum Outcome
{
	OUTCOME_HIT, /* as a call begins, so that a hit need not say so */
	OUTCOME_REFRESH,
	OUTCOME_MISS,
	OUTCOME_BYPASS /* the cache stayed out of it, or found it not cacheable */
} Outcome;

typedef struct Call Call;
struct Finding;

/* What a front end tells the cache.  Only the first three are required. */
typedef struct FrontEnd
{
	/* Run the calculation, and keep its result.  The recording is NULL in a bypass. */
	void (*compute)(Call *call, Recording *record);

	/* Append that result, or stop anywhere past the limit.  False: do not store it. */
	bool (*encode)(Call *call, Recording *record, StringInfo value, Size limit);

	/* Complete the EntryInfo, and record the keys by which users can invalidate the call. */
	void (*describe)(Call *call, Recording *record, EntryInfo *info);

	/* Is a valid entry also one that this call may use? */
	bool (*accepts)(Call *call, const Entry *entry);

	/* A hash that is equal for two values if a user could not tell them apart. */
	uint64 (*summarize)(Call *call, const char *value, Size size);

	/*
	 * Like compute(), but go on from the state of an entry that holds for another
	 * snapshot.  The recording has that entry's dependencies.  False if it cannot
	 * be done.  Either way compute() may follow, and must then start over.
	 */
	bool (*refresh)(Call *call, Recording *record, const struct Finding *old);
} FrontEnd;

struct Call
{
	const FrontEnd *front_end;
	Calculation *calculation;
	EntryKind kind;
	Oid value_type;
	const char *unkeyable; /* why the front end could not finish the key */
	bool needs_entry;	   /* not just the value */
	bool unasked;		   /* no user asked for caching, so the cache's timeout does not apply */
	bool may_start_later;  /* nobody could tell if it took a new snapshot after a wait */
	bool is_checking;	   /* ashmemo.verify wants the plain computation, to compare */
	const List *audited;   /* relations whose rights the front end checks itself */
	const List *locked;	   /* a range table whose relations the front end has locked */
	int64 rows;			   /* in the result, for the log */
	StringInfoData state;  /* that a computation leaves for refresh(), if any */

	const Environment *environment;
	const Cache *cache;
	List *tags;
	List *vary;
	int64 ttl_us;
	int64 max_staleness_us;
	bool outlives_changes; /* some caller accepts its entry after a write */
	bool exact;
	bool shared;

	Stats *stats;
	StringInfoData key;
	int arguments_start;
	int arguments_end;
	uint64 hash;

	/* What memo_fetch() did. */
	Outcome outcome;
	int64 waited_us;	 /* for others' computations */
	const char *setback; /* why it stored no result that lasts, or NULL */
	bool served_waiters; /* it stored one that a write had ended, for their older snapshots */
};

extern Calculation *calculation_create(Size size, char front_end, const char *name,
									   const char *resource);
extern void calculation_add_root(Calculation *calculation, Root root);
extern void calculation_identify(Calculation *calculation, const void *data, Size size);

extern void call_begin_in(const Environment *environment, Call *call, const FrontEnd *front_end,
						  Calculation *calculation, const Options *given);
extern void call_finish_key(Call *call);
extern void call_name_key(Call *call, const char *name);
extern void call_learn_settings(Call *call, const List *names);
extern uint64 call_arguments_hash(const Call *call);
extern uint64 named_key(StringInfo key, const char *cache, Oid role, const char *name);

static inline void
call_begin(Call *call, const FrontEnd *front_end, Calculation *calculation, const Options *given)
{
	call_begin_in(environment_current(), call, front_end, calculation, given);
}

/* Where a front end can refresh, a value is the result, a state (aligned) and the result's size. */
static inline uint32
call_result_size(const Call *call, const Entry *entry)
{
	uint32 size = entry->value_size;

	if (call->front_end->refresh != NULL)
		memcpy(&size, entry_value(entry) + size - sizeof(size), sizeof(size));
	return size;
}

#endif
