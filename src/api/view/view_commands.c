/*
 * view_commands.c
 *	  memo_explain_view, and memo_warm of a view.
 */
#include "postgres.h"

#include "access/relation.h"
#include "miscadmin.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "api/common/label.h"
#include "api/common/names.h"
#include "api/view/view_commands.h"
#include "api/view/view_scan.h"
#include "base/schema.h"
#include "cache/kept_plan.h"

/* The statement that reads all rows of a view, and all columns that the caller may read. */
static char *
whole_read(Oid view)
{
	Relation relation = relation_open(view, AccessShareLock);
	bool reads_all = pg_class_aclcheck(view, GetUserId(), ACL_SELECT) == ACLCHECK_OK;
	const char *separator = "";
	StringInfoData source;

	initStringInfo(&source);
	appendStringInfoString(&source, "SELECT ");
	for (int i = 0; i < RelationGetNumberOfAttributes(relation); i++)
	{
		Form_pg_attribute column = TupleDescAttr(RelationGetDescr(relation), i);

		if (!reads_all &&
			pg_attribute_aclcheck(view, column->attnum, GetUserId(), ACL_SELECT) != ACLCHECK_OK)
			continue;
		appendStringInfo(&source, "%s%s", separator, quote_identifier(NameStr(column->attname)));
		separator = ", ";
	}
	appendStringInfo(&source, " FROM %s", qualified_relation_name(view));
	relation_close(relation, NoLock);
	return source.data;
}

static PlannedStmt *
plan_whole_read(Oid view)
{
	char *source = whole_read(view);
	RawStmt *raw = linitial(pg_parse_query(source));
	Query *query = linitial(pg_analyze_and_rewrite_fixedparams(raw, source, NULL, 0, NULL));

	/* It is not the caller's statement, and must not be cached as one. */
	query->canSetTag = false;
	return plan_afresh(query, NULL);
}

void
view_warm(Oid view)
{
	plan_run(plan_whole_read(view), NULL, None_Receiver);
}

static const char *
why_plain(const PlannedStmt *plan)
{
	if (schema_is_outdated(schema_get()))
		return "the extension is waiting for ALTER EXTENSION ashmemo UPDATE";
	if (plan->rowMarks != NIL)
		return "it locks rows";
	return "it was redefined while event triggers were off, and has to be wrapped again";
}

/* Only planning gives the key, and only starting the plan checks the caller's rights. */
PG_FUNCTION_INFO_V1(ashmemo_explain_view);
Datum
ashmemo_explain_view(PG_FUNCTION_ARGS)
{
	Oid view = PG_GETARG_OID(0);
	char *name = qualified_relation_name(view);
	QueryDesc *execution;
	const char *answer;

	if (!label_read(address_of(RelationRelationId, view)).exists)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE), errmsg("%s is not a cached view", name),
						errhint("Cache it with memo_wrap().")));

	execution = CreateQueryDesc(plan_whole_read(view), "", GetActiveSnapshot(), InvalidSnapshot,
								None_Receiver, NULL, NULL, 0);
	ExecutorStart(execution, EXEC_FLAG_EXPLAIN_ONLY);
	answer = view_scan_explain(execution->planstate);
	if (answer == NULL)
		answer = psprintf("not cacheable: %s", why_plain(execution->plannedstmt));
	ExecutorEnd(execution);
	FreeQueryDesc(execution);
	PG_RETURN_TEXT_P(cstring_to_text(answer));
}
