/*
 * site.h
 *	  The places where a statement reads cached views.
 */
#ifndef ASHMEMO_SITE_H
#define ASHMEMO_SITE_H

#include "nodes/parsenodes.h"

typedef struct Site
{
	RangeTblEntry *entry;
	Oid view;
	struct Site *within; /* the cached view whose query this is in, or NULL */

	/* A join, a LIMIT or the like is above it, so the statement may need few of its rows. */
	bool in_company;

	/* Set by site_replace(). */
	Query *query;	 /* the view's, rewritten */
	List *relations; /* the OIDs of the view and of those in its query */
	bool is_barrier;

	/* The plain view might serve the statement much faster than a miss.  Set while planning. */
	bool is_doubtful;
} Site;

extern List *sites_find(Query *statement, bool *locks_rows);
extern void site_replace(Site *site);
extern Site *site_of(const RangeTblEntry *entry);

#endif
