/*
 * view.h
 *	  The front end for views.
 */
#ifndef ASHMEMO_VIEW_H
#define ASHMEMO_VIEW_H

#include "nodes/primnodes.h"
#include "utils/tuplestore.h"

#include "cache/find.h"

/* The rows of a cached view: encoded if they came from the cache, and else in a tuplestore. */
typedef struct ViewRows
{
	Tuplestorestate *computed;
	Value cached;
} ViewRows;

extern bool view_call_is_packed(const Node *expression);
extern void view_fetch(const FuncExpr *packed, TupleDesc descriptor, bool random_access,
					   ViewRows *rows);

#endif
