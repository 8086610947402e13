/*
 * groups.h
 *	  The groups of one result: as an entry's state, and as a table to change.
 */
#ifndef ASHMEMO_GROUPS_H
#define ASHMEMO_GROUPS_H

#include "lib/stringinfo.h"
#include "utils/tuplestore.h"

#include "totals/shape.h"

/* A table that holds some of a source's rows: the source itself, or one of its children. */
typedef struct ScannedTable
{
	int32 source;
	Oid relation;
} ScannedTable;

/* A state is this, and then each group's keys and tallies as a minimal tuple. */
typedef struct StateHead
{
	uint64 layout; /* tells of a state that another version made */
	Cost cost;	   /* of computing it whole */
	int64 table_count;
	ScannedTable tables[FLEXIBLE_ARRAY_MEMBER];
} StateHead;

/* Takes finished groups, for the new state and for the query above them. */
typedef struct GroupWriter
{
	const Shape *shape;
	StringInfo state; /* emptied if it grows too large */
	Tuplestorestate *totals;
	TupleTableSlot *slot;
	MemoryContext scratch;
} GroupWriter;

typedef struct GroupRow
{
	Datum *values; /* keys, then tallies */
	bool *nulls;
	bool touched;
	bool unknown; /* to be computed again from its rows */
} GroupRow;

typedef struct Groups
{
	const Shape *shape;
	List *all; /* of GroupRow */
	struct group_index_hash *index;
	FmgrInfo *hash_functions;
	FmgrInfo *equality_functions;
} Groups;

extern StateHead *state_head_create(const Shape *shape, Cost cost, int table_count);
extern bool state_fits_shape(const StateHead *head, const Shape *shape);

extern void writer_begin(GroupWriter *writer, const StateHead *head);
extern void writer_put(GroupWriter *writer, Datum *values, bool *nulls);

extern Groups *groups_read(const Shape *shape, const StateHead *head, Size size);
extern GroupRow *groups_find(Groups *groups, TupleTableSlot *row);
extern void group_copy_columns(GroupRow *group, TupleTableSlot *row, int count);

static inline TallyValues
tallies_in(const Shape *shape, Datum *values, bool *nulls)
{
	return (TallyValues){values + list_length(shape->keys), nulls + list_length(shape->keys)};
}

#endif
