/*
 * record.c
 *	  What a computation depends on, gathered while it runs.
 *
 * Computations nest.  An inner one hands all that it found to the outer one,
 * whether it hit, was stored, was refused or failed: the outer one may catch
 * the error, and its result then depends on what caused it.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/snapmgr.h"

#include "base/generation.h"
#include "track/catalog/plans.h"
#include "track/log/changelog.h"
#include "track/read/record.h"

#define MAX_KEYS 4000

/* Each plan that fails leaves some behind. */
#define MAX_OPEN_READS 4096

/* Past this many calls of a function we depend on all, or a recursion would grow quadratically. */
#define MAX_FAMILY_MEMBERS 64

Recording *recording;

/* Hears of each error, and so of those that the computation goes on to catch. */
static void
note_error(void *arg)
{
	Recording *into = arg;
	int class = ERRCODE_TO_CATEGORY(geterrcode());

	if (class == ERRCODE_SYNTAX_ERROR_OR_ACCESS_RULE_VIOLATION ||
		class == ERRCODE_INVALID_SCHEMA_NAME)
		into->lookup_failed = true;
}

/* Make this the innermost recording, within a PG_TRY.  It allocates in the current context. */
void
recording_begin(Recording *fresh)
{
	static uint64 last_id;

	fresh->outer = recording;
	fresh->id = ++last_id;
	fresh->generation = current_generation;
	fresh->user = GetUserId();
	fresh->had_xid = TransactionIdIsValid(GetTopTransactionIdIfAny());
	fresh->last_invalidation = changelog_last_invalidation();
	fresh->memory = CurrentMemoryContext;
	fresh->expires_at = DT_NOEND;
	fresh->errors = (ErrorContextCallback){error_context_stack, note_error, fresh};
	error_context_stack = &fresh->errors;
	recording = fresh;
}

/* Say why the result must not be stored.  The first reason stands. */
void
record_refusal(Recording *into, const char *format, ...)
{
	char clause[256];
	va_list arguments;

	if (into->refusal != NULL)
		return;
	va_start(arguments, format);
	vsnprintf(clause, sizeof(clause), format, arguments);
	va_end(arguments);

	into->refusal = MemoryContextStrdup(into->memory, clause);
	if (into->on_refusal != NULL)
		into->on_refusal(into->on_refusal_arg);
}

/* The computation read something whose changes we cannot follow. */
void
record_unwatchable(Recording *into, const char *clause)
{
	if (into->exact)
		record_refusal(into, UNWATCHABLE_FORMAT, clause);
}

void
record_setting(Recording *into, const char *name)
{
	MemoryContext context = MemoryContextSwitchTo(into->memory);

	into->settings = names_add(into->settings, name);
	MemoryContextSwitchTo(context);
}

static void
record_settings(Recording *into, const List *names)
{
	ListCell *cell;

	foreach (cell, names)
		record_setting(into, lfirst(cell));
}

static bool
has_root(const Recording *into, Root root)
{
	ListCell *cell;

	foreach (cell, into->roots)
		if (root_equals(((SurveyedRoot *) lfirst(cell))->root, root))
			return true;

	/* A survey reaches built-in functions by a word, without knowing that they are called. */
	return into->main_survey != NULL &&
		   (root.kind != ROOT_FUNCTION || root.oid >= FirstNormalObjectId) &&
		   survey_covers(into->main_survey, root);
}

/* Depend on a catalog object as it is now.  The first root usually covers most others. */
void
record_root(Recording *into, Root root)
{
	const Survey *survey;
	MemoryContext context;
	SurveyedRoot *surveyed;

	if ((root.kind == ROOT_TYPE && root.oid < FirstNormalObjectId) || has_root(into, root))
		return;

	survey = survey_root(into->scope, root);
	if (survey->refusal != NULL)
		record_refusal(into, "%s", survey->refusal);
	if (survey->unwatchable != NULL)
		record_unwatchable(into, survey->unwatchable);
	record_settings(into, survey->settings);
	if (into->refusal == NULL)
		plans_discard_stale(into->scope, root, survey);

	context = MemoryContextSwitchTo(into->memory);
	surveyed = palloc(sizeof(SurveyedRoot));
	*surveyed = (SurveyedRoot){root, into->scope, survey->digest};
	into->roots = lappend(into->roots, surveyed);
	MemoryContextSwitchTo(context);

	if (into->main_survey == NULL)
		into->main_survey = survey;
}

/* In the generation's memory.  NULL if the same roots might give another recording more to do. */
Opening *
recording_keep_opening(const Recording *from)
{
	MemoryContext context;
	Opening *opening;
	ListCell *cell;

	if (from->refusal != NULL || !from->exact || from->scope->generation != current_generation)
		return NULL;

	context = MemoryContextSwitchTo(generation_memory());
	opening = palloc(sizeof(Opening));
	*opening = (Opening){plans_stamp(), .main_survey = from->main_survey};
	foreach (cell, from->roots)
		opening->roots = lappend(opening->roots, memcpy(palloc(sizeof(SurveyedRoot)), lfirst(cell),
														sizeof(SurveyedRoot)));
	foreach (cell, from->settings)
		opening->settings = lappend(opening->settings, pstrdup(lfirst(cell)));
	MemoryContextSwitchTo(context);
	return opening;
}

/* Begin as a recording of the same scope did.  False if its generation is over. */
bool
record_opening(Recording *into, Opening *opening)
{
	ListCell *cell;

	if (into->scope->generation != current_generation)
		return false;
	if (unlikely(opening->plans_stamp != plans_stamp()))
	{
		foreach (cell, opening->roots)
		{
			Root root = ((SurveyedRoot *) lfirst(cell))->root;

			plans_discard_stale(into->scope, root, survey_root(into->scope, root));
		}
		opening->plans_stamp = plans_stamp();
	}
	into->roots = list_copy(opening->roots);
	into->settings = list_copy(opening->settings);
	into->main_survey = opening->main_survey;
	return true;
}

/* A hit is to lock this table, and if its rights were checked, to be audited for it. */
void
record_access(Recording *into, TableAccess access)
{
	MemoryContext context;
	ListCell *cell;

	foreach (cell, into->accesses)
	{
		TableAccess *known = lfirst(cell);

		if (known->relation == access.relation)
		{
			known->columns |= access.columns;
			known->is_checked |= access.is_checked;
			known->is_scanned |= access.is_scanned;
			return;
		}
	}
	context = MemoryContextSwitchTo(into->memory);
	into->accesses =
		lappend(into->accesses, memcpy(palloc(sizeof(access)), &access, sizeof(access)));
	MemoryContextSwitchTo(context);
}

/* Depend on some columns of some rows. */
void
record_read(Recording *into, const TableRead *read)
{
	MemoryContext context = MemoryContextSwitchTo(into->memory);

	into->reads = reads_add(into->reads, read);
	MemoryContextSwitchTo(context);
}

/* Depend on a read's columns in every row, until record_close_read() is given the result. */
TableRead *
record_open_read(Recording *into, const TableRead *read)
{
	MemoryContext context = MemoryContextSwitchTo(into->memory);
	TableRead *open = palloc(sizeof(TableRead));

	*open = (TableRead){read->relation, read->flags, bms_copy(read->columns)};
	if (list_length(into->open_reads) < MAX_OPEN_READS)
		into->open_reads = lappend(into->open_reads, open);
	else
		into->reads = reads_add(into->reads, open);
	MemoryContextSwitchTo(context);
	return open;
}

void
record_close_read(Recording *into, TableRead *open)
{
	into->open_reads = list_delete_ptr(into->open_reads, open);
	bms_free(open->columns);
	pfree(open);
}

/*
 * In an exhaustive recording, a set of a join's keys is provisional: it holds only as
 * long as the join's other tables stay as they are.  Drop all such sets but the small
 * ones of the spared tables.  A large one would cost each refresh more than it saves.
 */
void
record_forget_partners(Recording *into, const List *spared)
{
	ListCell *cell;

	foreach (cell, into->reads)
	{
		TableRead *read = lfirst(cell);

		read_drop_provisional(read, list_member_oid(spared, read->relation) ? MAX_KEY_VALUES : -1);
	}
}

/* Depend on writers' reports of a table's streams. */
void
record_stream(Recording *into, Oid relation, Watch watch)
{
	MemoryContext context;
	WantedWatch *stream;
	ListCell *cell;

	foreach (cell, into->streams)
	{
		stream = lfirst(cell);
		if (stream->relation == relation && watch_equals(stream->watch, watch))
			return;
	}
	context = MemoryContextSwitchTo(into->memory);
	stream = palloc(sizeof(WantedWatch));
	*stream = (WantedWatch){relation, watch};
	into->streams = lappend(into->streams, stream);
	MemoryContextSwitchTo(context);
}

/* Add a key to a set, unless the set is past its limit even without repeats. */
static bool
add_within(KeySet *set, DepKey key, int limit, MemoryContext memory)
{
	if (set->count >= 2 * limit)
	{
		keyset_compact(set);
		if (set->count > limit)
			return false;
	}
	keyset_add(set, key, memory);
	return true;
}

/* Give up listing the more numerous sort of key.  A coarser dependency takes its place. */
static void
shed_keys(Recording *into)
{
	KeySet *set = &into->keys;
	int data_keys = 0;
	int kept = 0;
	bool shed_data;

	keyset_merge_families(set, MAX_FAMILY_MEMBERS);
	if (set->count <= MAX_KEYS)
		return;

	for (int i = 0; i < set->count; i++)
		data_keys += depkey_kind(set->keys[i]) == DEP_DATA;
	shed_data = data_keys > set->count / 2;

	for (int i = 0; i < set->count; i++)
		if ((depkey_kind(set->keys[i]) == DEP_DATA) != shed_data)
			set->keys[kept++] = set->keys[i];
	set->count = kept;
	into->too_many_data_keys |= shed_data;
	into->too_many_invalidations |= !shed_data;
}

void
record_key(Recording *into, DepKey key)
{
	bool is_data = depkey_kind(key) == DEP_DATA;

	while (!(is_data ? into->too_many_data_keys || !into->exact : into->too_many_invalidations) &&
		   !add_within(&into->keys, key, MAX_KEYS, into->memory))
		shed_keys(into);
}

/* Depend on a key of the user's choice. */
void
record_named_key(Recording *into, uint64 key_hash)
{
	into->read_named_key = true;
	record_key(into, depkey_named(key_hash));
	record_key(into, depkey_named_value(key_hash));
}

static void
record_keys(Recording *into, const DepKey *keys, int count)
{
	for (int i = 0; i < count; i++)
		record_key(into, keys[i]);
}

/* Depend on what a cached call within this one read, as the given role. */
static void
inherit_read(Recording *into, TableRead read, Oid user)
{
	if (user != into->user)
		read.flags |= READ_BY_OTHER_ROLE;
	record_read(into, &read);
}

static void
inherit_tables(Recording *into, const ProofTables *tables)
{
	for (int i = 0; i < tables->access_count; i++)
		record_access(into, tables->accesses[i]);
	if (!into->exact)
		return;
	foreach_read (stored, tables)
	{
		inherit_read(into, *read_load(stored), GetUserId());
	}
}

/* Depend on all that an entry does.  A fold that resumes from it keeps its stream's keys apart. */
void
record_entry(Recording *into, const Proof *proof, TimestampTz expires_at, bool resumed)
{
	int first = resumed ? proof->bounded_count : 0;

	for (int i = 0; i < proof->root_count; i++)
	{
		Root root = proof_roots(proof)[i];

		if (root.kind != ROOT_READ)
			record_root(into, root);
		else if (into->exact && watch_is_stream(root_watch(root)))
			record_stream(into, root.oid, root_watch(root));
	}
	inherit_tables(into, proof_tables(proof));
	for (int i = 0; i < first; i++)
		keyset_add(&into->stream_keys, proof->keys[i], into->memory);
	record_keys(into, proof->keys + first, proof->key_count - first);
	record_settings(into, proof_settings(proof));

	into->read_named_key |= (proof->flags & PROOF_READ_NAMED_KEY) != 0;
	into->newer_snapshots |=
		(proof->flags & PROOF_NEWER_SNAPSHOTS) != 0 || GetActiveSnapshot() != into->snapshot;
	into->expires_at = Min(into->expires_at, expires_at);
}

static void
hand_over_reads(const Recording *inner, Recording *outer)
{
	ListCell *cell;

	foreach (cell, inner->reads)
		inherit_read(outer, *(TableRead *) lfirst(cell), inner->user);
	foreach (cell, inner->streams)
		record_stream(outer, ((WantedWatch *) lfirst(cell))->relation,
					  ((WantedWatch *) lfirst(cell))->watch);
	record_keys(outer, inner->stream_keys.keys, inner->stream_keys.count);
}

/* A table that was scanned and that this transaction may have written, or InvalidOid. */
Oid
recording_scanned_own_write(const Recording *from)
{
	ListCell *cell;

	foreach (cell, from->accesses)
	{
		const TableAccess *access = lfirst(cell);

		if (access->is_scanned && relation_written_by_me(access->relation))
			return access->relation;
	}
	return InvalidOid;
}

/*
 * End the innermost recording.  This may run while an error is on its way out,
 * so it reads no catalog: roots are handed over with the digests that they have.
 */
void
recording_end(void)
{
	Recording *inner = recording;
	Recording *outer = recording = inner->outer;
	MemoryContext context;
	ListCell *cell;

	error_context_stack = inner->errors.previous;
	foreach (cell, inner->open_reads)
		record_read(inner, lfirst(cell));
	keyset_merge_families(&inner->keys, MAX_FAMILY_MEMBERS);
	if (inner->lookup_failed)
		record_refusal(inner, "it caught an error about a missing or forbidden object");
	if (!inner->had_xid && TransactionIdIsValid(GetTopTransactionIdIfAny()))
		record_refusal(inner, "it took a transaction id");
	if (outer == NULL)
		return;

	/* Its result carries this transaction's writes on, and there are no reads to test them by. */
	if (!inner->exact && OidIsValid(recording_scanned_own_write(inner)))
		record_refusal(outer, "the transaction has written to a table that it reads");
	foreach (cell, inner->accesses)
		record_access(outer, *(TableAccess *) lfirst(cell));

	if (inner->refusal != NULL)
		record_refusal(outer, "%s", inner->refusal);
	record_settings(outer, inner->settings);
	record_keys(outer, inner->keys.keys, inner->keys.count);
	outer->too_many_invalidations |= inner->too_many_invalidations;
	outer->too_many_data_keys |= inner->too_many_data_keys && outer->exact;
	outer->read_named_key |= inner->read_named_key;
	outer->expires_at = Min(outer->expires_at, inner->expires_at);

	/* To an exact caller, a call by TTL is as good as its entry, whatever it read. */
	if (inner->exact && outer->exact)
		hand_over_reads(inner, outer);
	outer->newer_snapshots |= inner->newer_snapshots || inner->snapshot != outer->snapshot;

	context = MemoryContextSwitchTo(outer->memory);
	foreach (cell, inner->roots)
	{
		SurveyedRoot *surveyed = lfirst(cell);

		if (has_root(outer, surveyed->root))
			continue;
		surveyed = memcpy(palloc(sizeof(SurveyedRoot)), surveyed, sizeof(SurveyedRoot));
		outer->roots = lappend(outer->roots, surveyed);
	}
	MemoryContextSwitchTo(context);
}

/* Call before one of our SQL functions writes. */
void
check_writable(const char *function)
{
	PreventCommandIfReadOnly(function);
	PreventCommandIfParallelMode(function);
	if (recording != NULL)
		record_refusal(recording, "it writes, through %s", function);
}
