/*
 * extreme.h
 *	  The least or greatest of some values, and how many of them are that one.
 */
#ifndef ASHMEMO_EXTREME_H
#define ASHMEMO_EXTREME_H

#include "utils/sortsupport.h"

/* How to tell which of two values is the more extreme. */
typedef struct Ranking
{
	Oid type;
	int16 length;
	bool by_value;
	bool greatest;
	SortSupportData order;
} Ranking;

/* A bytea, and the result of the aggregate ashmemo.extreme(). */
typedef struct Extreme
{
	int32 header;
	Oid type;
	bool greatest;
	int64 count; /* of all the values; never 0 */
	int64 ties;	 /* at least so many have the very image of "value" */
	Datum value[FLEXIBLE_ARRAY_MEMBER];
} Extreme;

/* A copy is aligned, which a bytea in a tuple is not. */
#define DatumGetExtremeCopy(datum) ((Extreme *) PG_DETOAST_DATUM_COPY(datum))

extern Ranking *ranking_create(Oid type, Oid collation, bool greatest);

extern Datum extreme_value(const Extreme *extreme, const Ranking *ranking);
extern Extreme *extreme_add(Extreme *extreme, Ranking *ranking, Datum value, bool *lookalike);
extern Extreme *extreme_remove(Extreme *extreme, Ranking *ranking, Datum value, bool *lookalike);

#endif
