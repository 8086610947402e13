/*
 * explain_reads.c
 *	  Telling a person which columns and rows of each table an entry depends on.
 *
 * A condition's values can come from any table that the computation read, through a
 * join, a policy or a view.  So they are shown only to one who may read all of those.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/ruleutils.h"

#include "api/common/explain_reads.h"
#include "cache/datum.h"
#include "track/read/execution.h"

#define LONGEST_CONDITION 300

static bool
may_read_everything(const ProofTables *tables)
{
	bool is_missing = false;

	for (int i = 0; i < tables->access_count; i++)
	{
		Oid relation = tables->accesses[i].relation;

		if (tables->accesses[i].is_checked &&
			(pg_class_aclcheck_ext(relation, GetUserId(), ACL_SELECT, &is_missing) != ACLCHECK_OK ||
			 check_enable_rls(relation, InvalidOid, true) == RLS_ENABLED))
			return false;
	}
	return true;
}

static Node *
hide_values(Node *node, int *count)
{
	Param *parameter;

	if (node == NULL || !IsA(node, Const))
		return expression_tree_mutator(node, hide_values, count);
	parameter = makeNode(Param);
	parameter->paramkind = PARAM_EXTERN;
	parameter->paramid = ++*count;
	parameter->paramtype = exprType(node);
	parameter->paramtypmod = -1;
	return (Node *) parameter;
}

static const char *
column_name(Oid relation, int column)
{
	const char *name = get_attname(relation, (AttrNumber) column, true);

	return name != NULL ? quote_identifier(name) : "(dropped)";
}

/* The column of a condition that a set says too. */
static AttrNumber
key_column(Node *condition)
{
	const List *operands = IsA(condition, OpExpr) ? ((OpExpr *) condition)->args
												  : ((ScalarArrayOpExpr *) condition)->args;

	return Max(plain_column(linitial(operands)), plain_column(lsecond(operands)));
}

static char *
condition_text(Node *expression, Oid relation)
{
	char *text = deparse_expression(expression, deparse_context_for("t", relation), false, false);
	int length = (int) strlen(text);

	if (length <= LONGEST_CONDITION)
		return text;
	return psprintf("%.*s ...", pg_mbcliplen(text, length, LONGEST_CONDITION), text);
}

static List *
conditions_of(const TableRead *read, bool shows_values)
{
	Bitmapset *shown_keys = NULL;
	List *texts = NIL;
	int hidden = 0;
	ListCell *cell;

	foreach (cell, read->conditions)
	{
		Node *expression = condition_expression(lfirst(cell));
		bool uses_settings;

		if (!condition_is_safe(expression, &uses_settings))
			continue;
		if (((Condition *) lfirst(cell))->is_key)
			shown_keys = bms_add_member(shown_keys, key_column(expression));
		texts = lappend(texts,
						condition_text(shows_values ? expression : hide_values(expression, &hidden),
									   read->relation));
	}
	foreach (cell, read->sets)
	{
		const ValueSet *set = lfirst(cell);
		const char *name = column_name(read->relation, set->column);

		if (!bms_is_member(set->column, shown_keys))
			texts = lappend(texts, shows_values
									   ? psprintf("(%s in a set of %d)", name, set->hashes.count)
									   : psprintf("(%s in a set)", name));
	}
	return texts;
}

static void
append_read(StringInfo out, const TableRead *read, bool shows_values)
{
	const char *separator = "columns ";
	List *conditions;

	appendStringInfo(
		out, "\ndepends on %s: ", datum_print(REGCLASSOID, ObjectIdGetDatum(read->relation)));
	if (!ConditionalLockRelationOid(read->relation, AccessShareLock))
	{
		appendStringInfoString(out, "(locked)");
		return;
	}

	for (int column = -1; (column = bms_next_member(read->columns, column)) >= 0; separator = ", ")
		appendStringInfo(out, "%s%s", separator, column_name(read->relation, column));
	if ((read->flags & READ_VERSIONS) != 0)
		appendStringInfo(out, "%sctid", separator);
	else if (bms_is_empty(read->columns))
		appendStringInfoString(out, "no column");

	conditions = conditions_of(read, shows_values);
	for (int i = 0; i < list_length(conditions); i++)
		appendStringInfo(out, "%s%s", i == 0 ? "; rows where " : " AND ",
						 (char *) list_nth(conditions, i));
	if (conditions == NIL)
		appendStringInfoString(out, "; every row");
	UnlockRelationOid(read->relation, AccessShareLock);
}

/* Append a line for each read, and for each table whose streams a fold has read. */
void
explain_reads(StringInfo out, const Proof *proof, Oid computed_by)
{
	const ProofTables *tables = proof_tables(proof);
	bool shows_values = computed_by == GetUserId() && may_read_everything(tables);

	foreach_read (read, tables)
	{
		shows_values &= (read->flags & READ_BY_OTHER_ROLE) == 0;
	}
	foreach_read (read, tables)
	{
		append_read(out, read_load(read), shows_values || superuser());
	}

	for (const Root *root = proof_roots(proof); root < proof_roots(proof) + proof->root_count;
		 root++)
		if (root->kind == ROOT_READ && watch_is_stream(root_watch(*root)))
			appendStringInfo(out, "\ndepends on %s: streams by %s",
							 datum_print(REGCLASSOID, ObjectIdGetDatum(root->oid)),
							 column_name(root->oid, root->column));
}
