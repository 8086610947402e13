/*
 * mark.c
 *	  What tells a cached view from a plain one.
 *
 * A cached view has the query that its owner wrote, and one more entry at the
 * end of that query's range table, which nothing refers to.  The server neither
 * prints nor scans such an entry.  So the view is dumped, edited, written
 * through and locked as ever, and wherever we do not see it, it is a plain one.
 *
 * But the rewriter does open the entry's relation, ashmemo.loader, whose access
 * method has its handler here.  That loads the library before the planner looks
 * for a hook, even in a connection's first statement.  A function in the query
 * would load it too late, when the planner has merged the view with its reader.
 *
 * The relation is a materialized view, since LOCK TABLE on a view passes those by.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "nodes/makefuncs.h"
#include "rewrite/rewriteManip.h"
#include "utils/lsyscache.h"

#include "api/view/mark.h"
#include "base/compat.h"
#include "base/schema.h"

PG_FUNCTION_INFO_V1(ashmemo_loader_handler);
Datum
ashmemo_loader_handler(PG_FUNCTION_ARGS)
{
	PG_RETURN_POINTER(GetHeapamTableAmRoutine());
}

/* InvalidOid on a catalog of version 0.1.  Unlike schema_find(), this works during pg_upgrade. */
Oid
mark_relation(void)
{
	Oid relation = get_relname_relid("loader", get_namespace_oid(ASHMEMO_NAME, true));

	return get_rel_relkind(relation) == RELKIND_MATVIEW ? relation : InvalidOid;
}

void
query_add_mark(Query *query)
{
	RangeTblEntry *mark = makeNode(RangeTblEntry);

	mark->rtekind = RTE_RELATION;
	mark->relid = mark_relation();
	mark->relkind = RELKIND_MATVIEW;
	mark->rellockmode = AccessShareLock;

	/* If one of the user's tables had the same name, the printed query would rename that. */
	mark->alias = makeAlias("*ashmemo*", NIL);
	mark->eref = copyObject(mark->alias);
	query->rtable = lappend(query->rtable, mark);
}

void
query_drop_mark(Query *query)
{
	if (query_is_cached_view(query))
		query->rtable = list_delete_last(query->rtable);
}

/* Rid a view's query, in place, of what storing it has added. */
Query *
query_as_written(Query *query)
{
	query_drop_mark(query);
	if (VIEW_PLACEHOLDERS > 0)
	{
		OffsetVarNodes((Node *) query, -VIEW_PLACEHOLDERS, 0);
		query->rtable = list_delete_first_n(query->rtable, VIEW_PLACEHOLDERS);
	}
	return query;
}
