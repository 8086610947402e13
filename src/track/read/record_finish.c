/*
 * record_finish.c
 *	  Turning a finished recording into a proof.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "base/generation.h"
#include "base/settings.h"
#include "track/read/record_finish.h"
#include "track/write/watch.h"

static const char *
relation_name(Oid relation)
{
	const char *name = get_rel_name(relation);

	return name != NULL ? quote_identifier(name) : "(dropped)";
}

/* Others must not see this transaction's writes, whatever the freshness. */
static void
refuse_own_writes(Recording *finished)
{
	ListCell *cell;

	foreach (cell, finished->reads)
	{
		Oid relation = ((TableRead *) lfirst(cell))->relation;

		if (relation_written_by_me(relation))
			record_refusal(finished, "the transaction has written to %s", relation_name(relation));
	}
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

/* Replace each read that has become coarse by one of its whole table, which covers the rest. */
static List *
settle_reads(Recording *finished)
{
	List *whole_tables = NIL;
	List *settled = NIL;
	ListCell *cell;

	foreach (cell, finished->reads)
	{
		TableRead *read = lfirst(cell);
		Coarseness why = read_coarseness(finished, read);

		if (why != COARSE_NOT && !list_member_oid(whole_tables, read->relation))
		{
			TableRead *whole = palloc0(sizeof(TableRead));

			whole->relation = read->relation;
			whole->coarseness = why;
			settled = lappend(settled, whole);
			whole_tables = lappend_oid(whole_tables, read->relation);
		}
	}
	foreach (cell, finished->reads)
		if (!list_member_oid(whole_tables, ((TableRead *) lfirst(cell))->relation))
			settled = lappend(settled, lfirst(cell));
	return settled;
}

static void
request_missing_watches(const List *reads)
{
	WantedWatch *wanted = palloc(list_length(reads) * sizeof(WantedWatch));
	int count = 0;
	ListCell *cell;

	foreach (cell, reads)
	{
		TableRead *read = lfirst(cell);

		if (!watch_is_active(read->relation, read->watch))
			wanted[count++] = (WantedWatch){read->relation, read->watch};
	}
	if (count > 0)
		watch_request(wanted, count);
}

static const char *
why_unwatched(Oid relation)
{
	return psprintf("%s is not watched%s", relation_name(relation),
					RecoveryInProgress()   ? "; a call or memo_watch() on the primary starts that"
					: !settings.auto_watch ? ", and ashmemo.auto_watch is off"
										   : " yet: it was busy, or no worker slot was free");
}

static void
add_keys(KeySet *into, const KeySet *keys)
{
	for (int i = 0; i < keys->count; i++)
		keyset_add(into, keys->keys[i], CurrentMemoryContext);
}

static void
add_root(ProofParts *parts, const Scope *scope, Root root)
{
	parts->roots[parts->root_count++] = root;
	parts->fingerprint = fingerprint_add(parts->fingerprint, survey_root(scope, root)->digest);
}

/* False if writers do not report on the table. */
static bool
add_read(ProofParts *parts, const Scope *scope, const TableRead *read)
{
	Root root = root_of(ROOT_READ, read->relation);

	if (watch_is_active(read->relation, read->watch))
	{
		root.coarseness = read->coarseness;
		root.column = read->watch.column;
		root.order = read->watch.order;
		add_keys(&parts->keys, &read->keys);
	}
	else if (watch_is_active(read->relation, WHOLE_TABLE))
		root.coarseness = COARSE_COLUMN_UNWATCHED;
	else
		return false;

	keyset_add(&parts->keys, depkey_all_rows(read->relation, root_watch(root)),
			   CurrentMemoryContext);
	add_root(parts, scope, root);
	return true;
}

/*
 * Stamp the parts with the computation's snapshot, unless a key has changed
 * since.  A watch that began meanwhile is such a change; if only our own
 * workers have committed, the present snapshot serves just as well.
 */
static Proof *
stamp(ProofParts *parts, uint64 *proven, const char **obstacle)
{
	Proof *proof = proof_build(parts);
	Snapshot newest;
	Verdict verdict;

	if (proof == NULL)
	{
		*obstacle = "it depends on too many things";
		return NULL;
	}

	newest = snapshot_take_newest();
	*proven = proof->xmin;
	verdict = proof_check_log(proof, proven, NULL, newest);
	if (verdict == VERDICT_CHANGED)
	{
		FullSnapshot now = snapshot_widen(newest);

		if (snapshots_agree(&parts->snapshot, &now))
		{
			parts->snapshot = now;
			proof = proof_build(parts);
			*proven = now.xmin;
			verdict = proof != NULL ? proof_check_log(proof, proven, NULL, newest) : verdict;
		}
	}
	UnregisterSnapshot(newest);

	if (verdict == VERDICT_HOLDS)
		return proof;
	*obstacle = verdict == VERDICT_CHANGED ? "what it read changed, or became watched, meanwhile"
										   : "it was invalidated meanwhile";
	return NULL;
}

/*
 * Without a proof, either the recording has a refusal or *obstacle says what
 * stood in the way this time.
 */
Proof *
recording_prove(Recording *finished, uint64 *proven, const char **obstacle)
{
	ProofParts parts = {.bound = finished->stream_keys.count > 0 ? finished->last_position
																 : finished->last_invalidation,
						.settings = finished->settings};
	List *reads;
	ListCell *cell;

	refuse_own_writes(finished);
	if (finished->refusal != NULL)
		return NULL;

	generation_refresh();
	reads = finished->exact ? settle_reads(finished) : NIL;
	request_missing_watches(reads);
	if (definitions_changed(finished))
	{
		*obstacle = "a definition changed meanwhile";
		return NULL;
	}

	parts.roots = palloc((list_length(finished->roots) + list_length(reads)) * sizeof(Root));
	parts.fingerprint = fingerprint_start(finished->scope);
	foreach (cell, finished->roots)
		if (((SurveyedRoot *) lfirst(cell))->root.kind != ROOT_OPERATORS)
			add_root(&parts, finished->scope, ((SurveyedRoot *) lfirst(cell))->root);
	foreach (cell, reads)
		if (!add_read(&parts, finished->scope, lfirst(cell)))
		{
			*obstacle = why_unwatched(((TableRead *) lfirst(cell))->relation);
			return NULL;
		}

	add_keys(&parts.keys, &finished->inherited_keys);
	if (finished->too_many_invalidations)
		keyset_add(&parts.keys, depkey_any_invalidation(), CurrentMemoryContext);
	if (finished->too_many_rows && finished->read_named_key)
		keyset_add(&parts.keys, depkey_any_named_value(), CurrentMemoryContext);
	keyset_compact(&parts.keys);
	keyset_compact(&finished->stream_keys);
	parts.bounded_keys = finished->stream_keys;

	for (int i = 0; i < parts.keys.count; i++)
		if (depkey_kind(parts.keys.keys[i]) == DEP_DATA)
			parts.flags = PROOF_EXACT | (finished->newer_snapshots ? PROOF_NEWER_SNAPSHOTS : 0);
	if (finished->read_named_key)
		parts.flags |= PROOF_READ_NAMED_KEY;
	parts.snapshot = snapshot_widen(finished->snapshot);
	return stamp(&parts, proven, obstacle);
}
