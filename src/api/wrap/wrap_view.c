/*
 * wrap_view.c
 *	  Putting a view behind the cache, and back, in place.
 *
 * That only adds a mark to its query, or takes it away: see api/view/mark.c.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "commands/view.h"
#include "miscadmin.h"
#include "rewrite/rewriteDefine.h"
#include "rewrite/rewriteHandler.h"
#include "tcop/utility.h"
#include "utils/rel.h"

#include "api/common/label.h"
#include "api/view/mark.h"
#include "api/view/old_form.h"
#include "api/wrap/wrap_view.h"
#include "base/compat.h"
#include "base/sql.h"

static ProcessUtility_hook_type next_utility = standard_ProcessUtility;

static bool
is_wrapped(Relation view)
{
	Query *query = get_view_query(view);

	return query_is_cached_view(query) || old_form_query(query) != NULL;
}

/* A copy of the user's query.  Printing and parsing it again could run the user's code. */
static Query *
original_query(Relation view)
{
	Query *query = query_as_written(copyObject(get_view_query(view)));

	if (old_form_query(query) != NULL)
		query = old_form_query(query);
	setRuleCheckAsUser((Node *) query, InvalidOid);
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
	bool wrapped = is_wrapped(relation);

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

	if (detail != NULL)
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot wrap view \"%s\"", RelationGetRelationName(view)),
						errdetail("%s", detail), errhint("Cache a query on it with memo_view().")));
}

/* Wrap a view, unless it is.  On a catalog of version 0.1 that is left to the update. */
void
view_wrap(Oid view)
{
	Relation relation = relation_open(view, AccessExclusiveLock);

	check_wrappable(relation);
	if (OidIsValid(mark_relation()) && !query_is_cached_view(get_view_query(relation)))
	{
		Query *query = original_query(relation);

		query_add_mark(query);
		redefine(relation, query);
	}
	relation_close(relation, NoLock);
}

void
view_unwrap(Oid view)
{
	Relation relation = relation_open(view, AccessExclusiveLock);

	if (is_wrapped(relation))
		redefine(relation, original_query(relation));
	relation_close(relation, NoLock);
}

/* The OIDs of the views that are wrapped, in whichever version's form, or labelled. */
List *
wrapped_views(void)
{
	SqlRows rows =
		sql_run("SELECT c.oid, bool_or(labelled) FROM pg_class AS c JOIN ("
				"    SELECT objoid, true FROM pg_seclabel "
				"    WHERE provider = 'ashmemo' AND classoid = 'pg_class'::regclass "
				"    UNION SELECT r.ev_class, false FROM pg_rewrite AS r "
				"    JOIN pg_depend AS d ON (d.classid, d.objid) = (r.tableoid, r.oid) "
				"    WHERE (d.refclassid = 'pg_class'::regclass AND d.refobjid = $1) "
				"       OR (d.refclassid = 'pg_proc'::regclass AND d.refobjid = $2)"
				") AS v (oid, labelled) USING (oid) WHERE c.relkind = 'v' GROUP BY 1 ORDER BY 1",
				SQL_ARGUMENTS(sql_datum(OIDOID, ObjectIdGetDatum(mark_relation())),
							  sql_datum(OIDOID, ObjectIdGetDatum(view_rows_function()))));
	List *views = NIL;

	for (int64 i = 0; i < rows.count; i++)
	{
		Oid view = DatumGetObjectId(sql_value(&rows, i, 1, NULL));

		if (DatumGetBool(sql_value(&rows, i, 2, NULL)) || view_is_wrapped(view))
			views = lappend_oid(views, view);
	}
	return views;
}

/* For the update from version 0.1. */
PG_FUNCTION_INFO_V1(ashmemo_convert_views);
Datum
ashmemo_convert_views(PG_FUNCTION_ARGS)
{
	List *views = wrapped_views();
	ListCell *cell;

	foreach (cell, views)
		view_wrap(lfirst_oid(cell));
	PG_RETURN_VOID();
}

/* The view that a statement has labelled or redefined, if it has a label. */
static Oid
labelled_view(Node *statement)
{
	RangeVar *name = NULL;
	Oid view;

	if (IsA(statement, ViewStmt))
		name = ((ViewStmt *) statement)->view;
	else if (IsA(statement, SecLabelStmt) && ((SecLabelStmt *) statement)->objtype == OBJECT_VIEW)
		name = makeRangeVarFromNameList(castNode(List, ((SecLabelStmt *) statement)->object));
	if (name == NULL)
		return InvalidOid;

	CommandCounterIncrement();
	view = RangeVarGetRelid(name, NoLock, false);
	return label_read(address_of(RelationRelationId, view)).exists ? view : InvalidOid;
}

static void
upgrade_utility(PlannedStmt *plan, const char *source, bool read_only_tree,
				ProcessUtilityContext context, ParamListInfo parameters,
				QueryEnvironment *environment, DestReceiver *receiver, QueryCompletion *completion)
{
	Oid view;

	next_utility(plan, source, read_only_tree, context, parameters, environment, receiver,
				 completion);
	view = labelled_view(plan->utilityStmt);
	if (OidIsValid(view))
		view_wrap(view);
}

/* A dump has the view's label but not its mark, and pg_upgrade restores event triggers last. */
void
wrap_view_init(void)
{
	if (!IsBinaryUpgrade)
		return;
	if (ProcessUtility_hook != NULL)
		next_utility = ProcessUtility_hook;
	ProcessUtility_hook = upgrade_utility;
}
