/*
 * changes.h
 *	  The rows that a source has gained and lost since an entry's snapshot.
 */
#ifndef ASHMEMO_CHANGES_H
#define ASHMEMO_CHANGES_H

#include "cache/find.h"
#include "totals/groups.h"

/* Rows in the source's own layout, with nulls in the columns that are not read. */
typedef struct Changes
{
	Tuplestorestate *gained;
	Tuplestorestate *lost;
} Changes;

extern bool changes_collect(Changes *changes, const Shape *shape, int source, const StateHead *head,
							const Finding *old, int64 limit);
extern bool changes_exist(const Changes *changes);
extern void changes_free(Changes *changes);

#endif
