/*
 * backlog.c
 *	  The part of the logs that is about to be pruned, indexed in memory.
 *
 * Records are filed under the same keys that they raise in the filter.  So a read
 * meets only those that touch its key's values and its columns, and one that
 * would meet more than it is worth is given up without a test.  Either way the
 * work for an entry does not grow with the number of changes.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"
#include "utils/memutils.h"

#include "base/schema.h"
#include "track/log/changelog.h"
#include "track/log/row_log.h"
#include "track/relevance.h"
#include "worker/backlog.h"

/* With more than this to prune, every entry is checked against the logs themselves. */
#define MAX_BACKLOG_BYTES ((Size) 256 * 1024 * 1024)

/* A record in memory is tested so much faster than one in the log. */
#define BUDGET_FACTOR 8

typedef struct Posting
{
	DepKey key; /* with a part */
	uint64 xid;
	const RowRecord *record;
} Posting;

struct Backlog
{
	MemoryContext memory;
	Size bytes;
	KeySet keys; /* of ashmemo.changes */
	Posting *postings;
	int64 count;
	int64 capacity;
};

/* The records that one read has to be tested against. */
typedef struct Candidates
{
	const Backlog *backlog;
	FullSnapshot computed;
	uint64 proven;
	int64 most;
	List *postings;
	bool matter;
} Candidates;

static bool
has_overflowed(const Backlog *backlog)
{
	return backlog->bytes > MAX_BACKLOG_BYTES;
}

static void
file_key(const char *columns, void *arg)
{
	Backlog *backlog = arg;

	backlog->bytes += sizeof(DepKey);
	if (!has_overflowed(backlog))
		keyset_add(&backlog->keys, log_column(columns, LOG_SUBJECT), backlog->memory);
}

static void
add_posting(Backlog *backlog, Posting posting)
{
	if (backlog->count == backlog->capacity)
	{
		backlog->capacity *= 2;
		backlog->postings = repalloc(backlog->postings, backlog->capacity * sizeof(Posting));
	}
	backlog->postings[backlog->count++] = posting;
	backlog->bytes += sizeof(Posting);
}

static void
file_record(const char *columns, void *arg)
{
	Backlog *backlog = arg;
	LoggedRecord logged = record_in_row(columns);
	const RowRecord *record;

	backlog->bytes += logged.size;
	if (has_overflowed(backlog))
		return;

	record = memcpy(MemoryContextAlloc(backlog->memory, logged.size), logged.record, logged.size);
	for (Parts parts = record_table_parts(record); parts != 0; parts &= parts - 1)
		add_posting(backlog, (Posting){key_with_part(depkey_table(logged.relation),
													 pg_rightmost_one_pos64(parts)),
									   logged.xid, record});
	for (int i = 0; i < record->key_count; i++)
		add_posting(backlog, (Posting){record->keys[i], logged.xid, record});
}

static inline int
compare_postings(const Posting *a, const Posting *b)
{
	if (a->key != b->key)
		return a->key < b->key ? -1 : 1;
	return (a->xid > b->xid) - (a->xid < b->xid);
}

#define ST_SORT sort_postings
#define ST_ELEMENT_TYPE Posting
#define ST_COMPARE(a, b) compare_postings(a, b)
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Read all rows of both logs below an xid. */
Backlog *
backlog_load(Snapshot view, uint64 horizon, MemoryContext memory)
{
	Backlog *backlog = MemoryContextAllocZero(memory, sizeof(Backlog));
	const Schema *schema = schema_get();

	backlog->memory = memory;
	backlog->capacity = 1024;
	backlog->postings = MemoryContextAlloc(memory, backlog->capacity * sizeof(Posting));
	log_visit_below(schema->changes, view, horizon, file_key, backlog);
	if (!schema_is_outdated(schema))
		log_visit_below(schema->changed_rows, view, horizon, file_record, backlog);
	keyset_compact(&backlog->keys);
	sort_postings(backlog->postings, backlog->count);
	return backlog;
}

/* The place of the first posting that is not before the given key and xid. */
static int64
seek(const Backlog *backlog, DepKey key, uint64 xid)
{
	Posting wanted = {key, xid};
	int64 low = 0;
	int64 high = backlog->count;

	while (low < high)
	{
		int64 middle = low + (high - low) / 2;

		if (compare_postings(&backlog->postings[middle], &wanted) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Add the records that have changed one of a key's parts. */
static void
gather(Candidates *candidates, DepKey key, Parts parts)
{
	const Backlog *backlog = candidates->backlog;
	int64 next = seek(backlog, key_with_part(key, 0), 0);

	while (next < backlog->count && (backlog->postings[next].key ^ key) <= PART_MASK &&
		   !candidates->matter)
	{
		DepKey part = backlog->postings[next].key;
		int64 first = seek(backlog, part, candidates->proven);

		next = seek(backlog, part, PG_UINT64_MAX);
		if ((parts & PARTS_OF(part & PART_MASK)) == 0)
			continue;
		candidates->matter = list_length(candidates->postings) + next - first > candidates->most;
		for (int64 i = first; i < next && !candidates->matter; i++)
			if (!snapshot_sees(&candidates->computed, backlog->postings[i].xid))
				candidates->postings = lappend(candidates->postings, &backlog->postings[i]);
	}
}

static void
feed_candidates(ReadTest *test, void *arg)
{
	Candidates *candidates = arg;

	for (int i = 0; i < list_length(candidates->postings) && !candidates->matter; i++)
	{
		const Posting *posting = list_nth(candidates->postings, i);
		const Posting *last = i > 0 ? list_nth(candidates->postings, i - 1) : NULL;

		if (last == NULL || last->record != posting->record)
			candidates->matter = record_matters(test, posting->record, posting->xid);
	}
}

static bool
may_matter_to_read(Candidates candidates, const StoredRead *read, Budget *budget)
{
	const StoredSet *key = read_first_set(read);

	candidates.most = budget->transactions;
	if ((read->flags & READ_KEYED) == 0)
		gather(&candidates, depkey_table(read->relation), read->parts);
	else
	{
		gather(&candidates, depkey_any_value(read->relation), read->parts);
		for (uint32 i = 0; i < key->count; i++)
			gather(&candidates, depkey_value(read->relation, key->column, key->hashes[i]),
				   read->parts);
	}
	if (candidates.matter || candidates.postings == NIL)
		return candidates.matter;
	return !read_test(read, budget, feed_candidates, &candidates) || candidates.matter;
}

/* False if no change in the backlog, from "proven" on, can have ended the entry. */
bool
backlog_may_matter(const Backlog *backlog, const Proof *proof, uint64 proven)
{
	const ProofTables *tables = proof_tables(proof);
	Candidates none = {backlog, proof_snapshot(proof), proven};
	Budget budget = budget_for(tables->cost_us);

	if (has_overflowed(backlog))
		return true;
	for (int i = 0; i < proof->key_count; i++)
		if (keyset_contains(&backlog->keys, proof->keys[i]))
			return true;

	budget.transactions *= BUDGET_FACTOR;
	foreach_read (read, tables)
	{
		if (may_matter_to_read(none, read, &budget))
			return true;
	}
	return false;
}
