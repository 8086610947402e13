/*
 * shape.h
 *	  A query taken apart into its rows, its groups, and what stands above them.
 */
#ifndef ASHMEMO_SHAPE_H
#define ASHMEMO_SHAPE_H

#include "access/tupdesc.h"
#include "nodes/parsenodes.h"

#include "totals/tally.h"

#define MAX_SOURCES 16
#define NO_TOTALS "it has neither aggregates nor GROUP BY over its whole FROM"

/* A table in FROM.  A self-join has two of one table. */
typedef struct Source
{
	Oid relation;
	bool with_children;
	Bitmapset *columns; /* the numbers of those that are read */
	TupleDesc descriptor;
} Source;

typedef struct GroupKey
{
	Expr *value;
	SortGroupClause *clause;
} GroupKey;

typedef struct Shape
{
	const char *refusal; /* completes "computed whole, because ..."; the rest is then void */
	bool may_skip_rows;	 /* the plain query might get by with few of its groups' rows */

	List *sources; /* of Source */
	List *keys;	   /* of GroupKey */
	List *tallies; /* of Tally */
	List *totals;  /* of Total */

	List *hidden_joins; /* for each security barrier among the rows, a set of its sources */

	Query *rows;  /* the joins and conditions, giving each row's keys and its tallies' inputs */
	Query *above; /* the rest, reading each group's keys and totals from the tuplestore below */
	TupleDesc state_descriptor;	 /* keys, then tallies */
	TupleDesc totals_descriptor; /* keys, then totals */
} Shape;

extern void shape_analyze(Shape *shape, Query *query);
extern Query *shape_state_query(const Shape *shape);
extern void read_tuplestore_instead(RangeTblEntry *table, const char *name, TupleDesc descriptor,
									double rows);

/* In narrow.c */
extern Query *narrow_to_groups(Shape *shape, Query *query);
extern Bitmapset *columns_used(Query *query, Index table);
extern void drop_unused_outputs(Query *subquery, const Bitmapset *used);

/* In sources.c */
extern void sources_find(Shape *shape);
extern List *sources_in(Query *rows);

/* Returns true, for a walker to stop on.  The first reason stands. */
static inline bool
shape_refuse(Shape *shape, const char *reason)
{
	if (shape->refusal == NULL)
		shape->refusal = reason;
	return true;
}

static inline bool
query_is_grouped(const Query *query)
{
	return query->hasAggs || query->groupClause != NIL || query->groupingSets != NIL ||
		   query->havingQual != NULL;
}

static inline bool
query_is_limited(const Query *query)
{
	return query->limitCount != NULL || query->limitOffset != NULL;
}

#endif
