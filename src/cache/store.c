/*
 * store.c
 *	  Computing a call under a recording, and keeping the result.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "base/databases.h"
#include "base/helper.h"
#include "base/settings.h"
#include "base/timeout.h"
#include "base/transaction.h"
#include "cache/memory.h"
#include "cache/store.h"
#include "cache/vary.h"
#include "track/read/hooks.h"
#include "track/read/record_finish.h"

typedef struct Computation
{
	Call *call;
	const Entry *resumed;	  /* whose dependencies it takes over */
	const Finding *refreshed; /* the same entry, if the front end is to refresh it */
	bool declined;			  /* ... and could not */
	MemoryContext caller;	  /* where the result goes */
	Recording recording;
	EntryInfo info;
	StringInfoData value;
	TimestampTz finished_at;
	int64 duration_us;
} Computation;

/* The rows whose "pending" we have raised.  A FATAL error skips PG_FINALLY, but not the abort. */
static List *pending;

static void
end_pending(void)
{
	stats_add(llast(pending), COUNTER_PENDING, -1);
	pending = list_delete_last(pending);
}

static void
transaction_event(XactEvent event)
{
	if (event != XACT_EVENT_ABORT && event != XACT_EVENT_PARALLEL_ABORT)
		return;
	while (pending != NIL)
		end_pending();
	recording = NULL;
}

static void
begin_pending(Stats *stats)
{
	MemoryContext context = MemoryContextSwitchTo(TopMemoryContext);

	transaction_follow(transaction_event);
	pending = lappend(pending, stats);
	stats_add(stats, COUNTER_PENDING, 1);
	MemoryContextSwitchTo(context);
}

static void
record_first_roots(const Call *call, Recording *record)
{
	Calculation *calculation = call->calculation;
	ListCell *cell;

	if (!call->shared && calculation->opened_in == call->environment &&
		record_opening(record, calculation->opening))
		return;

	foreach (cell, calculation->roots)
		record_root(record, *(Root *) lfirst(cell));
	record_root(record, root_of(ROOT_OPERATORS, InvalidOid));
	if (call->shared)
		return;
	record_root(record, root_of(ROOT_ROLE, GetUserId()));
	record_root(record, root_of(ROOT_ROLE, GetOuterUserId()));
	record_root(record, root_of(ROOT_ROLE, GetSessionUserId()));

	if (calculation->opening == NULL &&
		(calculation->opening = recording_keep_opening(record)) != NULL)
		calculation->opened_in = call->environment;
}

/* Record what the entry depends on whatever the computation does. */
static void
record_call(Computation *computation)
{
	Call *call = computation->call;
	Recording *record = &computation->recording;
	const Entry *resumed = computation->resumed;
	ListCell *cell;

	record_first_roots(call, record);
	foreach (cell, call->vary)
		record_setting(record, lfirst(cell));
	foreach (cell, call->tags)
		record_key(record, depkey_tag(lfirst(cell), TAG_COMMON));
	record_key(record, depkey_cache(call->cache->name));

	computation->info = (EntryInfo){call->cache->name, call->calculation->name,
									call->calculation->resource, "", call->tags};
	call->front_end->describe(call, record, &computation->info);
	if (call->kind == ENTRY_CALL && running_on_hidden_rows())
		computation->info.primary_key = "(hidden)";
	if (resumed != NULL)
		record_entry(record, entry_proof(resumed),
					 computation->refreshed == NULL
						 ? resumed->expires_at
						 : Min(resumed->expires_at, clock_add(resumed->inserted_at, call->ttl_us)),
					 true);
}

static void
run_front_end(void *arg)
{
	Computation *computation = arg;
	Call *call = computation->call;
	MemoryContext context = MemoryContextSwitchTo(computation->caller);

	call->state = (StringInfoData){0};
	if (computation->refreshed != NULL)
		computation->declined =
			!call->front_end->refresh(call, &computation->recording, computation->refreshed);
	else
		call->front_end->compute(call, &computation->recording);
	MemoryContextSwitchTo(context);
}

static void
run_recorded(Computation *computation)
{
	Call *call = computation->call;
	Recording *record = &computation->recording;
	TimestampTz started_at = clock_now();

	record->scope = call->environment->scope;
	record->snapshot = GetActiveSnapshot();
	record->exact = call->exact;
	begin_pending(call->stats);
	PG_TRY();
	{
		recording_begin(record);
		record_call(computation);
		if (call->cache->timeout_us > 0 && !call->unasked)
			run_with_timeout(run_front_end, computation, call->cache->timeout_us,
							 ERRCODE_QUERY_CANCELED,
							 psprintf("computation of %s", call->calculation->name));
		else
			run_front_end(computation);
	}
	PG_FINALLY();
	{
		computation->finished_at = clock_now();
		computation->duration_us = computation->finished_at - started_at;
		record->expires_at =
			Min(record->expires_at, clock_add(computation->finished_at, call->ttl_us));
		record->on_refusal = NULL;
		end_pending();
		recording_end();
	}
	PG_END_TRY();
}

static Size
value_limit(void)
{
	return Min((int64) settings.max_value_kb * 1024, PG_INT32_MAX);
}

static bool
encode(Computation *computation)
{
	Call *call = computation->call;
	Recording *record = &computation->recording;
	Size limit = value_limit();

	record->settings = vary_without_narrowed(call->vary, record->settings);
	initStringInfo(&computation->value);
	if (record->refusal != NULL ||
		!call->front_end->encode(call, record, &computation->value, limit))
		return false;
	if ((Size) computation->value.len > limit)
		record_refusal(record, "its result is larger than ashmemo.max_value_size");
	return record->refusal == NULL;
}

/* Put the call's state behind its result, if there is room for both. */
static void
append_state(StringInfo value, const StringInfoData *state)
{
	uint32 result_size = value->len;

	if (state->len > 0 && MAXALIGN(result_size) + state->len <= value_limit())
	{
		while (value->len % MAXIMUM_ALIGNOF != 0)
			appendStringInfoChar(value, '\0');
		append_bytes(value, state->data, state->len);
	}
	append_bytes(value, &result_size, sizeof(result_size));
}

/* The state in an entry of a front end that can refresh: aligned, or NULL if it has none. */
const char *
finding_state(const Finding *finding, Size *size)
{
	const char *value = entry_value(finding->entry);
	Size end = finding->entry->value_size - sizeof(uint32);
	uint32 result_size;

	memcpy(&result_size, value + end, sizeof(result_size));
	*size = end - Min(end, MAXALIGN(result_size));
	return *size > 0 ? value + end - *size : NULL;
}

/* What memory cannot take goes straight to the table, through a helper. */
static bool
keep(uint64 hash, const Entry *entry, uint64 proven)
{
	bool prefers_table = entry->kind == ENTRY_PAGES && entry->value_size > LARGEST_PAGES_IN_MEMORY;
	Size size = offsetof(StoreRequest, entry) + entry->size;
	StoreRequest *request;

	database_request_upkeep();
	if (!prefers_table && memory_put(hash, entry, proven, true))
		return true;

	if (entry->size <= LARGEST_POOLED_ENTRY)
		return false;

	request = palloc(size);
	request->hash = hash;
	request->proven = proven;
	memcpy(&request->entry, entry, entry->size);
	if (!helper_run("ashmemo_task_store", request, size, NULL))
		return prefers_table && memory_put(hash, entry, proven, true);

	(void) memory_put(hash, entry_without_value(entry), proven, false);
	return true;
}

/* NULL if the result is stored for all who come later, or is not meant to be. */
static const char *
store(Computation *computation)
{
	Call *call = computation->call;
	Recording *record = &computation->recording;
	int64 cost_us =
		computation->refreshed != NULL ? computation->resumed->cost_us : computation->duration_us;
	const char *obstacle = NULL;
	Proof *proof = NULL;
	uint64 proven;
	Entry *entry;

	record->cost_us = (uint32) Min(Max(cost_us, 0), PG_UINT32_MAX);
	if (record->expires_at > computation->finished_at && encode(computation))
		proof = recording_prove(record, &proven, &obstacle);
	if (proof == NULL)
		return record->refusal != NULL ? record->refusal : obstacle;

	if (call->front_end->refresh != NULL)
		append_state(&computation->value, &call->state);
	call_learn_settings(call, record->settings);
	entry = entry_build(&(Entry){.inserted_at = computation->finished_at,
								 .expires_at = record->expires_at,
								 .key_size = call->key.len,
								 .value_size = computation->value.len,
								 .cost_us = record->cost_us,
								 .role = call->environment->user,
								 .value_type = call->value_type,
								 .kind = (char) call->kind},
						proof, call->key.data, computation->value.data, &computation->info);
	if (!keep(call->hash, entry, proven))
		return "shared memory has no room for it";
	call->served_waiters = obstacle != NULL;

	if (settings.log_events)
		ereport(LOG,
				(errmsg("ashmemo store: cache=%s calculation=%s duration=%.3fms rows=" INT64_FORMAT
						" bytes=%u",
						call->cache->name, call->calculation->name,
						(double) computation->duration_us / 1000, call->rows, entry->value_size),
				 errhidestmt(true), errhidecontext(true)));
	return obstacle;
}

static MemoryContext
enter_own_memory(Computation *computation)
{
	MemoryContext own =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo computation", ALLOCSET_DEFAULT_SIZES);

	computation->caller = MemoryContextSwitchTo(own);
	return own;
}

static void
leave_own_memory(Computation *computation, MemoryContext own)
{
	MemoryContextSwitchTo(computation->caller);
	MemoryContextDelete(own);
}

/* Have the front end compute, and store the result if it can be proved.  Sets the outcome. */
void
compute_and_store(Call *call, Flight *flight, const Entry *resumed)
{
	Computation computation = {.call = call, .resumed = resumed};
	MemoryContext own = enter_own_memory(&computation);
	const char *setback;
	bool refused;

	/* Nobody should wait for a result that will not be stored, least of all behind its locks. */
	computation.recording.on_refusal = flight != NULL ? flight_land : NULL;
	computation.recording.on_refusal_arg = flight;
	computation.recording.outlives_changes = call->outlives_changes;

	run_recorded(&computation);
	computation.recording.is_awaited = flight != NULL && flight_is_awaited(flight);
	setback = store(&computation);
	refused = computation.recording.refusal != NULL;
	stats_note_setback(call->stats, setback, refused);
	if (flight != NULL && (flight->owner != NULL || setback == NULL))
		flight_land(flight);

	call->outcome = refused ? OUTCOME_BYPASS : OUTCOME_MISS;
	call->setback = setback != NULL ? MemoryContextStrdup(computation.caller, setback) : NULL;
	leave_own_memory(&computation, own);
}

/*
 * Have the front end bring an entry to the caller's snapshot.  False if it
 * cannot.  The result takes the entry's place, unless the entry is the newer.
 * If "result" is given, it gets a copy; one without data if none can be made.
 */
bool
refresh_and_store(Call *call, const Finding *old, StringInfo result)
{
	Computation computation = {.call = call, .resumed = old->entry, .refreshed = old};
	MemoryContext own = enter_own_memory(&computation);

	computation.recording.exhaustive = true;
	computation.recording.outlives_changes = true;
	run_recorded(&computation);

	if (!computation.declined && result != NULL)
	{
		MemoryContextSwitchTo(computation.caller);
		*result = encode(&computation) ? computation.value : (StringInfoData){0};
		MemoryContextSwitchTo(own);
	}
	if (!computation.declined && old->verdict != VERDICT_AHEAD)
		stats_note_setback(call->stats, store(&computation), false);

	leave_own_memory(&computation, own);
	return !computation.declined;
}

/* Compute and encode, without storing.  False if there is nothing to compare. */
bool
compute_for_comparison(Call *call, StringInfo value)
{
	Computation computation = {.call = call, .caller = CurrentMemoryContext};
	bool encoded;

	call->is_checking = true;
	run_recorded(&computation);
	call->is_checking = false;
	encoded = encode(&computation);
	*value = computation.value;
	return encoded;
}
