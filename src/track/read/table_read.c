/*
 * table_read.c
 *	  What a computation read of one table: which columns, of which rows.
 *
 * A computation can scan a table a million times, so its reads are merged.  Two
 * that differ only in their key's values lose nothing by that.  Others are kept
 * apart up to a limit, and then merged into what they have in common.
 */
#include "postgres.h"

#include "nodes/pg_list.h"

#include "track/read/table_read.h"

#define MAX_READS_PER_TABLE 8

/* False if the set has grown too large to keep. */
bool
value_set_add(ValueSet *set, uint32 hash, MemoryContext memory)
{
	keyset_add(&set->hashes, hash, memory);
	return set->hashes.capacity <= 4 * MAX_SET_VALUES;
}

static ValueSet *
set_on(const TableRead *read, AttrNumber column)
{
	ListCell *cell;

	foreach (cell, read->sets)
		if (((ValueSet *) lfirst(cell))->column == column)
			return lfirst(cell);
	return NULL;
}

static bool
has_condition(const TableRead *read, const Condition *condition)
{
	ListCell *cell;

	foreach (cell, read->conditions)
		if (conditions_equal(lfirst(cell), condition))
			return true;
	return false;
}

/* How many of one read's conditions and sets would be lost in a merger with another. */
static int
losses(const TableRead *read, const TableRead *other)
{
	int lost = 0;
	ListCell *cell;

	foreach (cell, read->conditions)
		lost += !((Condition *) lfirst(cell))->is_key && !has_condition(other, lfirst(cell));
	foreach (cell, read->sets)
		lost += set_on(other, ((ValueSet *) lfirst(cell))->column) == NULL;
	return lost;
}

static bool
add_values(ValueSet *into, const ValueSet *more)
{
	for (int i = 0; i < more->hashes.count; i++)
		if (!value_set_add(into, (uint32) more->hashes.keys[i], CurrentMemoryContext))
			return false;
	return true;
}

static void
merge(TableRead *into, const TableRead *more)
{
	ListCell *cell;

	into->flags |= more->flags;
	into->columns = bms_add_members(into->columns, more->columns);
	foreach (cell, into->conditions)
		if (!has_condition(more, lfirst(cell)))
			into->conditions = foreach_delete_current(into->conditions, cell);
	foreach (cell, into->sets)
	{
		const ValueSet *other = set_on(more, ((ValueSet *) lfirst(cell))->column);

		if (other == NULL || !add_values(lfirst(cell), other))
			into->sets = foreach_delete_current(into->sets, cell);
		else
			((ValueSet *) lfirst(cell))->is_provisional |= other->is_provisional;
	}
}

static TableRead *
copy_read(const TableRead *read)
{
	TableRead *copy = palloc(sizeof(TableRead));
	ListCell *cell;

	*copy = (TableRead){read->relation, read->flags, bms_copy(read->columns)};
	foreach (cell, read->conditions)
	{
		const Condition *condition = lfirst(cell);

		if (foreach_current_index(cell) < MAX_READ_CONDITIONS)
			copy->conditions = lappend(copy->conditions,
									   memcpy(palloc(condition->size), condition, condition->size));
	}
	foreach (cell, read->sets)
	{
		const ValueSet *original = lfirst(cell);
		ValueSet *set = palloc(sizeof(ValueSet));

		*set = (ValueSet){original->column, original->type, original->collation,
						  original->is_provisional};
		if (foreach_current_index(cell) < MAX_READ_SETS && add_values(set, original))
			copy->sets = lappend(copy->sets, set);
	}
	return copy;
}

/* Have a list cover one more read.  What it needs of that is copied into the current context. */
List *
reads_add(List *reads, const TableRead *read)
{
	TableRead *closest = NULL;
	int least = INT_MAX;
	int count = 0;
	ListCell *cell;

	foreach (cell, reads)
	{
		TableRead *other = lfirst(cell);
		int lost;

		if (other->relation != read->relation)
			continue;
		count++;
		lost = 2 * (losses(read, other) + losses(other, read)) +
			   !bms_equal(read->columns, other->columns);
		if (lost < least)
		{
			closest = other;
			least = lost;
		}
	}

	if (closest == NULL || (least > 0 && count < MAX_READS_PER_TABLE))
		return lappend(reads, copy_read(read));
	merge(closest, read);
	return reads;
}

/* Drop the provisional sets that have more values than given. */
void
read_drop_provisional(TableRead *read, int longest_kept)
{
	ListCell *cell;

	foreach (cell, read->sets)
	{
		const ValueSet *set = lfirst(cell);

		if (set->is_provisional && set->hashes.count > longest_kept)
			read->sets = foreach_delete_current(read->sets, cell);
	}
}

static void
store_set(StringInfo into, const ValueSet *set)
{
	StoredSet head = {set->type, set->collation, set->column, set->is_provisional,
					  set->hashes.count};
	uint32 *hashes;

	appendBinaryStringInfo(into, (char *) &head, offsetof(StoredSet, hashes));
	enlargeStringInfo(into, (int) (head.count * sizeof(uint32)));
	hashes = (uint32 *) (into->data + into->len);
	for (uint32 i = 0; i < head.count; i++)
		hashes[i] = (uint32) set->hashes.keys[i];
	into->len += (int) (head.count * sizeof(uint32));
}

/* Append a read, at an aligned offset.  Its sets must be compact. */
void
read_store(StringInfo into, TableRead *read, bool keyed)
{
	StoredRead head = {.parts = PARTS_OF(PART_WHOLE),
					   .relation = read->relation,
					   .condition_count = list_length(read->conditions),
					   .set_count = list_length(read->sets),
					   .flags = read->flags | (keyed ? READ_KEYED : 0)};
	int start = into->len;
	ListCell *cell;

	appendBinaryStringInfo(into, (char *) &head, sizeof(head));
	foreach (cell, read->sets)
		store_set(into, lfirst(cell));
	foreach (cell, read->conditions)
		appendBinaryStringInfo(into, lfirst(cell), (int) ((Condition *) lfirst(cell))->size);

	head.columns_offset = into->len - start;
	for (int column = -1; (column = bms_next_member(read->columns, column)) >= 0;
		 head.column_count++)
	{
		appendBinaryStringInfo(into, (char *) &(AttrNumber){(AttrNumber) column},
							   sizeof(AttrNumber));
		head.parts |= PARTS_OF(column_part((AttrNumber) column));
	}
	if ((read->flags & READ_VERSIONS) != 0)
		head.parts |= PARTS_OF(PART_VERSION);

	appendStringInfoSpaces(into, (int) MAXALIGN(into->len) - into->len);
	head.size = into->len - start;
	memcpy(into->data + start, &head, sizeof(head));
}

/* The conditions of the result point into the stored read. */
TableRead *
read_load(const StoredRead *stored)
{
	TableRead *read = palloc0(sizeof(TableRead));
	const StoredSet *set = read_first_set(stored);
	const Condition *condition = read_first_condition(stored);

	read->relation = stored->relation;
	read->flags = stored->flags & ~READ_KEYED;
	for (int i = 0; i < stored->column_count; i++)
		read->columns = bms_add_member(read->columns, read_columns(stored)[i]);
	for (int i = 0; i < stored->condition_count; i++, condition = condition_after(condition))
		read->conditions = lappend(read->conditions, unconstify(Condition *, condition));
	for (int i = 0; i < stored->set_count; i++, set = set_after(set))
	{
		ValueSet *values = palloc(sizeof(ValueSet));

		*values = (ValueSet){set->column, set->type, set->collation, set->is_provisional != 0};
		for (uint32 n = 0; n < set->count; n++)
			keyset_add(&values->hashes, set->hashes[n], CurrentMemoryContext);
		read->sets = lappend(read->sets, values);
	}
	return read;
}
