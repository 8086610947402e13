/*
 * inlining.c
 *	  Cached views inside set-returning SQL functions.
 *
 * The planner inlines such a function after our hook has run, and would then find
 * a plain view.  So we inline it beforehand, by the same steps, if it reads one.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "utils/syscache.h"

#include "api/common/names.h"
#include "api/view/inlining.h"
#include "api/view/mark.h"
#include "base/compat.h"
#include "base/generation.h"

static FuncExpr *
call_of(const RangeTblEntry *entry)
{
	return (FuncExpr *) linitial_node(RangeTblFunction, entry->functions)->funcexpr;
}

bool
may_be_inlined(const RangeTblEntry *entry)
{
	FuncExpr *call = entry->rtekind == RTE_FUNCTION ? call_of(entry) : NULL;

	return call != NULL && IsA(call, FuncExpr) && call->funcretset &&
		   call->funcid >= FirstNormalObjectId &&
		   GetSysCacheOid1(PROCOID, Anum_pg_proc_prolang, ObjectIdGetDatum(call->funcid)) ==
			   SQLlanguageId;
}

static bool
reads_cached_view(Node *node, void *context)
{
	if (node == NULL)
		return false;
	if (IsA(node, Query))
		return query_is_cached_view((Query *) node) ||
			   query_tree_walker((Query *) node, reads_cached_view, context, 0);
	return expression_tree_walker(node, reads_cached_view, context);
}

/* Turn a function that reads a cached view into a subquery, and note what the plan then needs. */
void
inline_for_views(RangeTblEntry *entry, PlannerGlobal *dependencies)
{
	static GenerationTable without_views = {sizeof(Oid)};
	Oid function = call_of(entry)->funcid;
	PlannerInfo root = {.type = T_PlannerInfo, .glob = dependencies};
	RangeTblEntry trial = *entry;
	Query *body;

	generation_refresh();
	if (generation_recall(&without_views, &function) != NULL)
		return;

	/* Only put the arguments in order.  Folding them could run a function once too often. */
	trial.functions = copyObject(entry->functions);
	call_of(&trial)->args = expanded_arguments(call_of(&trial));
	body = inline_set_returning_function(&root, &trial);
	if (body == NULL)
		return;
	if (!reads_cached_view((Node *) body, NULL))
	{
		(void) generation_remember(&without_views, &function, &without_views);
		return;
	}

	entry->rtekind = RTE_SUBQUERY;
	entry->subquery = body;
	entry->security_barrier = false;
	entry->functions = NIL;
}
