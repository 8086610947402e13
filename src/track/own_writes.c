/*
 * own_writes.c
 *	  Whether the current transaction's writes, which are in no log yet, matter to an entry.
 *
 * They are tested as others' are, from the rows that wait for the commit.  Where
 * those may not tell the whole story, any write to the table matters.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/lmgr.h"

#include "base/compat.h"
#include "track/own_writes.h"
#include "track/relevance.h"
#include "track/write/watch.h"
#include "track/write/writes.h"

/* Each call tests them anew, so they get less of a budget than what is logged. */
#define LEAST_OWN_ROWS 1000
#define OWN_ROWS_PER_US 5

typedef struct OwnTest
{
	Oid relation;
	ReadTest *test;
	bool matters;
} OwnTest;

static bool
holds_lock(Oid relation, LOCKMODE mode)
{
	LOCKTAG tag;

	/* The locks are the leader's, and out of our sight. */
	if (IsParallelWorker())
		return true;
	SET_LOCKTAG_RELATION(tag, MyDatabaseId, relation);
	return LockHeldByMe(&tag, mode, false);
}

/* As TRUNCATE, REFRESH and ALTER TABLE do. */
static bool
holds_exclusively(Oid relation)
{
	return holds_lock(relation, ExclusiveLock) || holds_lock(relation, AccessExclusiveLock);
}

/* May this transaction have changed the relation's rows, to judge by its locks? */
bool
relation_written_by_me(Oid relation)
{
	return TransactionIdIsValid(GetTopTransactionIdIfAny()) &&
		   (holds_lock(relation, RowExclusiveLock) || holds_exclusively(relation));
}

/* False if proof_own_write() would certainly find nothing.  This reads no catalog. */
bool
proof_may_meet_own_write(const Proof *proof)
{
	const Root *roots = proof_roots(proof);

	for (int i = 0; i < proof->root_count; i++)
		if (roots[i].kind == ROOT_READ && relation_written_by_me(roots[i].oid))
			return true;
	return false;
}

static bool
test_record(const RowRecord *record, Size size, void *arg)
{
	return !record_matters(((OwnTest *) arg)->test, record, 0);
}

static void
feed_from_writes(ReadTest *test, void *arg)
{
	OwnTest *own = arg;

	own->test = test;
	own->matters = !writes_visit(own->relation, test_record, own);
}

static bool
read_meets_own_write(const StoredRead *read, Budget *budget)
{
	OwnTest own = {read->relation};
	int rows;

	if (!relation_written_by_me(read->relation))
		return false;

	/* What was written before this transaction started a watch has not been noted. */
	if (holds_exclusively(read->relation) || !read_is_watched(read) ||
		TransactionIdIsCurrentTransactionId(watches_of(read->relation)->changed_by))
		return true;

	rows = writes_count(read->relation);
	return rows > 0 &&
		   (rows > budget->rows || !read_test(read, budget, feed_from_writes, &own) || own.matters);
}

/* A table in which a write of this transaction matters to the entry, or InvalidOid. */
Oid
proof_own_write(const Proof *proof)
{
	const ProofTables *tables = proof_tables(proof);
	const Root *roots = proof_roots(proof);
	Budget budget = {1, Max(LEAST_OWN_ROWS, (int64) tables->cost_us * OWN_ROWS_PER_US)};

	if (!TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return InvalidOid;

	for (int i = 0; i < proof->root_count; i++)
		if (roots[i].kind == ROOT_READ && watch_is_stream(root_watch(roots[i])) &&
			relation_written_by_me(roots[i].oid))
			return roots[i].oid;
	foreach_read (read, tables)
	{
		if (read_meets_own_write(read, &budget))
			return read->relation;
	}
	return InvalidOid;
}
