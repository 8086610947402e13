/*
 * wrap_view.c
 *	  Putting a view behind the cache, and back, in place.
 *
 * A wrapped view keeps its query, inside its own definition:
 *
 *		SELECT * FROM ashmemo.view_rows(<its OID>, EXISTS (<query>)) AS (<columns>)
 *
 * So dependencies, renames, dumps and the owner's rights work as for any view,
 * and there is no second object.  view.c takes the query out at plan time.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "commands/view.h"
#include "nodes/makefuncs.h"
#include "parser/analyze.h"
#include "parser/parser.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteDefine.h"
#include "rewrite/rewriteHandler.h"
#include "rewrite/rewriteManip.h"
#include "utils/rel.h"

#include "api/wrap/wrap_view.h"
#include "base/compat.h"
#include "base/schema.h"

/* Does the query return its one source's rows as they are? */
static bool
only_passes_through(const Query *query, const RangeTblFunction *source)
{
	ListCell *cell;

	if (query->jointree->quals != NULL || query->cteList != NIL || query->groupClause != NIL ||
		query->groupingSets != NIL || query->havingQual != NULL || query->distinctClause != NIL ||
		query->sortClause != NIL || query->limitCount != NULL || query->limitOffset != NULL ||
		list_length(query->targetList) != source->funccolcount)
		return false;
	foreach (cell, query->targetList)
	{
		TargetEntry *target = lfirst(cell);

		if (!IsA(target->expr, Var) || ((Var *) target->expr)->varattno != target->resno)
			return false;
	}
	return true;
}

/* The call of view_rows() if the view is wrapped, else NULL. */
static FuncExpr *
wrapper_call(Relation view)
{
	Query *query = copyObject(get_view_query(view));
	List *from = query->jointree->fromlist;
	RangeTblEntry *source;
	RangeTblFunction *function;
	FuncExpr *call;

	if (list_length(from) != 1 || !IsA(linitial(from), RangeTblRef))
		return NULL;
	source = rt_fetch(linitial_node(RangeTblRef, from)->rtindex, query->rtable);
	if (source->rtekind != RTE_FUNCTION || list_length(source->functions) != 1)
		return NULL;

	function = linitial(source->functions);
	call = (FuncExpr *) function->funcexpr;
	if (!IsA(call, FuncExpr) ||
		call->funcid != schema_function(schema_get()->internal_namespace, "view_rows") ||
		!IsA(lsecond(call->args), SubLink) ||
		((SubLink *) lsecond(call->args))->subLinkType != EXISTS_SUBLINK ||
		!only_passes_through(query, function))
		return NULL;
	return call;
}

/* A copy of the user's query.  It is never printed and parsed again, which could run the user's
 * code. */
static Query *
original_query(Relation view)
{
	FuncExpr *call = wrapper_call(view);
	Query *query;

	if (call != NULL)
		query = (Query *) ((SubLink *) lsecond(call->args))->subselect;
	else
	{
		query = copyObject(get_view_query(view));
		OffsetVarNodes((Node *) query, -VIEW_PLACEHOLDERS, 0);
		query->rtable = list_copy_tail(query->rtable, VIEW_PLACEHOLDERS);
	}
	setRuleCheckAsUser((Node *) query, InvalidOid);
	return query;
}

static Query *
wrapper_query(Relation view)
{
	char *source = psprintf(
		"SELECT * FROM ashmemo.view_rows('%u'::pg_catalog.oid, EXISTS (SELECT)) AS ashmemo",
		RelationGetRelid(view));
	RawStmt *raw = linitial(raw_parser(source, RAW_PARSE_DEFAULT));
	RangeFunction *from = linitial(((SelectStmt *) raw->stmt)->fromClause);
	RangeTblFunction *function;
	Query *query;

	for (int i = 0; i < RelationGetNumberOfAttributes(view); i++)
	{
		Form_pg_attribute column = TupleDescAttr(RelationGetDescr(view), i);

		from->coldeflist =
			lappend(from->coldeflist, makeColumnDef(NameStr(column->attname), column->atttypid,
													column->atttypmod, column->attcollation));
	}
	query = parse_analyze_fixedparams(raw, source, NULL, 0, NULL);
	function = linitial(linitial_node(RangeTblEntry, query->rtable)->functions);
	((SubLink *) lsecond(((FuncExpr *) function->funcexpr)->args))->subselect =
		(Node *) original_query(view);
	return query;
}

/* Give the view another query.  Its options and columns stay. */
static void
redefine(Relation view, Query *query)
{
	ListCell *cell;

	/* The view's columns may have been renamed since it was wrapped. */
	foreach (cell, query->targetList)
	{
		TargetEntry *target = lfirst(cell);

		if (!target->resjunk && target->resno <= RelationGetNumberOfAttributes(view))
			target->resname =
				pstrdup(NameStr(TupleDescAttr(RelationGetDescr(view), target->resno - 1)->attname));
	}
	StoreViewQuery(RelationGetRelid(view), query, true);
	CommandCounterIncrement();
}

bool
view_is_wrapped(Oid view)
{
	Relation relation = relation_open(view, AccessShareLock);
	bool wrapped = wrapper_call(relation) != NULL;

	relation_close(relation, AccessShareLock);
	return wrapped;
}

static void
check_wrappable(Relation view)
{
	const char *detail = NULL;

	if (RelationGetRelid(view) < FirstNormalObjectId)
		detail = "It is built in.";
	else if (RelationGetNumberOfAttributes(view) == 0)
		detail = "It has no columns.";
	else if (RelationHasCheckOption(view))
		detail = "It has a CHECK OPTION, and a cached view cannot be written through.";

	if (detail != NULL)
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot wrap view \"%s\"", RelationGetRelationName(view)),
						errdetail("%s", detail), errhint("Cache a query on it with memo_view().")));
}

/* Wrap a view.  One that is wrapped gets its OID put right, which a restore changes. */
void
view_wrap(Oid view)
{
	Relation relation = relation_open(view, AccessExclusiveLock);
	FuncExpr *call = wrapper_call(relation);
	Const *named = call != NULL ? linitial(call->args) : NULL;

	check_wrappable(relation);
	if (named == NULL || !IsA(named, Const) || DatumGetObjectId(named->constvalue) != view)
		redefine(relation, wrapper_query(relation));
	relation_close(relation, NoLock);
}

void
view_unwrap(Oid view)
{
	Relation relation = relation_open(view, AccessExclusiveLock);

	if (wrapper_call(relation) != NULL)
		redefine(relation, original_query(relation));
	relation_close(relation, NoLock);
}
