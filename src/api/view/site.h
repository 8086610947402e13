/*
 * site.h
 *	  The places where a statement reads cached views.
 */
#ifndef ASHMEMO_SITE_H
#define ASHMEMO_SITE_H

#include "nodes/pathnodes.h"

/* What a statement does with a view's rows.  Each may include those before it. */
typedef enum Company
{
	COMPANY_NONE,	/* takes them all */
	COMPANY_FILTER, /* has conditions */
	COMPANY_DIGEST, /* has a LIMIT or aggregates */
	COMPANY_JOIN	/* joins them, or reads them again and again */
} Company;

typedef struct Site
{
	RangeTblEntry *entry;
	Oid view;
	struct Site *within; /* the cached view whose query this is in, or NULL */
	bool has_sites;		 /* is any within this one? */
	Company company;

	/* Set by site_replace(). */
	Query *query;	 /* the view's, rewritten */
	List *relations; /* the OIDs of the view and of those in its query */
	bool is_barrier;
	bool has_children; /* its plan may have partitions or children */
	bool inlines;	   /* ... or the tables of an inlined function */

	/* Set while planning. */
	bool is_doubtful;  /* the plain view might serve the statement much faster than a miss */
	bool is_too_large; /* ... and the rows are unlikely to be stored */
	List *unnamed;	   /* the OIDs of those relations, which are locked */
} Site;

typedef struct Sites
{
	List *list;				/* each comes before those within it */
	bool locks_rows;		/* by FOR UPDATE and its kin, UPDATE, DELETE or MERGE */
	PlannerGlobal *inlined; /* what the plan depends on for functions that are gone, or NULL */
} Sites;

extern Sites sites_find(Query *statement, bool may_inline);
extern void site_replace(Site *site);
extern Site *site_of(const RangeTblEntry *entry);

#endif
