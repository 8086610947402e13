/*
 * groups.c
 *	  The groups of one result: as an entry's state, and as a table to change.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "base/digest.h"
#include "cache/datum.h"
#include "totals/groups.h"

#define STATE_FORMAT 1

/* Each refresh reads and writes all of a state. */
#define MAX_STATE_SIZE (4 * 1024 * 1024)

typedef struct IndexEntry
{
	GroupRow *group;
	uint32 hash;
	char status;
} IndexEntry;

static uint32 hash_keys(const Groups *groups, const GroupRow *group);
static bool keys_are_equal(const Groups *groups, const GroupRow *a, const GroupRow *b);

#define SH_PREFIX group_index
#define SH_ELEMENT_TYPE IndexEntry
#define SH_KEY_TYPE GroupRow *
#define SH_KEY group
#define SH_HASH_KEY(index, key) hash_keys((index)->private_data, key)
#define SH_EQUAL(index, a, b) keys_are_equal((index)->private_data, a, b)
#define SH_STORE_HASH
#define SH_GET_HASH(index, entry) ((entry)->hash)
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

static uint64
layout_of(const Shape *shape)
{
	uint64 layout = mix(STATE_FORMAT, list_length(shape->sources));

	for (int i = 0; i < shape->state_descriptor->natts; i++)
		layout = mix(layout, TupleDescAttr(shape->state_descriptor, i)->atttypid);
	return layout;
}

static Size
head_size(int64 table_count)
{
	return MAXALIGN(offsetof(StateHead, tables) + table_count * sizeof(ScannedTable));
}

/* With room for so many tables, and none listed yet. */
StateHead *
state_head_create(const Shape *shape, Cost cost, int table_count)
{
	StateHead *head = palloc0(head_size(table_count));

	head->layout = layout_of(shape);
	head->cost = cost;
	return head;
}

bool
state_fits_shape(const StateHead *head, const Shape *shape)
{
	return head->layout == layout_of(shape);
}

/* The writer comes with its shape, and is empty.  Without a head it keeps no state. */
void
writer_begin(GroupWriter *writer, const StateHead *head)
{
	writer->slot = MakeSingleTupleTableSlot(writer->shape->state_descriptor, &TTSOpsVirtual);
	writer->scratch =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo group", ALLOCSET_DEFAULT_SIZES);
	if (head != NULL)
		appendBinaryStringInfo(writer->state, (const char *) head,
							   (int) head_size(head->table_count));
}

static void
append_to_state(GroupWriter *writer, const Datum *values, const bool *nulls)
{
	TupleTableSlot *slot = ExecClearTuple(writer->slot);

	memcpy(slot->tts_values, values, slot->tts_tupleDescriptor->natts * sizeof(Datum));
	memcpy(slot->tts_isnull, nulls, slot->tts_tupleDescriptor->natts * sizeof(bool));
	tuple_append(writer->state, ExecStoreVirtualTuple(slot));
	if (writer->state->len > MAX_STATE_SIZE)
		resetStringInfo(writer->state);
}

static void
append_totals(GroupWriter *writer, Datum *values, bool *nulls)
{
	const Shape *shape = writer->shape;
	int key_count = list_length(shape->keys);
	Datum *row = palloc(shape->totals_descriptor->natts * sizeof(Datum));
	bool *row_nulls = palloc(shape->totals_descriptor->natts * sizeof(bool));

	memcpy(row, values, key_count * sizeof(Datum));
	memcpy(row_nulls, nulls, key_count * sizeof(bool));
	for (int i = 0; i < list_length(shape->totals); i++)
		row[key_count + i] =
			total_value(list_nth(shape->totals, i), tallies_in(shape, values, nulls),
						&row_nulls[key_count + i]);
	tuplestore_putvalues(writer->totals, shape->totals_descriptor, row, row_nulls);
}

/* Take one group's keys and tallies. */
void
writer_put(GroupWriter *writer, Datum *values, bool *nulls)
{
	MemoryContext context = MemoryContextSwitchTo(writer->scratch);

	CHECK_FOR_INTERRUPTS();
	if (writer->state->len > 0)
		append_to_state(writer, values, nulls);
	append_totals(writer, values, nulls);
	MemoryContextSwitchTo(context);
	MemoryContextReset(writer->scratch);
}

static Oid
key_collation(const Groups *groups, int position)
{
	return TupleDescAttr(groups->shape->state_descriptor, position)->attcollation;
}

static uint32
hash_keys(const Groups *groups, const GroupRow *group)
{
	uint64 hash = 0;

	for (int i = 0; i < list_length(groups->shape->keys); i++)
		hash = mix(hash, group->nulls[i] ? 0
										 : DatumGetUInt32(FunctionCall1Coll(
											   &groups->hash_functions[i], key_collation(groups, i),
											   group->values[i])));
	return (uint32) hash;
}

static bool
keys_are_equal(const Groups *groups, const GroupRow *a, const GroupRow *b)
{
	for (int i = 0; i < list_length(groups->shape->keys); i++)
		if (a->nulls[i] != b->nulls[i] ||
			(!a->nulls[i] && !DatumGetBool(FunctionCall2Coll(&groups->equality_functions[i],
															 key_collation(groups, i), a->values[i],
															 b->values[i]))))
			return false;
	return true;
}

static Groups *
groups_create(const Shape *shape)
{
	Groups *groups = palloc0(sizeof(Groups));
	int key_count = list_length(shape->keys);
	Oid *operators = palloc(key_count * sizeof(Oid));
	Oid *equalities;

	for (int i = 0; i < key_count; i++)
		operators[i] = ((GroupKey *) list_nth(shape->keys, i))->clause->eqop;
	execTuplesHashPrepare(key_count, operators, &equalities, &groups->hash_functions);
	groups->equality_functions = palloc(key_count * sizeof(FmgrInfo));
	for (int i = 0; i < key_count; i++)
		fmgr_info(equalities[i], &groups->equality_functions[i]);

	groups->shape = shape;
	groups->index = group_index_create(CurrentMemoryContext, 128, groups);
	return groups;
}

/* A group of nothing but nulls, at the end of the list. */
static GroupRow *
append_group(Groups *groups)
{
	int count = groups->shape->state_descriptor->natts;
	GroupRow *group = palloc0(sizeof(GroupRow));

	group->values = palloc0(count * sizeof(Datum));
	group->nulls = memset(palloc(count * sizeof(bool)), true, count * sizeof(bool));
	groups->all = lappend(groups->all, group);
	return group;
}

/* The groups' values point into the state. */
Groups *
groups_read(const Shape *shape, const StateHead *head, Size size)
{
	Groups *groups = groups_create(shape);
	const char *end = (const char *) head + size;

	for (const char *tuple = (const char *) head + head_size(head->table_count); tuple < end;
		 tuple = tuple_after(tuple))
	{
		HeapTupleData row = {.t_len =
								 ((const MinimalTupleData *) tuple)->t_len + MINIMAL_TUPLE_OFFSET,
							 .t_data = (HeapTupleHeader) (tuple - MINIMAL_TUPLE_OFFSET)};
		GroupRow *group = append_group(groups);
		bool found;

		heap_deform_tuple(&row, shape->state_descriptor, group->values, group->nulls);
		(void) group_index_insert(groups->index, group, &found);
	}
	return groups;
}

/* Give a group the first columns of a row. */
void
group_copy_columns(GroupRow *group, TupleTableSlot *row, int count)
{
	for (int i = 0; i < count; i++)
	{
		Form_pg_attribute column = TupleDescAttr(row->tts_tupleDescriptor, i);

		group->nulls[i] = row->tts_isnull[i];
		if (!group->nulls[i])
			group->values[i] = datumCopy(row->tts_values[i], column->attbyval, column->attlen);
	}
}

/* The group of a row that starts with the keys.  A new one has null tallies. */
GroupRow *
groups_find(Groups *groups, TupleTableSlot *row)
{
	GroupRow probe = {row->tts_values, row->tts_isnull};
	bool found;
	IndexEntry *entry = group_index_insert(groups->index, &probe, &found);

	if (!found)
	{
		entry->group = append_group(groups);
		group_copy_columns(entry->group, row, list_length(groups->shape->keys));
	}
	return entry->group;
}
