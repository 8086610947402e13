/*
 * record_finish.c
 *	  Turning a finished recording into a proof.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xlog.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "base/generation.h"
#include "base/schema.h"
#include "base/settings.h"
#include "track/catalog/premises.h"
#include "track/read/record_finish.h"
#include "track/write/watch_request.h"

/* Watches, in order of their tables. */
typedef struct Wanted
{
	KeySet ids;
	bool any_is_missing;
} Wanted;

static const char *
relation_name(Oid relation)
{
	const char *name = get_rel_name(relation);

	return name != NULL ? quote_identifier(name) : "(dropped)";
}

static void
refuse_own_write(Recording *finished, Oid relation)
{
	record_refusal(finished, "the transaction has written to %s", relation_name(relation));
}

/* Others must not see this transaction's writes, and without reads nothing tells them apart. */
static void
refuse_unrecorded_writes(Recording *finished)
{
	Oid relation = finished->exact ? InvalidOid : recording_scanned_own_write(finished);

	if (OidIsValid(relation))
		refuse_own_write(finished, relation);
}

static bool
definitions_changed(const Recording *finished)
{
	ListCell *cell;

	if (finished->generation == current_generation)
		return false;
	foreach (cell, finished->roots)
	{
		SurveyedRoot *surveyed = lfirst(cell);

		if (survey_root(surveyed->scope, surveyed->root)->digest != surveyed->digest)
			return true;
	}
	return false;
}

/* The column by whose values the filter could be asked about a read, or 0. */
static AttrNumber
key_column(const TableRead *read)
{
	const ValueSet *set = read->sets != NIL ? linitial(read->sets) : NULL;

	if (set == NULL || set->is_provisional || set->hashes.count > MAX_KEY_VALUES)
		return InvalidAttrNumber;
	return set->column;
}

/* A column gets a watch of its own, even if it is a key now, since that may end first. */
static void
want(Wanted *wanted, Oid relation, Watch watch)
{
	const Watches *watches = watches_of(relation);

	wanted->any_is_missing |= !watches->firing || !watches_cover(watches, watch);
	if (!watches->firing || !watches_contain(watches, watch))
		keyset_add(&wanted->ids, watch_id(relation, watch), CurrentMemoryContext);
}

static void
want_for_read(Wanted *wanted, const TableRead *read)
{
	want(wanted, read->relation, WATCH_ROWS);
	for (int column = -1; (column = bms_next_member(read->columns, column)) >= 0;)
		want(wanted, read->relation, WATCH_COLUMN((AttrNumber) column));
	if ((read->flags & READ_VERSIONS) != 0)
		want(wanted, read->relation, WATCH_COLUMN(ROW_VERSION));
	if (key_column(read) != InvalidAttrNumber)
		want(wanted, read->relation, WATCH_KEY(key_column(read)));
}

static void
request_missing_watches(const Recording *finished)
{
	Wanted wanted = {0};
	WantedWatch *watches;
	ListCell *cell;

	foreach (cell, finished->reads)
		want_for_read(&wanted, lfirst(cell));
	foreach (cell, finished->streams)
		want(&wanted, ((WantedWatch *) lfirst(cell))->relation,
			 ((WantedWatch *) lfirst(cell))->watch);
	if (!wanted.any_is_missing)
		return;

	keyset_compact(&wanted.ids);
	watches = palloc(wanted.ids.count * sizeof(WantedWatch));
	for (int i = 0; i < wanted.ids.count; i++)
		watches[i] = watch_from_id(wanted.ids.keys[i]);
	watch_request(watches, wanted.ids.count, !finished->never_waits);
}

static void
record_whole_table(Recording *finished, Oid relation)
{
	Relation table = try_relation_open(relation, AccessShareLock);
	TableRead read = {relation};

	for (int i = 0; table != NULL && i < RelationGetNumberOfAttributes(table); i++)
		if (!TupleDescAttr(RelationGetDescr(table), i)->attisdropped)
			read.columns = bms_add_member(read.columns, i + 1);
	if (table != NULL)
		relation_close(table, NoLock);
	record_read(finished, &read);
}

/* Depend on all of a table in place of its streams: of every table's, or of those not watched. */
static void
widen_streams(Recording *finished, bool all)
{
	ListCell *cell;

	foreach (cell, finished->streams)
	{
		const WantedWatch *stream = lfirst(cell);

		if (!all && watch_is_active(stream->relation, stream->watch))
			continue;
		record_whole_table(finished, stream->relation);
		finished->streams = foreach_delete_current(finished->streams, cell);
	}
}

static void
compact_sets(const List *reads)
{
	ListCell *read;
	ListCell *set;

	foreach (read, reads)
		foreach (set, ((TableRead *) lfirst(read))->sets)
			keyset_compact(&((ValueSet *) lfirst(set))->hashes);
}

static ProofTables *
store_tables(const Recording *finished)
{
	StringInfoData image;
	ProofTables *tables;
	ListCell *cell;

	initStringInfo(&image);
	image.len = sizeof(ProofTables);
	foreach (cell, finished->accesses)
		appendBinaryStringInfo(&image, lfirst(cell), sizeof(TableAccess));
	foreach (cell, finished->reads)
	{
		TableRead *read = lfirst(cell);

		read_store(&image, read,
				   key_column(read) != InvalidAttrNumber &&
					   watch_is_active(read->relation, WATCH_KEY(key_column(read))));
	}

	tables = (ProofTables *) image.data;
	*tables = (ProofTables){.size = image.len,
							.cost_us = finished->cost_us,
							.access_count = list_length(finished->accesses),
							.log_file = proof_log_file()};
	return tables;
}

/* False, with a refusal or an obstacle, if writers do not report all that was read. */
static bool
all_is_watched(Recording *finished, const ProofTables *tables, const char **obstacle)
{
	foreach_read (read, tables)
	{
		if (read_is_watched(read))
			continue;
		if (relation_written_by_me(read->relation))
			refuse_own_write(finished, read->relation);
		else if (*obstacle == NULL)
			*obstacle = psprintf(
				"%s %s not watched%s", relation_name(read->relation),
				watch_is_active(read->relation, WATCH_ROWS) ? "has columns that are" : "is",
				RecoveryInProgress()	? "; a call or memo_watch() on the primary starts that"
				: !settings.auto_watch	? ", and ashmemo.auto_watch is off"
				: finished->never_waits ? " yet"
										: " yet: it was busy, or no worker slot was free");
	}
	return finished->refusal == NULL && *obstacle == NULL;
}

static void
gather_roots(const Recording *finished, ProofParts *parts)
{
	Oid last = InvalidOid;
	ListCell *cell;

	parts->roots = palloc((list_length(finished->roots) + list_length(finished->reads) +
						   list_length(finished->streams)) *
						  sizeof(Root));
	foreach (cell, finished->roots)
		if (((SurveyedRoot *) lfirst(cell))->root.kind != ROOT_OPERATORS)
			parts->roots[parts->root_count++] = ((SurveyedRoot *) lfirst(cell))->root;
	foreach (cell, finished->reads)
		if (((TableRead *) lfirst(cell))->relation != last)
		{
			last = ((TableRead *) lfirst(cell))->relation;
			parts->roots[parts->root_count++] = root_of(ROOT_READ, last);
		}
	foreach (cell, finished->streams)
	{
		const WantedWatch *stream = lfirst(cell);

		parts->roots[parts->root_count++] = (Root){.oid = stream->relation,
												   .kind = ROOT_READ,
												   .column = stream->watch.column,
												   .order = stream->watch.order};
	}
}

static void
gather_keys(Recording *finished, ProofParts *parts)
{
	KeySet *keys = &parts->keys;
	ListCell *cell;

	*keys = finished->keys;
	foreach (cell, finished->streams)
	{
		const WantedWatch *stream = lfirst(cell);

		keyset_add(keys, depkey_all_rows(stream->relation, stream->watch), CurrentMemoryContext);
	}
	if (finished->too_many_invalidations)
		keyset_add(keys, depkey_any_invalidation(), CurrentMemoryContext);
	if (finished->too_many_data_keys && finished->read_named_key)
		keyset_add(keys, depkey_any_named_value(), CurrentMemoryContext);
	keyset_compact(keys);
	keyset_compact(&finished->stream_keys);
	parts->bounded_keys = finished->stream_keys;
}

static uint16
flags_of(const Recording *finished, const KeySet *keys)
{
	bool depends_on_data = finished->reads != NIL;
	uint16 flags = finished->read_named_key ? PROOF_READ_NAMED_KEY : 0;

	for (int i = 0; i < keys->count; i++)
		depends_on_data |= depkey_kind(keys->keys[i]) == DEP_DATA;
	if (!depends_on_data)
		return flags;
	return flags | PROOF_EXACT | (finished->newer_snapshots ? PROOF_NEWER_SNAPSHOTS : 0) |
		   (finished->never_waits ? PROOF_BRIEF_WATCHES : 0) |
		   (finished->outlives_changes ? PROOF_OUTLIVES_CHANGES : 0);
}

/* Has every change that a snapshot does not see been logged? */
static bool
sees_watches(Snapshot snapshot, const ProofTables *tables)
{
	foreach_read (read, tables)
	{
		TransactionId changed_by = watches_of(read->relation)->changed_by;

		if (TransactionIdIsNormal(changed_by) && xid_widen(changed_by) <= xid_latest_completed() &&
			XidInMVCCSnapshot(changed_by, snapshot))
			return false;
	}
	return true;
}

static bool
sees_premises(Snapshot snapshot, const ProofTables *tables)
{
	foreach_read (read, tables)
	{
		if (!snapshot_sees_premises(snapshot, read->relation))
			return false;
	}
	return true;
}

/* The parts on their way to a proof. */
typedef struct Stamping
{
	ProofParts parts;
	ProofTables *tables;
	Snapshot newest;
	Proof *proof;	/* NULL if it would be too large */
	bool is_recent; /* its snapshot sees the tables' present files and indexes */
	uint64 proven;
	Ending ending;
} Stamping;

/* Make the proof that the result is what a snapshot sees, and check it against the present. */
static Verdict
stamp(Stamping *stamping, Snapshot snapshot)
{
	stamping->is_recent =
		snapshot_sees_tables(snapshot, stamping->tables, &stamping->tables->altered_by) &&
		sees_premises(snapshot, stamping->tables);
	stamping->parts.snapshot = snapshot_widen(snapshot);
	stamping->proof = proof_build(&stamping->parts);
	stamping->proven = stamping->parts.snapshot.xmin;
	if (stamping->proof == NULL)
		return VERDICT_REDEFINED;
	if (!stamping->is_recent)
		return VERDICT_CHANGED;
	return proof_check_log(stamping->proof, &stamping->proven, NULL, stamping->newest,
						   &stamping->ending);
}

/* Can the logs tell for which snapshots a proof still holds that a write has ended for others? */
static bool
suits_older_snapshots(const Stamping *stamping, const Recording *finished)
{
	return stamping->is_recent && !finished->newer_snapshots &&
		   sees_watches(finished->snapshot, stamping->tables);
}

/*
 * Stamp with the computation's snapshot.  A watch that began meanwhile counts as a
 * change; if only our own workers have committed, the present snapshot serves too.
 */
static Verdict
stamp_either(Stamping *stamping, const Recording *finished)
{
	Verdict verdict = stamp(stamping, finished->snapshot);
	FullSnapshot now;

	if (verdict != VERDICT_CHANGED)
		return verdict;
	now = snapshot_widen(stamping->newest);
	if (snapshots_agree(&stamping->parts.snapshot, &now))
		return stamp(stamping, stamping->newest);

	/* Under steady writes, an entry that can outlive them would otherwise never be stored. */
	if (stamping->ending.exact_at != 0 && suits_older_snapshots(stamping, finished))
		return VERDICT_HOLDS;
	return verdict;
}

/*
 * Without a proof, either the recording has a refusal or *obstacle says what
 * stood in the way this time.  An obstacle comes with a proof if that is of use
 * only to those who have waited for the result since before a write.
 */
Proof *
recording_prove(Recording *finished, uint64 *proven, const char **obstacle)
{
	Stamping stamping = {{.bound = finished->stream_keys.count > 0 ? finished->last_position
																   : finished->last_invalidation,
						  .settings = finished->settings}};
	ProofParts *parts = &stamping.parts;
	bool serves_waiters;
	Verdict verdict;
	Oid written;

	refuse_unrecorded_writes(finished);
	if (finished->refusal != NULL)
		return NULL;

	generation_refresh();
	if (finished->too_many_data_keys)
		widen_streams(finished, true);
	compact_sets(finished->reads);
	request_missing_watches(finished);
	widen_streams(finished, false);
	if (definitions_changed(finished))
	{
		*obstacle = "a definition changed meanwhile";
		return NULL;
	}

	stamping.tables = store_tables(finished);
	if (!all_is_watched(finished, stamping.tables, obstacle))
		return NULL;
	gather_roots(finished, parts);
	parts->fingerprint =
		fingerprint_of(finished->scope, parts->roots, parts->root_count, stamping.tables);
	gather_keys(finished, parts);
	parts->flags = flags_of(finished, &parts->keys);
	parts->tables = stamping.tables->size > sizeof(ProofTables) ? stamping.tables : NULL;

	stamping.newest = snapshot_take_newest();
	verdict = stamp_either(&stamping, finished);
	UnregisterSnapshot(stamping.newest);

	written = stamping.proof != NULL ? proof_own_write(stamping.proof) : InvalidOid;
	if (OidIsValid(written))
		refuse_own_write(finished, written);
	else if (stamping.proof == NULL)
		*obstacle = "it depends on too many things";
	else if (verdict != VERDICT_HOLDS)
		*obstacle = verdict > VERDICT_CHANGED
						? "it was invalidated meanwhile"
						: "what it read changed, or became watched, meanwhile";
	*proven = stamping.proven;
	serves_waiters = verdict == VERDICT_CHANGED && finished->is_awaited &&
					 finished->streams == NIL && suits_older_snapshots(&stamping, finished);
	return finished->refusal == NULL && (*obstacle == NULL || serves_waiters) ? stamping.proof
																			  : NULL;
}
