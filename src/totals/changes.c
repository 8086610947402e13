/*
 * changes.c
 *	  The rows that a source has gained and lost since an entry's snapshot.
 *
 * A gain and a loss of the same image cancel.  So no query ever meets a row that
 * came and went between the two snapshots, or the versions that a row passed through.
 */
#include "postgres.h"

#include "access/table.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "cache/datum.h"
#include "totals/changes.h"
#include "track/log/row_log.h"

typedef struct Image
{
	int offset;
	int sign;
} Image;

typedef struct Collector
{
	const Source *source;
	AttrNumber *numbers; /* of each of the source's columns, in the table that is being read */
	TupleTableSlot *slot;
	StringInfoData tuples;
	StringInfoData images; /* an array of Image */
	bool has_losses;
} Collector;

/* Wide rows stop the collection, as many do. */
#define MAX_COLLECTED_BYTES (64 * 1024 * 1024)

static void
collect_row(TupleTableSlot *row, int sign, void *arg)
{
	Collector *collector = arg;
	TupleTableSlot *slot = ExecClearTuple(collector->slot);
	Image image = {collector->tuples.len, sign};

	if (collector->tuples.len > MAX_COLLECTED_BYTES)
		return;
	for (int i = 0; i < slot->tts_tupleDescriptor->natts; i++)
		if (collector->numbers[i] != InvalidAttrNumber)
			slot->tts_values[i] = slot_getattr(row, collector->numbers[i], &slot->tts_isnull[i]);
		else
			slot->tts_isnull[i] = true;

	tuple_append(&collector->tuples, ExecStoreVirtualTuple(slot));
	append_bytes(&collector->images, &image, sizeof(image));
	collector->has_losses |= sign < 0;
}

/* Find the source's columns in a table: a child may have them in other places. */
static bool
map_columns(Collector *collector, Relation table, Bitmapset **columns)
{
	const Source *source = collector->source;

	for (int number = 0; (number = bms_next_member(source->columns, number)) >= 0;)
	{
		Form_pg_attribute column = TupleDescAttr(source->descriptor, number - 1);
		AttrNumber place = get_attnum(RelationGetRelid(table), NameStr(column->attname));

		if (place <= 0 ||
			TupleDescAttr(RelationGetDescr(table), place - 1)->atttypid != column->atttypid)
			return false;
		collector->numbers[number - 1] = place;
		*columns = bms_add_member(*columns, place);
	}
	return true;
}

static bool
collect_table(Collector *collector, Oid relation, const Finding *old, int64 limit)
{
	const Proof *proof = entry_proof(old->entry);
	FullSnapshot from = proof_snapshot(proof);
	Relation table = table_open(relation, AccessShareLock);
	Bitmapset *columns = NULL;

	/* The log has none of this transaction's writes, and the tables have them all. */
	bool complete = !relation_written_by_me(relation) && map_columns(collector, table, &columns) &&
					row_log_differences(table, columns, proof_tables(proof)->log_file, &from,
										old->proven, GetActiveSnapshot(),
										limit - collector->images.len / (int) sizeof(Image),
										collect_row, collector);

	table_close(table, NoLock);
	return complete && collector->tuples.len <= MAX_COLLECTED_BYTES;
}

static int
compare_images(const void *a, const void *b, void *tuples)
{
	MinimalTuple first = (MinimalTuple) ((char *) tuples + ((const Image *) a)->offset);
	MinimalTuple second = (MinimalTuple) ((char *) tuples + ((const Image *) b)->offset);

	/* A tuple starts with its length. */
	return memcmp(first, second, Min(first->t_len, second->t_len));
}

static void
keep_balances(Collector *collector, Changes *changes)
{
	TupleTableSlot *slot =
		MakeSingleTupleTableSlot(collector->source->descriptor, &TTSOpsMinimalTuple);
	Image *images = (Image *) collector->images.data;
	int count = collector->images.len / (int) sizeof(Image);
	char *tuples = collector->tuples.data;

	if (collector->has_losses)
		qsort_arg(images, count, sizeof(Image), compare_images, tuples);
	for (int first = 0, next = 0; first < count; first = next)
	{
		int balance = 0;

		CHECK_FOR_INTERRUPTS();
		while (next < count && compare_images(&images[first], &images[next], tuples) == 0)
			balance += images[next++].sign;

		ExecStoreMinimalTuple((MinimalTuple) (tuples + images[first].offset), slot, false);
		for (int i = 0; i < abs(balance); i++)
			tuplestore_puttupleslot(balance > 0 ? changes->gained : changes->lost, slot);
	}
}

/* False if the log cannot tell, or has more rows than the limit.  Free the changes in any case. */
bool
changes_collect(Changes *changes, const Shape *shape, int source, const StateHead *head,
				const Finding *old, int64 limit)
{
	Collector collector = {list_nth(shape->sources, source)};
	TupleDesc descriptor = collector.source->descriptor;

	changes->gained = tuplestore_begin_heap(false, false, work_mem);
	changes->lost = tuplestore_begin_heap(false, false, work_mem);
	collector.numbers = palloc0(descriptor->natts * sizeof(AttrNumber));
	collector.slot = MakeSingleTupleTableSlot(descriptor, &TTSOpsVirtual);
	initStringInfo(&collector.tuples);
	initStringInfo(&collector.images);

	for (int i = 0; i < head->table_count; i++)
		if (head->tables[i].source == source &&
			!collect_table(&collector, head->tables[i].relation, old, limit))
			return false;
	keep_balances(&collector, changes);
	return true;
}

bool
changes_exist(const Changes *changes)
{
	return tuplestore_tuple_count(changes->gained) + tuplestore_tuple_count(changes->lost) > 0;
}

void
changes_free(Changes *changes)
{
	if (changes->gained == NULL)
		return;
	tuplestore_end(changes->gained);
	tuplestore_end(changes->lost);
}
