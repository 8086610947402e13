/*
 * view.h
 *	  The front end for views.
 */
#ifndef ASHMEMO_VIEW_H
#define ASHMEMO_VIEW_H

#include "utils/tuplestore.h"

#include "api/common/explain_scan.h"
#include "api/view/request.h"
#include "cache/find.h"

/* The rows of a cached view: encoded if they came from the cache, and else in a tuplestore. */
typedef struct ViewRows
{
	Tuplestorestate *computed;
	Value cached;
} ViewRows;

/* What the planner expects of a miss. */
typedef struct ViewEstimate
{
	double rows;
	double bytes;
	Cost cost;
} ViewEstimate;

extern ViewEstimate view_estimate(const ViewRequest *request, ParamListInfo values, bool afresh);
extern void view_fetch(const ViewRequest *request, ParamListInfo values, TupleDesc descriptor,
					   ViewRows *rows, Outcomes *outcomes);
extern char *view_explain(const ViewRequest *request, ParamListInfo values, TupleDesc descriptor);

#endif
