/*
 * relevance.h
 *	  Whether a change to a table matters to what was read from it.
 */
#ifndef ASHMEMO_RELEVANCE_H
#define ASHMEMO_RELEVANCE_H

#include "track/log/row_record.h"
#include "track/read/table_read.h"

typedef struct ReadTest ReadTest;

/* Shows records to record_matters(). */
typedef void (*RecordFeed)(ReadTest *test, void *arg);

/* What is left to spend on testing an entry.  Once it is spent, every change matters. */
typedef struct Budget
{
	int64 transactions;
	int64 rows;
} Budget;

extern Budget budget_for(uint32 cost_us);
extern bool read_is_watched(const StoredRead *read);
extern bool read_is_surely_changed(const StoredRead *read, uint64 xid);
extern bool read_test(const StoredRead *read, Budget *budget, RecordFeed feed, void *arg);
extern bool record_matters(ReadTest *test, const RowRecord *record, uint64 xid);

/* The highest xid, from this one on, whose changes the filter cannot rule out; or 0. */
static inline uint64
read_last_change(const StoredRead *read, uint64 from)
{
	const StoredSet *key = read_first_set(read);
	uint64 last = filter_last_change(depkey_table(read->relation), read->parts, from);

	if (last == 0 || (read->flags & READ_KEYED) == 0)
		return last;

	last = filter_last_change(depkey_any_value(read->relation), read->parts, from);
	for (uint32 i = 0; i < key->count; i++)
	{
		uint64 xid = filter_last_change(depkey_value(read->relation, key->column, key->hashes[i]),
										read->parts, from);

		last = Max(last, xid);
	}
	return last;
}

#endif
