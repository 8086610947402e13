/*
 * enable.c
 *	  Having a database's new connections cache their statements.
 *
 * That takes two of the database's settings: the mode, and the library in
 * session_preload_libraries.  A value of the latter hides those of wider scope,
 * so ours repeats their libraries.  ashmemo.enabled_for keeps what we replaced.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "api/statement/enable.h"
#include "base/compat.h"
#include "base/schema.h"
#include "base/sql.h"
#include "track/read/record.h"

#define LIBRARIES "session_preload_libraries"
#define MODE "ashmemo.statements"

static SqlArgument
sql_oid(Oid oid)
{
	return sql_datum(OIDOID, ObjectIdGetDatum(oid));
}

static char *
text_in(const SqlRows *rows, int64 row, int column)
{
	bool isnull = true;
	Datum value = row < rows->count ? sql_value(rows, row, column, &isnull) : (Datum) 0;

	return isnull ? NULL : TextDatumGetCString(value);
}

/* What pg_db_role_setting has for exactly this database and role, or NULL.  Either may be 0. */
static char *
stored_setting(Oid database, Oid role, const char *name)
{
	SqlRows rows =
		sql_run("SELECT substr(item, length($3) + 2) "
				"FROM pg_db_role_setting, unnest(setconfig) AS item "
				"WHERE (setdatabase, setrole) = ($1, $2) AND starts_with(item, $3 || '=')",
				SQL_ARGUMENTS(sql_oid(database), sql_oid(role), sql_text(name)));

	return text_in(&rows, 0, 1);
}

/* The server's own libraries, which this session may have been given others in place of. */
static char *
server_libraries(void)
{
	SqlRows rows = sql_run(
		"SELECT CASE WHEN source IN ('default', 'configuration file', 'command line') THEN setting "
		"       ELSE (SELECT f.setting FROM pg_file_settings AS f "
		"             WHERE lower(f.name) = $1 ORDER BY seqno DESC LIMIT 1) END "
		"FROM pg_settings WHERE name = $1",
		SQL_ARGUMENTS(sql_text(LIBRARIES)));

	return text_in(&rows, 0, 1);
}

/* What a new connection to this database loads, as a role or as one without its own settings. */
static char *
effective_libraries(Oid role)
{
	const Oid scopes[][2] = {{MyDatabaseId, role},
							 {InvalidOid, role},
							 {MyDatabaseId, InvalidOid},
							 {InvalidOid, InvalidOid}};

	for (size_t i = 0; i < lengthof(scopes); i++)
	{
		char *value = stored_setting(scopes[i][0], scopes[i][1], LIBRARIES);

		if (value != NULL)
			return value;
	}
	return server_libraries();
}

static bool
names_us(const char *library)
{
	const char *slash = last_dir_separator(library);
	const char *file = slash != NULL ? slash + 1 : library;

	return strcmp(file, ASHMEMO_NAME) == 0 || strcmp(file, ASHMEMO_NAME DLSUFFIX) == 0;
}

/* The libraries in a setting's value, which may be NULL.  With "ours", ours is left out. */
static List *
split_libraries(const char *value, bool *ours)
{
	List *libraries = NIL;
	List *all = NIL;
	ListCell *cell;

	if (value != NULL && !SplitDirectoriesString(pstrdup(value), ',', &all))
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("invalid list syntax in parameter \"%s\"", LIBRARIES)));
	foreach (cell, all)
	{
		if (ours != NULL && names_us(lfirst(cell)))
			*ours = true;
		else if (*(char *) lfirst(cell) != '\0')
			libraries = lappend(libraries, lfirst(cell));
	}
	return libraries;
}

/* Set one of this database's settings, for a role or for all.  NIL resets it. */
static void
alter_setting(Oid role, const char *name, const List *values)
{
	const char *database = quote_identifier(get_database_name(MyDatabaseId));
	StringInfo command = makeStringInfo();
	ListCell *cell;

	if (OidIsValid(role))
		appendStringInfo(command, "ALTER ROLE %s IN DATABASE %s",
						 quote_identifier(GetUserNameFromId(role, false)), database);
	else
		appendStringInfo(command, "ALTER DATABASE %s", database);
	appendStringInfo(command, values != NIL ? " SET %s =" : " RESET %s", name);
	foreach (cell, values)
		appendStringInfo(command, "%s %s", cell != list_head(values) ? "," : "",
						 quote_literal_cstr(lfirst(cell)));
	sql_run(command->data, 0, NULL);
}

static void
add_library(Oid role)
{
	char *before = stored_setting(MyDatabaseId, role, LIBRARIES);
	bool has_ours = false;
	List *others = split_libraries(effective_libraries(role), &has_ours);

	if (!has_ours)
		alter_setting(role, LIBRARIES, lappend(others, ASHMEMO_NAME));
	sql_run(psprintf("INSERT INTO ashmemo.enabled_for VALUES ($1, $2, $3) ON CONFLICT (role) DO %s",
					 has_ours ? "NOTHING" : "UPDATE SET before = $2, after = $3"),
			SQL_ARGUMENTS(sql_oid(role), sql_text(before),
						  sql_text(stored_setting(MyDatabaseId, role, LIBRARIES))));
}

/* Put back what was there.  If someone has changed the list since, just take ours out. */
static void
remove_library(Oid role, bool was_enabled)
{
	char *now = stored_setting(MyDatabaseId, role, LIBRARIES);
	SqlRows kept = sql_run("SELECT before, after FROM ashmemo.enabled_for WHERE role = $1",
						   SQL_ARGUMENTS(sql_oid(role)));
	char *before = text_in(&kept, 0, 1);
	char *after = text_in(&kept, 0, 2);
	bool has_ours = false;
	List *libraries = split_libraries(now, &has_ours);

	/* Without a row of ours, the settings may have come from a dump. */
	if (!has_ours || (kept.count == 0 ? !was_enabled : after == NULL))
		return;
	if (after != NULL && strcmp(now, after) == 0)
	{
		libraries = split_libraries(before, NULL);
		if (before != NULL && libraries == NIL)
			libraries = list_make1("");
	}
	alter_setting(role, LIBRARIES, libraries);
}

/* Take from this database's settings all that memo_enable() has put there. */
void
statements_disable(void)
{
	SqlRows roles = sql_run("SELECT setrole FROM pg_db_role_setting WHERE setdatabase = $1",
							SQL_ARGUMENTS(sql_oid(MyDatabaseId)));

	if (schema_is_outdated(schema_get()))
		return;
	for (int64 i = 0; i < roles.count; i++)
	{
		Oid role = DatumGetObjectId(sql_value(&roles, i, 1, NULL));
		bool has_mode = stored_setting(MyDatabaseId, role, MODE) != NULL;

		remove_library(role, has_mode);
		if (has_mode)
			alter_setting(role, MODE, NIL);
	}
	sql_run("DELETE FROM ashmemo.enabled_for", 0, NULL);
}

static void
check_caller(const char *function)
{
	if (!superuser())
		ereport(ERROR, (errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
						errmsg("permission denied for function %s", function),
						errdetail("Only a superuser may choose the libraries that sessions load."),
						errhint("Any role may SET " MODE " once ashmemo is loaded.")));
	check_writable(psprintf("%s()", function));
}

static void
check_mode(const char *mode)
{
	static const char *const modes[] = {"off", "marked", "auto", "all"};

	for (size_t i = 0; i < lengthof(modes); i++)
		if (pg_strcasecmp(mode, modes[i]) == 0)
			return;
	ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("unknown mode \"%s\"", mode),
					errhint("Use 'off', 'marked', 'auto' or 'all'.")));
}

PG_FUNCTION_INFO_V1(ashmemo_enable);
Datum
ashmemo_enable(PG_FUNCTION_ARGS)
{
	Oid role = PG_ARGISNULL(1) ? InvalidOid : PG_GETARG_OID(1);
	char *mode;
	SqlRows others;

	check_caller("memo_enable");
	mode = required_text(fcinfo, 0, "mode");
	check_mode(mode);
	if (!PG_ARGISNULL(1) && !SearchSysCacheExists1(AUTHOID, ObjectIdGetDatum(role)))
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_OBJECT),
						errmsg("role with OID %u does not exist", role)));

	sql_run("LOCK ashmemo.enabled_for IN EXCLUSIVE MODE", 0, NULL);
	alter_setting(role, MODE, list_make1(mode));
	add_library(role);
	if (OidIsValid(role))
		PG_RETURN_VOID();

	/* A role with libraries of its own would not see the database's. */
	others = sql_run("SELECT DISTINCT setrole FROM pg_db_role_setting, unnest(setconfig) AS item "
					 "WHERE setrole <> 0 AND setdatabase IN (0, $1) AND starts_with(item, $2)",
					 SQL_ARGUMENTS(sql_oid(MyDatabaseId), sql_text(LIBRARIES "=")));
	for (int64 i = 0; i < others.count; i++)
		add_library(DatumGetObjectId(sql_value(&others, i, 1, NULL)));
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(ashmemo_disable);
Datum
ashmemo_disable(PG_FUNCTION_ARGS)
{
	check_caller("memo_disable");
	sql_run("LOCK ashmemo.enabled_for IN EXCLUSIVE MODE", 0, NULL);
	statements_disable();
	PG_RETURN_VOID();
}
