/*
 * ddl.c
 *	  The event triggers: keeping objects wrapped, and noting writes that fire no trigger.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "catalog/pg_inherits.h"
#include "commands/event_trigger.h"
#include "utils/fmgroids.h"

#include "api/admin/restore.h"
#include "api/common/label.h"
#include "api/wrap/create_function.h"
#include "api/wrap/delegate.h"
#include "api/wrap/uninstall.h"
#include "api/wrap/wrap.h"
#include "base/schema.h"
#include "base/sql.h"
#include "track/write/triggers.h"
#include "track/write/writes.h"

/* Rows change unheard while a trigger is off, and under other keys after a change of type. */
static bool
upsets_watches(Node *statement)
{
	ListCell *cell;

	if (!IsA(statement, AlterTableStmt))
		return false;
	foreach (cell, ((AlterTableStmt *) statement)->cmds)
	{
		AlterTableType action = lfirst_node(AlterTableCmd, cell)->subtype;

		if (action == AT_AlterColumnType ||
			(action >= AT_EnableTrig && action <= AT_DisableTrigAll))
			return true;
	}
	return false;
}

/* The command has locked the relation, so its name still leads to it. */
static void
note_all_rows(RangeVar *name)
{
	Oid relation = RangeVarGetRelid(name, NoLock, true);
	List *tables = OidIsValid(relation) ? find_all_inheritors(relation, NoLock, NULL) : NIL;
	ListCell *cell;

	foreach (cell, tables)
		writes_note_all_rows(lfirst_oid(cell));
}

/* CREATE OR REPLACE has put a plain body in, or a restore has just set the label. */
static void
rewrap_labelled(const Node *statement)
{
	SqlRows objects =
		sql_run("SELECT DISTINCT l.classoid, l.objoid "
				"FROM pg_event_trigger_ddl_commands() AS c "
				"JOIN pg_seclabel AS l ON (l.objoid, l.classoid) = (c.objid, c.classid) "
				"WHERE l.provider = 'ashmemo'",
				0, NULL);

	for (int64 i = 0; i < objects.count; i++)
	{
		ObjectAddress object = address_in_row(&objects, i);

		if (label_read(object).fold == NULL)
			object_wrap(object);
		if (object.classId == ProcedureRelationId && !IsA(statement, SecLabelStmt))
			drop_orphaned_delegates(InvalidOid);
	}
}

/* Before SECURITY LABEL, it is enough that the call of the trigger has loaded the library. */
static void
command_starts(Node *statement)
{
	if (IsA(statement, CreateFunctionStmt))
		create_function_make_plain((CreateFunctionStmt *) statement);
	else if (IsA(statement, AlterTableStmt))
		triggers_spare((AlterTableStmt *) statement);
	else
		prepare_for_drop(statement);
}

static void
table_altered(AlterTableStmt *statement)
{
	refuse_new_layout(statement);
	if (upsets_watches((Node *) statement))
		note_all_rows(statement->relation);
	keep_screen_enabled(statement);
}

static void
command_ended(Node *statement)
{
	if (IsA(statement, RefreshMatViewStmt))
		note_all_rows(((RefreshMatViewStmt *) statement)->relation);
	else if (IsA(statement, AlterTableStmt))
		table_altered((AlterTableStmt *) statement);
	else if (IsA(statement, GrantStmt))
		drop_restored_delegate((GrantStmt *) statement);
	else
		rewrap_labelled(statement);
}

PG_FUNCTION_INFO_V1(ashmemo_on_ddl);
Datum
ashmemo_on_ddl(PG_FUNCTION_ARGS)
{
	EventTriggerData *data = (EventTriggerData *) fcinfo->context;

	if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
		ereport(ERROR, (errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
						errmsg("this function must be called as an event trigger")));
	if (schema_find() == NULL)
		PG_RETURN_VOID();

	if (strcmp(data->event, "ddl_command_start") == 0)
		command_starts(data->parsetree);
	else if (strcmp(data->event, "ddl_command_end") == 0)
		command_ended(data->parsetree);
	else if (strcmp(data->event, "table_rewrite") == 0)
		writes_note_all_rows(
			DatumGetObjectId(OidFunctionCall0(F_PG_EVENT_TRIGGER_TABLE_REWRITE_OID)));
	else if (
		sql_run(
			"SELECT FROM pg_event_trigger_dropped_objects() WHERE classid = 'pg_proc'::regclass "
			"AND schema_name <> 'ashmemo' LIMIT 1",
			0, NULL)
			.count > 0)
		drop_orphaned_delegates(InvalidOid);
	PG_RETURN_VOID();
}
