/*
 * tally.h
 *	  What is kept of a group's rows, so that one can be taken in or out.
 */
#ifndef ASHMEMO_TALLY_H
#define ASHMEMO_TALLY_H

#include "nodes/parsenodes.h"

#include "totals/extreme.h"

typedef enum TallyKind
{
	TALLY_COUNT,
	TALLY_SUM,
	TALLY_EXTREME,
	TALLY_KEY /* the extreme of a grouping key, which shows whether it has lookalikes */
} TallyKind;

/* One column of a group's state.  Rows whose input is null do not count. */
typedef struct Tally
{
	TallyKind kind;
	int position;	   /* among the tallies */
	Aggref *aggregate; /* gives its value for all of a group's rows */
	Expr *input;	   /* gives what one row brings to it */
	Ranking *ranking;
	const struct Arithmetic *arithmetic;
	const struct Tally *counter; /* for a sum: knows the number of inputs */
} Tally;

typedef enum Formula
{
	FORMULA_SAME,
	FORMULA_AVERAGE,
	FORMULA_ALL_TRUE,
	FORMULA_ANY_TRUE,
	FORMULA_EXTREME
} Formula;

/* One of the query's own aggregates. */
typedef struct Total
{
	Aggref *aggregate;
	Formula formula;
	const Tally *tally;
} Total;

/* The values of one group's tallies.  The first is the number of its rows. */
typedef struct TallyValues
{
	Datum *values;
	bool *nulls;
} TallyValues;

extern List *tallies_create(void);
extern void tallies_cover_key(List **tallies, Expr *key, Oid equality);
extern Total *tallies_cover_aggregate(List **tallies, Aggref *aggregate, const char **refusal);

extern void tallies_open(const List *tallies, TallyValues group);
extern bool tallies_apply(const List *tallies, TallyValues group, TallyValues inputs, int sign);
extern bool tallies_close(const List *tallies, TallyValues group);
extern Datum total_value(const Total *total, TallyValues group, bool *isnull);

static inline int64
tallies_rows(TallyValues group)
{
	return DatumGetInt64(group.values[0]);
}

#endif
