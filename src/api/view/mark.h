/*
 * mark.h
 *	  What tells a cached view from a plain one.
 */
#ifndef ASHMEMO_MARK_H
#define ASHMEMO_MARK_H

#include "catalog/pg_class.h"
#include "nodes/parsenodes.h"

extern Oid mark_relation(void);
extern void query_add_mark(Query *query);
extern void query_drop_mark(Query *query);
extern Query *query_as_written(Query *query);

/* No SQL can put a materialized view in a range table other than by a FROM clause. */
static inline bool
rte_is_view_mark(const RangeTblEntry *entry)
{
	return entry->rtekind == RTE_RELATION && entry->relkind == RELKIND_MATVIEW && !entry->inFromCl;
}

static inline bool
query_is_cached_view(const Query *query)
{
	return query->rtable != NIL && rte_is_view_mark(llast(query->rtable));
}

#endif
