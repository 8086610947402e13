/*
 * nested_views.c
 *	  The totals of a query that may read cached views.
 *
 * A cached view below the groups is read as a plain one, since changed rows have
 * to stand in for its tables.  One that forms groups keeps totals of its own, under
 * its own options, and the query around it is computed from those.
 */
#include "postgres.h"

#include "api/view/mark.h"
#include "api/view/nested_views.h"
#include "api/view/site.h"

/* Like totals_analyze(). */
Totals *
totals_through_views(const Query *query)
{
	Query *plain;
	ListCell *cell;

	if (!query_mentions_groups(query))
		return totals_refuse(NULL);

	plain = copyObject(unconstify(Query *, query));
	foreach (cell, sites_find(plain, false).list)
	{
		Query *view = ((Site *) lfirst(cell))->entry->subquery;

		if (query_mentions_groups(view))
			return totals_refuse("it reads the groups of a cached view, which has its own entry");
		query_drop_mark(view);
	}
	return totals_analyze(plain);
}
