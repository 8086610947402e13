/*
 * restore.c
 *	  What others do to our tables: a dump or a subscription brings rows, a script alters all.
 */
#include "postgres.h"

#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "commands/extension.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "replication/logicalworker.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "api/admin/restore.h"
#include "api/keys/keys.h"
#include "base/schema.h"
#include "base/sql.h"
#include "cache/table.h"

/* A restored value takes the place of whatever its key has here. */
static void
make_room(uint64 hash)
{
	Table table;
	Claim claim;

	named_key_changed(hash);
	table_begin(&table);
	(void) table_claim(&table, hash, true, &claim);
	if (claim.occupied)
		table_remove(&claim);
	table_release(&claim);
	table_end(&table);
}

/* Give a stored value this cluster's OIDs and xids.  NULL for a row that cannot be used here. */
static HeapTuple
import_entry(HeapTuple tuple, TupleDesc descriptor)
{
	StringInfoData key;
	bool is_shared;
	Entry head;
	EntryInfo info;
	uint64 hash;
	Row row;

	row_from_tuple(&row, tuple, descriptor);
	head = (Entry){.inserted_at = row_int(&row, COLUMN_INSERTED_AT),
				   .expires_at = row_int(&row, COLUMN_EXPIRES_AT),
				   .role = DatumGetObjectId(row.values[COLUMN_ROLE]),
				   .value_type = DatumGetObjectId(row.values[COLUMN_VALUE_TYPE])};
	if (row_kind(&row) != ENTRY_STORED || row.nulls[COLUMN_KEY])
		return NULL;
	if (!OidIsValid(head.role) || !OidIsValid(head.value_type))
	{
		ereport(
			WARNING,
			(errcode(ERRCODE_UNDEFINED_OBJECT),
			 errmsg("a value of memo_set is left out, because its role or type does not exist")));
		return NULL;
	}

	info = row_info(&row);
	is_shared = row_is_shared(&row);
	initStringInfo(&key);
	hash = named_key(&key, info.cache, is_shared ? InvalidOid : head.role, info.primary_key);
	make_room(hash);
	row_from_entry(&row, hash,
				   stored_entry_build(head, &key, is_shared,
									  row.nulls[COLUMN_TEXT_VALUE]
										  ? NULL
										  : TextDatumGetCString(row.values[COLUMN_TEXT_VALUE]),
									  &info),
				   (Usage){row_int(&row, COLUMN_ACCESSED_AT), row_int(&row, COLUMN_ACCESS_COUNT)});
	return heap_form_tuple(descriptor, row.values, row.nulls);
}

/* A restored cache takes the place of one with its name, such as CREATE EXTENSION makes. */
static void
import_cache(HeapTuple tuple, TupleDesc descriptor)
{
	sql_run("DELETE FROM ashmemo.caches WHERE name = $1",
			SQL_ARGUMENTS(sql_text(SPI_getvalue(tuple, descriptor, 1))));
	config_changed();
}

/* Fires before each row that SQL writes to any of our tables. */
PG_FUNCTION_INFO_V1(ashmemo_screen);
Datum
ashmemo_screen(PG_FUNCTION_ARGS)
{
	TriggerData *data = (TriggerData *) fcinfo->context;
	const Schema *schema = schema_find();
	Oid table;

	if (!CALLED_AS_TRIGGER(fcinfo))
		ereport(ERROR, (errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
						errmsg("this function must be called as a trigger")));

	/* A publication FOR ALL TABLES includes ours, and a subscriber has a cache of its own. */
	if (IsLogicalWorker())
		return PointerGetDatum(NULL);

	/* No grant, on a table or on a view of it, must let a role plant a value or a callback. */
	if (!has_privs_of_role(GetUserId(), data->tg_relation->rd_rel->relowner))
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_TABLE, RelationGetRelationName(data->tg_relation));

	/* A tool that deletes from every table must not take changes that entries have yet to meet. */
	table = RelationGetRelid(data->tg_relation);
	if (schema != NULL &&
		(table == schema->changes || table == schema->changed_rows ||
		 (table == schema->installation && TRIGGER_FIRED_BY_DELETE(data->tg_event))))
		return PointerGetDatum(NULL);
	if (TRIGGER_FIRED_BY_UPDATE(data->tg_event))
		return PointerGetDatum(data->tg_newtuple);

	if (schema != NULL && TRIGGER_FIRED_BY_INSERT(data->tg_event))
	{
		if (table == schema->entries)
			return PointerGetDatum(
				import_entry(data->tg_trigtuple, RelationGetDescr(data->tg_relation)));
		if (table == schema->caches)
			import_cache(data->tg_trigtuple, RelationGetDescr(data->tg_relation));
	}
	return PointerGetDatum(data->tg_trigtuple);
}

static bool
switches_all_triggers(const AlterTableStmt *statement)
{
	ListCell *cell;

	foreach (cell, statement->cmds)
	{
		AlterTableType action = lfirst_node(AlterTableCmd, cell)->subtype;

		if (action == AT_DisableTrigAll || action == AT_DisableTrigUser ||
			action == AT_EnableTrigAll || action == AT_EnableTrigUser)
			return true;
	}
	return false;
}

/*
 * pg_dump --disable-triggers would have its rows go in as they are, and leave the
 * trigger off for subscriptions afterwards.  So only naming it turns it off.
 */
void
keep_screen_enabled(const AlterTableStmt *statement)
{
	Oid table = switches_all_triggers(statement)
					? RangeVarGetRelid(statement->relation, NoLock, true)
					: InvalidOid;

	if (get_rel_namespace(table) == schema_get()->internal_namespace &&
		OidIsValid(get_trigger_oid(table, "screen", true)))
		sql_run(psprintf("ALTER TABLE ashmemo.%s ENABLE ALWAYS TRIGGER screen",
						 quote_identifier(get_rel_name(table))),
				0, NULL);
}

static bool
changes_layout(const AlterTableCmd *command)
{
	return command->subtype == AT_AddColumn || command->subtype == AT_DropColumn ||
		   command->subtype == AT_AlterColumnType || command->subtype == AT_SetStorage ||
		   command->subtype == AT_SetAccessMethod || command->subtype == AT_SetUnLogged;
}

/*
 * We read and write our tables below the executor, and a log that a crash has
 * emptied would leave stale entries.  Scripts do loop over every table.
 */
void
refuse_new_layout(const AlterTableStmt *statement)
{
	Oid table =
		creating_extension ? InvalidOid : RangeVarGetRelid(statement->relation, NoLock, true);
	ListCell *cell;

	if (get_rel_namespace(table) != schema_get()->internal_namespace ||
		get_rel_relkind(table) != RELKIND_RELATION ||
		getExtensionOfObject(RelationRelationId, table) != schema_get()->extension)
		return;
	foreach (cell, statement->cmds)
		if (changes_layout(lfirst(cell)))
			ereport(ERROR,
					(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					 errmsg("cannot change the columns or the storage of ashmemo's table \"%s\"",
							get_rel_name(table)),
					 errhint("Leave the schema \"ashmemo\" out.")));
}

/* Like regrole and regtype, but an unknown name gives 0 rather than failing the COPY. */
PG_FUNCTION_INFO_V1(ashmemo_role_ref_in);
Datum
ashmemo_role_ref_in(PG_FUNCTION_ARGS)
{
	List *names = stringToQualifiedNameList(PG_GETARG_CSTRING(0), NULL);

	PG_RETURN_OID(get_role_oid(strVal(linitial(names)), true));
}

PG_FUNCTION_INFO_V1(ashmemo_type_ref_in);
Datum
ashmemo_type_ref_in(PG_FUNCTION_ARGS)
{
	const char *name = PG_GETARG_CSTRING(0);
	LOCAL_FCINFO(lookup, 1);
	Datum type;

	/* The output function gives "-" for no type, and a number for a dropped one. */
	if (strspn(name, "-0123456789") > 0)
		PG_RETURN_OID(InvalidOid);

	InitFunctionCallInfoData(*lookup, NULL, 1, InvalidOid, NULL, NULL);
	lookup->args[0] = (NullableDatum){CStringGetTextDatum(name), false};
	type = to_regtype(lookup);
	PG_RETURN_OID(lookup->isnull ? InvalidOid : DatumGetObjectId(type));
}
