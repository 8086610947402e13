/*
 * cron.c
 *	  Handing the sweeps, and warming, to pg_cron.
 *
 * pg_cron's functions exist in one database only.  If that is another one, a
 * helper calls them there, and its change does not roll back with the caller's.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "commands/dbcommands.h"
#include "commands/extension.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"

#include "base/compat.h"
#include "base/helper.h"
#include "base/schema.h"
#include "base/sql.h"

extern PGDLLEXPORT int64 ashmemo_task_cron(const void *request, Size size);

/* Returns the number of statements run: 0 if this database lacks pg_cron. */
static int64
run_here(const char *statement)
{
	if (!OidIsValid(get_extension_oid("pg_cron", true)))
		return 0;
	sql_run_as_caller(statement);
	return 1;
}

/* The request is a statement in UTF-8. */
int64
ashmemo_task_cron(const void *request, Size size)
{
	int64 count;

	helper_begin();
	count = run_here(pg_any_to_server(request, (int) size - 1, PG_UTF8));
	helper_commit();
	return count;
}

/* Run a statement where pg_cron is.  False if it is nowhere. */
static bool
run_with_cron(const char *statement)
{
	const char *name = GetConfigOption("cron.database_name", true, false);
	Oid database = name != NULL ? get_database_oid(name, true) : InvalidOid;
	const char *encoded = pg_server_to_any(statement, (int) strlen(statement), PG_UTF8);
	RoleSwitch saved;
	int64 count;

	if (!OidIsValid(database))
		return false;
	if (database != MyDatabaseId)
		return helper_run_in(database, "ashmemo_task_cron", encoded, strlen(encoded) + 1) > 0;

	saved = role_switch_begin(GetUserId());
	count = run_here(statement);
	role_switch_end(saved);
	return count > 0;
}

static void
schedule(const char *statement)
{
	if (!run_with_cron(statement))
		ereport(
			ERROR,
			(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE), errmsg("pg_cron is not installed"),
			 errhint("Install pg_cron (on Debian, postgresql-" PG_MAJORVERSION "-cron), add it to "
					 "shared_preload_libraries, restart, and run CREATE EXTENSION pg_cron "
					 "in the database that cron.database_name names.")));
}

/* A helper acts with a superuser's rights. */
static void
check_caller(const char *function)
{
	PreventCommandIfReadOnly(function);
	if (!superuser())
		ereport(ERROR, (errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
						errmsg("must be superuser to run %s", function)));
}

/* A call that makes a job, or changes the role's one that has this purpose. */
static char *
scheduling(Oid role, const char *purpose, const char *times, const char *command)
{
	return psprintf("cron.schedule_in_database(%s, %s, %s, %s, %s)",
					quote_literal_cstr(psprintf("ashmemo %u %s", MyDatabaseId, purpose)),
					quote_literal_cstr(times), quote_literal_cstr(command),
					quote_literal_cstr(get_database_name(MyDatabaseId)),
					quote_literal_cstr(GetUserNameFromId(role, false)));
}

static char *
unscheduling(const char *pattern)
{
	return psprintf("SELECT cron.unschedule(jobid) FROM cron.job "
					"WHERE database = %s AND jobname LIKE 'ashmemo %% %s'",
					quote_literal_cstr(get_database_name(MyDatabaseId)), pattern);
}

static void
set_scheduled(bool scheduled)
{
	sql_run("UPDATE ashmemo.installation SET scheduled = $1",
			SQL_ARGUMENTS(sql_datum(BOOLOID, BoolGetDatum(scheduled))));
}

PG_FUNCTION_INFO_V1(ashmemo_schedule);
Datum
ashmemo_schedule(PG_FUNCTION_ARGS)
{
	Oid role = GetUserId();

	check_caller("memo_schedule()");
	set_scheduled(true);

	/* Another superuser's jobs would not be replaced by name. */
	schedule(psprintf("%s AND username <> %s; SELECT %s, %s", unscheduling("sweep"),
					  quote_literal_cstr(GetUserNameFromId(role, false)),
					  scheduling(role, "ttl sweep", required_text(fcinfo, 0, "ttl_sweep"),
								 "SELECT ashmemo.run_sweep('ttl')"),
					  scheduling(role, "size sweep", required_text(fcinfo, 1, "size_sweep"),
								 "SELECT ashmemo.run_sweep('size')")));
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(ashmemo_schedule_warm);
Datum
ashmemo_schedule_warm(PG_FUNCTION_ARGS)
{
	const char *name = required_text(fcinfo, 0, "name");
	Oid role = PG_ARGISNULL(3) ? GetUserId() : PG_GETARG_OID(3);
	char *command = psprintf(
		"SELECT %s(%s, %s)",
		quote_qualified_identifier(get_namespace_name(schema_get()->api_namespace), "memo_warm"),
		quote_literal_cstr(name), quote_literal_cstr(required_text(fcinfo, 1, "arguments")));

	check_caller("memo_schedule_warm()");
	schedule(psprintf("SELECT %s", scheduling(role, psprintf("warm %s", name),
											  required_text(fcinfo, 2, "schedule"), command)));
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(ashmemo_unschedule);
Datum
ashmemo_unschedule(PG_FUNCTION_ARGS)
{
	check_caller("memo_unschedule()");
	set_scheduled(false);

	/* The sweeps must come back even if pg_cron has been removed. */
	(void) run_with_cron(unscheduling("%"));
	PG_RETURN_VOID();
}
