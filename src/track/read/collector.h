/*
 * collector.h
 *	  Gathering the values that a running plan compares a scan's rows with.
 */
#ifndef ASHMEMO_COLLECTOR_H
#define ASHMEMO_COLLECTOR_H

#include "nodes/execnodes.h"
#include "utils/array.h"

#include "track/hasher.h"
#include "track/read/table_read.h"

/* The most bytes of values that are kept as they are. */
#define MAX_KEPT_SIZE (1000 * 1000)

typedef struct Collector
{
	const struct Tap *source; /* NULL: it is given its values one by one */
	AttrNumber output;		  /* of the source, whose values these are */
	bool needs_end;			  /* it counts only if the source was read to its end */
	bool lost;
	ValueHasher hasher;
	ValueSet set;
	uint32 *recent; /* spares the set most repeats */

	/* Instead of hashing the values, it may keep them. */
	bool keeps_values;
	ArrayBuildState *values;
	Size values_size;

	/* The set is then of what this makes of each, for which its Vars stand. */
	Node *expression;
	ConditionSettings settings;
} Collector;

extern void collector_add(Collector *collector, Datum value, MemoryContext memory);
extern void collector_take(Collector *collector, TupleTableSlot *row, ExprContext *context);
extern bool collector_finish(Collector *collector);
extern Node *collector_condition(Collector *collector, Node *hash);

#endif
