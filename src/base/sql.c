/*
 * sql.c
 *	  Running our own SQL, and other code, under rights and settings of our choosing.
 *
 * After an error, the abort of the (sub)transaction restores both.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/snapmgr.h"

#include "base/schema.h"
#include "base/sql.h"

/* Set a setting until its nest level is restored. */
void
pin_setting(const char *name, const char *value)
{
	(void) set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0,
							 false);
}

/* Act as a role, as a SECURITY DEFINER function with a safe search_path would. */
RoleSwitch
role_switch_begin(Oid role)
{
	RoleSwitch saved;

	GetUserIdAndSecContext(&saved.user, &saved.security_context);
	SetUserIdAndSecContext(role, saved.security_context | SECURITY_LOCAL_USERID_CHANGE |
									 SECURITY_RESTRICTED_OPERATION);
	saved.settings_level = NewGUCNestLevel();
	pin_setting("search_path", "pg_catalog, pg_temp");
	pin_setting("debug_print_parse", "off");
	pin_setting("debug_print_rewritten", "off");
	pin_setting("debug_print_plan", "off");
	return saved;
}

void
role_switch_end(RoleSwitch saved)
{
	settings_restore(saved.settings_level);
	SetUserIdAndSecContext(saved.user, saved.security_context);
}

/* Have values printed and read in a form that is exact, and the same in every session. */
int
settings_make_portable(void)
{
	int level = NewGUCNestLevel();

	pin_setting("search_path", "pg_catalog, pg_temp");
	pin_setting("DateStyle", "ISO, YMD");
	pin_setting("IntervalStyle", "postgres");
	pin_setting("extra_float_digits", "3");
	pin_setting("lc_monetary", "C");
	pin_setting("array_nulls", "on");
	pin_setting("xmloption", "content");
	pin_setting("standard_conforming_strings", "on");
	return level;
}

/* Undo every change made at this level, even one by a user's SET. */
void
settings_restore(int level)
{
	AtEOXact_GUC(false, level);
}

/*
 * Run a statement as the extension's owner.  It sees the newest data in every
 * isolation level, since the cache's upkeep is no part of the caller's view.
 */
SqlRows
sql_run(const char *query, int count, const SqlArgument *arguments)
{
	MemoryContext context = CurrentMemoryContext;
	RoleSwitch saved = role_switch_begin(schema_get()->owner);
	Oid *types = palloc(count * sizeof(Oid));
	Datum *values = palloc(count * sizeof(Datum));
	char *nulls = palloc(count);
	SqlRows result = {0};
	SPIPlanPtr plan;

	for (int i = 0; i < count; i++)
	{
		types[i] = arguments[i].type;
		values[i] = arguments[i].value;
		nulls[i] = arguments[i].isnull ? 'n' : ' ';
	}

	SPI_connect();
	plan = SPI_prepare(query, count, types);
	if (plan == NULL || SPI_execute_snapshot(plan, values, nulls, GetLatestSnapshot(),
											 InvalidSnapshot, false, true, 0) < 0)
		elog(ERROR, "could not run \"%s\"", query);

	result.count = (int64) SPI_processed;
	if (SPI_tuptable != NULL)
	{
		MemoryContextSwitchTo(context);
		result.descriptor = CreateTupleDescCopy(SPI_tuptable->tupdesc);
		result.rows = MemoryContextAllocHuge(context, result.count * sizeof(HeapTuple));
		for (int64 i = 0; i < result.count; i++)
			result.rows[i] = heap_copytuple(SPI_tuptable->vals[i]);
	}
	SPI_finish();
	role_switch_end(saved);
	return result;
}

/* Columns count from 1.  isnull may be NULL for a column that never is. */
Datum
sql_value(const SqlRows *rows, int64 row, int column, bool *isnull)
{
	bool ignored;

	return heap_getattr(rows->rows[row], column, rows->descriptor, isnull ? isnull : &ignored);
}

SqlArgument
sql_text(const char *string)
{
	return (SqlArgument){TEXTOID, string ? CStringGetTextDatum(string) : (Datum) 0, string == NULL};
}

void
sql_run_as_caller(const char *statement)
{
	SPI_connect();
	if (SPI_execute(statement, false, 0) < 0)
		elog(ERROR, "could not run \"%s\"", statement);
	SPI_finish();
}

/* A text argument of one of our SQL functions. */
char *
required_text(FunctionCallInfo fcinfo, int n, const char *name)
{
	if (PG_ARGISNULL(n))
		ereport(ERROR,
				(errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("%s must not be null", name)));
	return text_to_cstring(PG_GETARG_TEXT_PP(n));
}

char *
optional_text(FunctionCallInfo fcinfo, int n)
{
	return PG_ARGISNULL(n) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(n));
}
