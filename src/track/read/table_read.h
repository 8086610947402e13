/*
 * table_read.h
 *	  What a computation read of one table: which columns, of which rows.
 */
#ifndef ASHMEMO_TABLE_READ_H
#define ASHMEMO_TABLE_READ_H

#include "lib/stringinfo.h"
#include "nodes/bitmapset.h"

#include "track/log/filter.h"
#include "track/read/condition.h"

/* A set of more values is left out. */
#define MAX_SET_VALUES 250000

/* For a set of more values, asking the filter about each would cost more than it saves. */
#define MAX_KEY_VALUES 512

#define READ_VERSIONS 0x01		/* ctid or xmin too, which every UPDATE changes */
#define READ_BY_OTHER_ROLE 0x02 /* so its constants are not for the caller to see */
#define READ_KEYED 0x04			/* StoredRead: the first set's column is a key of the filter */
#define READ_GUARDED 0x08		/* a condition must not be tested unless those before it were */

/* The condition that a column has one of some values, which are known by their hashes. */
typedef struct ValueSet
{
	AttrNumber column;
	Oid type;
	Oid collation;
	bool is_provisional; /* see record_forget_partners() */
	KeySet hashes;		 /* of 32 bits */
} ValueSet;

/* The rows that were read are among those that pass all of the conditions and the sets. */
typedef struct TableRead
{
	Oid relation;
	uint8 flags;
	Bitmapset *columns; /* those in the conditions too */
	List *conditions;
	List *sets; /* the most selective first */
} TableRead;

/* A TableRead as an entry keeps it.  The sets follow, then the conditions, then the columns. */
typedef struct StoredRead
{
	Parts parts;
	Oid relation;
	uint32 size; /* a multiple of eight */
	uint32 columns_offset;
	uint16 column_count;
	uint8 condition_count;
	uint8 set_count : 4;
	uint8 flags : 4;
} StoredRead;

typedef struct StoredSet
{
	Oid type;
	Oid collation;
	AttrNumber column;
	uint16 is_provisional;
	uint32 count;
	uint32 hashes[FLEXIBLE_ARRAY_MEMBER]; /* in order */
} StoredSet;

#define MAX_READ_CONDITIONS 64
#define MAX_READ_SETS 4

extern bool value_set_add(ValueSet *set, uint32 hash, MemoryContext memory);
extern List *reads_add(List *reads, const TableRead *read);
extern void read_drop_provisional(TableRead *read, int longest_kept);
extern void read_store(StringInfo into, TableRead *read, bool keyed);
extern TableRead *read_load(const StoredRead *stored);

static inline const StoredSet *
read_first_set(const StoredRead *read)
{
	return (const StoredSet *) (read + 1);
}

/* After the last set, that is where the conditions start. */
static inline const StoredSet *
set_after(const StoredSet *set)
{
	return (const StoredSet *) (set->hashes + set->count);
}

static inline const Condition *
read_first_condition(const StoredRead *read)
{
	const StoredSet *set = read_first_set(read);

	for (int i = 0; i < read->set_count; i++)
		set = set_after(set);
	return (const Condition *) set;
}

static inline const Condition *
condition_after(const Condition *condition)
{
	return (const Condition *) ((const char *) condition + condition->size);
}

static inline const AttrNumber *
read_columns(const StoredRead *read)
{
	return (const AttrNumber *) ((const char *) read + read->columns_offset);
}

static inline const StoredRead *
read_after(const StoredRead *read)
{
	return (const StoredRead *) ((const char *) read + read->size);
}

#endif
