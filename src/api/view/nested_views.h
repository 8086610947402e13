/*
 * nested_views.h
 *	  The totals of a query that may read cached views.
 */
#ifndef ASHMEMO_NESTED_VIEWS_H
#define ASHMEMO_NESTED_VIEWS_H

#include "totals/totals.h"

extern Totals *totals_through_views(const Query *query);

#endif
