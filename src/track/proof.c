/*
 * proof.c
 *	  The rule by which an entry is still right.
 *
 * An entry computed under snapshot S holds for a reader with snapshot R if
 *
 *	- no logged change that matters to one of its reads or data keys is visible
 *	  in just one of them,
 *	- no committed invalidation on one of its other keys is unseen by S,
 *	- the reader's catalog gives it the fingerprint that it keeps, and
 *	- no write of the reader's own matters to it (see own_writes.c).
 *
 * Beside the proof, its holder keeps "proven": an xid below which S is known to
 * see every change that matters.  It starts at S.xmin and rises with each check,
 * so that a change is tested about once, and old entries need only the recent
 * part of the log.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/pg_class.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "base/digest.h"
#include "base/generation.h"
#include "base/schema.h"
#include "track/log/changelog.h"
#include "track/log/row_log.h"
#include "track/proof.h"

/* One comparison of an entry's snapshot with a reader's. */
typedef struct Comparison
{
	const Proof *proof;
	FullSnapshot computed;
	const FullSnapshot *reader; /* NULL: "the newest" */
	bool newest_counts;			/* a change to data that the reader does not see, too */
	Snapshot view;
	uint64 from;
	uint64 floor;
	uint64 lowest_read; /* the logs must reach back to here */
	Verdict verdict;
	Ending ending;
	LogReader log; /* for the keys */

	/* For the reads. */
	XidSpan span;
	RecordReader records;
	Budget budget;
	const StoredRead *read;
	uint64 last;		 /* the highest xid that the filter cannot rule out for it */
	LoggedRecord tested; /* without its record */
} Comparison;

/* Can this log row, of the proof's nth key, bear on the entry at all? */
static bool
row_concerns(const Proof *proof, int n, uint64 xid, int64 mark)
{
	/* A value outlives the invalidations that its own transaction made before storing it. */
	if ((proof->flags & PROOF_STORED_VALUE) != 0)
		return xid != proof->setter || mark > proof->bound;

	/* A fold's snapshot does not depend on the events behind it. */
	if (proof->bounded_count > 0)
		return n >= proof->bounded_count || mark <= proof->bound;

	/* What we computed after an invalidation of our own serves us until we commit. */
	return depkey_kind(proof->keys[n]) == DEP_DATA || mark > proof->bound ||
		   mark >> 32 != proof->bound >> 32 ||
		   xid != U64FromFullTransactionId(GetTopFullTransactionIdIfAny());
}

/* What it would mean if a transaction had changed something of this kind that matters. */
static Verdict
verdict_if_changed(const Comparison *comparison, DepKind kind, uint64 xid)
{
	const FullSnapshot *reader = kind == DEP_DATA ? comparison->reader : NULL;

	if (snapshot_sees(&comparison->computed, xid))
		return reader == NULL || snapshot_sees(reader, xid) ? VERDICT_HOLDS : VERDICT_AHEAD;
	if (reader == NULL || comparison->newest_counts || snapshot_sees(reader, xid))
		return (Verdict) (VERDICT_CHANGED + kind);
	return VERDICT_HOLDS;
}

static void
probe_key(Comparison *comparison, int n)
{
	DepKey key = comparison->proof->keys[n];
	uint64 xid;
	int64 mark;

	log_seek(&comparison->log, key, comparison->from, LAST_XID);
	while (!verdict_is_final(comparison->verdict) && changelog_next(&comparison->log, &xid, &mark))
		if (row_concerns(comparison->proof, n, xid, mark))
			comparison->verdict =
				Max(comparison->verdict, verdict_if_changed(comparison, depkey_kind(key), xid));
}

/* Note from where on a log is read.  The check fails if that log could not be opened. */
static bool
begin_reading(Comparison *comparison, uint64 from, bool is_open)
{
	comparison->lowest_read = Min(comparison->lowest_read, from);
	if (!is_open)
		comparison->verdict = Max(comparison->verdict, VERDICT_PRUNED);
	return is_open;
}

static bool
open_records(Comparison *comparison, uint64 from)
{
	Oid file = proof_tables(comparison->proof)->log_file;

	return begin_reading(comparison, from,
						 records_open(&comparison->records, file, comparison->view));
}

static void
probe_keys(Comparison *comparison)
{
	const Proof *proof = comparison->proof;
	uint64 from = comparison->from;
	bool is_open = false;

	for (int n = 0; n < proof->key_count && comparison->verdict < VERDICT_PRUNED; n++)
	{
		if (from >= comparison->floor && filter_clears(proof->keys[n], from))
			continue;
		is_open = is_open || begin_reading(comparison, from,
										   log_open(&comparison->log, schema_get()->changes,
													comparison->view));
		if (is_open)
			probe_key(comparison, n);
	}
	if (is_open)
		log_close(&comparison->log);
}

/* Take it that the record which was tested last matters. */
static void
note_mattering(Comparison *comparison)
{
	Verdict verdict = verdict_if_changed(comparison, DEP_DATA, comparison->tested.xid);
	Ending *ending = &comparison->ending;

	comparison->verdict = Max(comparison->verdict, verdict);
	if (verdict == VERDICT_CHANGED &&
		(!OidIsValid(ending->relation) || comparison->tested.began_at < ending->exact_at))
		*ending = (Ending){comparison->read->relation, comparison->tested.began_at};
}

/* Test the records that were sought, but those of one xid.  True once one ends the entry. */
static bool
test_records(Comparison *comparison, ReadTest *test, uint64 skipped)
{
	LoggedRecord logged;

	while (records_next(&comparison->records, &logged))
	{
		Verdict at_stake = verdict_if_changed(comparison, DEP_DATA, logged.xid);

		if (at_stake == VERDICT_HOLDS || logged.xid == skipped ||
			(at_stake == VERDICT_AHEAD && comparison->verdict >= VERDICT_AHEAD))
			continue;
		comparison->tested = logged;
		if (!record_matters(test, logged.record, logged.xid))
			continue;
		note_mattering(comparison);
		if (at_stake == VERDICT_CHANGED)
			return true;
	}
	return false;
}

static void
test_span(Comparison *comparison, ReadTest *test)
{
	Oid relation = comparison->read->relation;
	uint64 last = comparison->last;
	uint64 tried = 0;

	/*
	 * The transaction that the filter names is the likeliest to matter.  But to
	 * say until when an entry was exact, we need the first that does.
	 */
	if (last != LAST_XID && (comparison->proof->flags & PROOF_OUTLIVES_CHANGES) == 0)
	{
		records_seek(&comparison->records, relation, last, last, ForwardScanDirection);
		if (test_records(comparison, test, 0))
			return;
		tried = last;
	}
	for (int n = 0;
		 span_seek(&comparison->span, n, &comparison->records, relation, last - (tried != 0)); n++)
		if (test_records(comparison, test, tried))
			return;
}

/* This may run in a subtransaction, which has to own the scan. */
static void
feed_from_log(ReadTest *test, void *arg)
{
	Comparison *comparison = arg;

	if (!open_records(comparison, span_start(&comparison->span)))
		return;
	test_span(comparison, test);
	records_close(&comparison->records);
}

/* Would testing the read's table spend the budget twice over?  Then it is better not to begin. */
static bool
is_hopeless(Comparison *comparison)
{
	uint64 most = 2 * Max(comparison->budget.transactions, 0);
	uint64 from = comparison->span.rest;
	uint64 to = Min(comparison->last, xid_widen(comparison->view->xmax));
	uint64 count;

	if (comparison->reader != NULL && !comparison->newest_counts)
		to = Min(to, Max(comparison->computed.xmax, comparison->reader->xmax));
	if (to <= from + most || !open_records(comparison, from))
		return false;
	count = row_log_estimate(&comparison->records, comparison->read->relation, from, to);
	records_close(&comparison->records);
	return count > most;
}

/* Does the transaction that the filter names end the entry, whatever else the log has? */
static bool
is_foregone(const Comparison *comparison)
{
	return comparison->reader != NULL && comparison->last != LAST_XID &&
		   verdict_if_changed(comparison, DEP_DATA, comparison->last) == VERDICT_CHANGED &&
		   read_is_surely_changed(comparison->read, comparison->last);
}

static void
test_reads(Comparison *comparison)
{
	const ProofTables *tables = proof_tables(comparison->proof);
	bool to_the_end = (comparison->proof->flags & PROOF_OUTLIVES_CHANGES) != 0;
	FullSnapshot newest;
	uint64 start;

	if (comparison->reader == NULL)
		newest = snapshot_widen(comparison->view);
	if (comparison->newest_counts)
		comparison->span = (XidSpan){.rest = comparison->from};
	else
		span_between(&comparison->span, &comparison->computed,
					 comparison->reader != NULL ? comparison->reader : &newest, comparison->from);
	start = span_start(&comparison->span);
	comparison->budget = budget_for(tables->cost_us);

	foreach_read (read, tables)
	{
		comparison->read = read;
		comparison->last = start < comparison->floor ? LAST_XID : read_last_change(read, start);
		if (comparison->last == 0)
			continue;

		/* Without a test, or after an error in it, we do not know since when. */
		if ((!to_the_end && (is_foregone(comparison) || is_hopeless(comparison))) ||
			!read_test(read, &comparison->budget, feed_from_log, comparison))
		{
			comparison->verdict = VERDICT_CHANGED;
			comparison->ending = (Ending){read->relation, 0};
			break;
		}
		if (comparison->verdict == VERDICT_PRUNED ||
			(comparison->verdict == VERDICT_CHANGED && !to_the_end))
			break;
	}
}

static void
compare(Comparison *comparison)
{
	bool outlives = (comparison->proof->flags & PROOF_OUTLIVES_CHANGES) != 0;

	probe_keys(comparison);
	if (comparison->verdict < VERDICT_PRUNED && (comparison->proof->flags & PROOF_EXACT) != 0)
		test_reads(comparison);

	/* A change that is gone may have come before the one that we found. */
	if ((!verdict_is_final(comparison->verdict) ||
		 (outlives && comparison->ending.exact_at != 0)) &&
		comparison->lowest_read != LAST_XID &&
		!changelog_reaches(comparison->view, comparison->lowest_read))
		comparison->verdict = VERDICT_PRUNED;
	if (!outlives || comparison->verdict != VERDICT_CHANGED)
		comparison->ending.exact_at = 0;

	if (comparison->verdict == VERDICT_AHEAD &&
		snapshots_agree(&comparison->computed, comparison->reader))
		comparison->verdict = VERDICT_HOLDS;
}

/*
 * Check a proof against the logs, and raise *proven if it holds.
 *
 * With a NULL reader, every change in the view counts.  With a NULL view, the
 * logs are read as they are now.  The ending may be NULL.
 */
Verdict
proof_check_log(const Proof *proof, uint64 *proven, Snapshot reader, Snapshot view, Ending *ending)
{
	Snapshot own_view = NULL;
	Verdict verdict = VERDICT_HOLDS;
	uint64 settled;
	uint64 from;
	uint64 floor;

	if ((proof->flags & PROOF_EXACT) == 0)
		reader = NULL;

	/* Whatever finished before this snapshot has raised the filter by the time we read it. */
	if (reader == NULL && view == NULL)
		view = own_view = snapshot_take_newest();
	settled = xid_widen(reader != NULL ? reader->xmin : view->xmin);
	from = reader != NULL ? Min(*proven, settled) : *proven;
	floor = filter_catch_up();

	if (!proof_undisturbed_since(proof, from, floor))
	{
		FullSnapshot snapshot = reader != NULL ? snapshot_widen(reader) : (FullSnapshot){0};
		Comparison comparison = {.proof = proof,
								 .computed = proof_snapshot(proof),
								 .reader = reader != NULL ? &snapshot : NULL,
								 .newest_counts = reader != NULL &&
												  (proof->flags & PROOF_NEWER_SNAPSHOTS) != 0 &&
												  !IsolationUsesXactSnapshot(),
								 .view = view != NULL ? view : (own_view = snapshot_take_newest()),
								 .from = from,
								 .floor = floor,
								 .lowest_read = LAST_XID};

		compare(&comparison);
		verdict = comparison.verdict;
		if (ending != NULL)
			*ending = comparison.ending;
	}

	if (own_view != NULL)
		UnregisterSnapshot(own_view);
	if (verdict == VERDICT_HOLDS)
		*proven = Max(*proven, settled);
	return verdict;
}

static Oid
relation_file(Oid relation)
{
	return GetSysCacheOid1(RELOID, Anum_pg_class_relfilenode, ObjectIdGetDatum(relation));
}

/* The transaction that last wrote a relation's row in pg_class. */
static TransactionId
class_writer(Oid relation)
{
	HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(relation));
	TransactionId writer;

	if (row == NULL)
		return InvalidTransactionId;
	writer = HeapTupleHeaderGetXmin(row->t_data);
	ReleaseSysCache(row);
	return writer;
}

/*
 * Does a snapshot see the last change to a relation's row in pg_class?  If not,
 * it may have missed a TRUNCATE, a rewrite or a refresh that left nothing in the
 * logs.  *highest, if given, is raised to that change's xid.
 */
static bool
snapshot_sees_class(Snapshot snapshot, Oid relation, uint64 *highest)
{
	TransactionId writer = class_writer(relation);
	bool is_ours = TransactionIdIsCurrentTransactionId(writer);

	if (!TransactionIdIsNormal(writer) || (!is_ours && xid_widen(writer) > xid_latest_completed()))
		return true;
	if (highest != NULL)
		*highest = Max(*highest, xid_widen(writer));
	return is_ours || !XidInMVCCSnapshot(writer, snapshot);
}

/* Does a snapshot see the read tables and the logs in their present files? */
bool
snapshot_sees_tables(Snapshot snapshot, const ProofTables *tables, uint64 *highest)
{
	bool sees = snapshot_sees_class(snapshot, schema_get()->changes, highest);

	sees &= snapshot_sees_class(snapshot, schema_get()->changed_rows, highest);
	foreach_read (read, tables)
	{
		sees &= snapshot_sees_class(snapshot, read->relation, highest);
	}
	return sees;
}

/* Is the reader's snapshot as new as the entry's where the logs may not tell? */
bool
proof_suits_snapshot(const Proof *proof, Snapshot reader)
{
	const ProofTables *tables = proof_tables(proof);
	FullSnapshot computed;
	FullSnapshot snapshot;

	if (xid_widen(reader->xmin) > tables->altered_by || snapshot_sees_tables(reader, tables, NULL))
		return true;
	computed = proof_snapshot(proof);
	snapshot = snapshot_widen(reader);
	return snapshots_agree(&computed, &snapshot);
}

/* What ProofTables.log_file is to be now. */
Oid
proof_log_file(void)
{
	return relation_file(schema_get()->changed_rows);
}

/* The file of ashmemo.changes in this generation's fingerprints. */
static Oid
known_file_of_changes(void)
{
	static uint64 as_of;
	static Oid file;

	if (as_of != current_generation)
		file = relation_file(schema_get()->changes);
	as_of = current_generation;
	return file;
}

/* Has a TRUNCATE of ashmemo.changes come between proof_check_catalog() and proof_check_log()? */
bool
proof_missed_new_log(const Proof *proof)
{
	return !generation_lasts() && (proof->flags & PROOF_STORED_VALUE) == 0 &&
		   relation_file(schema_get()->changes) != known_file_of_changes();
}

/* What every entry depends on, and so none lists.  A log in a new file may have lost rows. */
static uint64
common_digest(const Scope *scope)
{
	uint64 digest = mix(schema_get()->epoch, known_file_of_changes());

	digest = mix(digest, proof_log_file());
	return mix(digest, survey_root(scope, root_of(ROOT_OPERATORS, InvalidOid))->digest);
}

/* The same for entries of the same shape, as long as the catalog stays as it is. */
uint64
fingerprint_of(const Scope *scope, const Root *roots, int root_count, const ProofTables *tables)
{
	uint64 fingerprint = mix_bytes(common_digest(scope), tables->accesses,
								   tables->access_count * sizeof(TableAccess));

	for (int i = 0; i < root_count; i++)
		fingerprint += mix(0, survey_root(scope, roots[i])->digest);
	foreach_read (read, tables)
	{
		uint64 digest =
			mix(read->relation, (read->flags & READ_KEYED) != 0 ? read_first_set(read)->column : 0);

		digest = mix_bytes(digest, read_columns(read), read->column_count * sizeof(AttrNumber));
		fingerprint += mix(digest, read->flags & READ_VERSIONS);
	}
	return fingerprint;
}

Verdict
proof_check_catalog(const Proof *proof, Scope *scope)
{
	const ProofTables *tables = proof_tables(proof);

	if ((proof->flags & PROOF_STORED_VALUE) != 0 || scope_has_verified(scope, proof->fingerprint))
		return VERDICT_HOLDS;
	if (fingerprint_of(scope, proof_roots(proof), proof->root_count, tables) != proof->fingerprint)
		return VERDICT_REDEFINED;
	foreach_read (read, tables)
	{
		if (!read_is_watched(read))
			return VERDICT_REDEFINED;
	}

	scope_note_verified(scope, proof->fingerprint);
	return VERDICT_HOLDS;
}
