/*
 * configure.c
 *	  memo_configure: creating and changing named caches.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "api/call/signature.h"
#include "api/common/names.h"
#include "api/common/procedure.h"
#include "base/generation.h"
#include "base/schema.h"
#include "base/settings.h"
#include "base/sql.h"
#include "cache/callback.h"
#include "worker/evict.h"
#include "worker/upkeep.h"

/* The SQL parameters, in order. */
enum
{
	ARG_CACHE,
	ARG_TTL,
	ARG_MAX_ENTRIES,
	ARG_MAX_BYTES,
	ARG_MIN_BYTES,
	ARG_EVICTION,
	ARG_ON_EVICT,
	ARG_TIMEOUT,
	ARG_SHARED
};

static void
report_range(const char *name, const char *range)
{
	ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s is out of range", name),
					errhint("It must be %s.", range)));
}

static void
check_arguments(FunctionCallInfo fcinfo, const char *name)
{
	const Cache *old = cache_find(name);

	if (name[0] == '\0' || strlen(name) >= NAMEDATALEN)
		ereport(ERROR, (errcode(ERRCODE_INVALID_NAME), errmsg("invalid name for a cache"),
						errhint("Use 1 to %d bytes.", NAMEDATALEN - 1)));
	if (!PG_ARGISNULL(ARG_MAX_ENTRIES) && PG_GETARG_INT64(ARG_MAX_ENTRIES) < 1)
		report_range("max_entries", "at least 1");
	if (!PG_ARGISNULL(ARG_MAX_BYTES) && PG_GETARG_INT64(ARG_MAX_BYTES) < 1)
		report_range("max_bytes", "at least 1");
	if (!PG_ARGISNULL(ARG_TIMEOUT) && interval_microseconds(PG_GETARG_INTERVAL_P(ARG_TIMEOUT)) < 0)
		report_range("timeout", "positive, or 0 for none");
	if (!PG_ARGISNULL(ARG_MIN_BYTES) &&
		(PG_GETARG_INT64(ARG_MIN_BYTES) < 0 ||
		 PG_GETARG_INT64(ARG_MIN_BYTES) >
			 (PG_ARGISNULL(ARG_MAX_BYTES) ? old->max_bytes : PG_GETARG_INT64(ARG_MAX_BYTES))))
		report_range("min_bytes", "between 0 and max_bytes");
}

static Oid
resolve_callback(const char *name, bool ranks)
{
	ObjectAddress object;

	if (ranks && !name_has_signature(name) &&
		FuncnameGetCandidates(stringToQualifiedNameList(name, NULL), -1, NIL, false, false, false,
							  true) == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("unknown eviction \"%s\"", name),
				 errhint("Use 'fifo', 'lru' or the name of a ranking function.")));
	object = name_resolve(name);
	if (object.classId != ProcedureRelationId ||
		isAnyTempNamespace(get_func_namespace(object.objectId)))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not a permanent function", name)));
	function_check_executable(object.objectId);
	callback_check(object.objectId, ranks);
	return object.objectId;
}

/* The caller's search path as it resolves now, without the temporary schema. */
static char *
current_path(void)
{
	Scope *scope = scope_capture();
	StringInfoData path;
	ListCell *cell;

	initStringInfo(&path);
	foreach (cell, scope->namespaces)
		if (!isAnyTempNamespace(lfirst_oid(cell)))
			appendStringInfo(&path, "%s%s", path.len > 0 ? ", " : "",
							 quote_identifier(get_namespace_name(lfirst_oid(cell))));
	return path.data;
}

/* Keep a function by a name that finds it under any search_path, or else the keyword. */
static void
set_callback(const char *cache, const char *column, Oid function, const char *keyword)
{
	bool exists = OidIsValid(function);

	sql_run(psprintf("UPDATE ashmemo.caches SET (%s, %s_role, %s_owner, %s_path) = "
					 "($2, $3::ashmemo.role_ref, $4::ashmemo.role_ref, $5) WHERE name = $1",
					 column, column, column, column),
			SQL_ARGUMENTS(
				sql_text(cache), sql_text(exists ? format_procedure_qualified(function) : keyword),
				sql_datum(OIDOID, ObjectIdGetDatum(GetUserId())),
				sql_datum(OIDOID, exists ? function_form(function)->proowner : InvalidOid),
				sql_text(current_path())));
}

static SqlArgument
argument(FunctionCallInfo fcinfo, int n, Oid type)
{
	return (SqlArgument){type, PG_GETARG_DATUM(n), PG_ARGISNULL(n)};
}

static void
update_cache(FunctionCallInfo fcinfo, const char *name)
{
	const char *eviction = optional_text(fcinfo, ARG_EVICTION);
	const char *on_evict = optional_text(fcinfo, ARG_ON_EVICT);

	/* A new max_bytes brings its own min_bytes, three quarters of it. */
	sql_run(
		"UPDATE ashmemo.caches SET ttl = coalesce($2, ttl), max_entries = coalesce($3, max_entries), "
		"    max_bytes = coalesce($4, max_bytes), min_bytes = coalesce($5, $4 - $4 / 4, min_bytes), "
		"    timeout = nullif(coalesce($6, timeout), '0'), shared = coalesce($7, shared) "
		"WHERE name = $1",
		SQL_ARGUMENTS(
			sql_text(name), argument(fcinfo, ARG_TTL, INTERVALOID),
			argument(fcinfo, ARG_MAX_ENTRIES, INT8OID), argument(fcinfo, ARG_MAX_BYTES, INT8OID),
			argument(fcinfo, ARG_MIN_BYTES, INT8OID), argument(fcinfo, ARG_TIMEOUT, INTERVALOID),
			argument(fcinfo, ARG_SHARED, BOOLOID)));

	if (eviction != NULL && (strcmp(eviction, "fifo") == 0 || strcmp(eviction, "lru") == 0))
		set_callback(name, "eviction", InvalidOid, eviction);
	else if (eviction != NULL)
		set_callback(name, "eviction", resolve_callback(eviction, true), NULL);
	if (on_evict != NULL)
		set_callback(name, "on_evict",
					 on_evict[0] != '\0' ? resolve_callback(on_evict, false) : InvalidOid, NULL);
}

static void
reload(void)
{
	config_changed();
	CommandCounterIncrement();
	generation_refresh();
}

PG_FUNCTION_INFO_V1(ashmemo_configure);
Datum
ashmemo_configure(PG_FUNCTION_ARGS)
{
	const char *name = PG_ARGISNULL(ARG_CACHE) ? DEFAULT_CACHE : optional_text(fcinfo, ARG_CACHE);
	bool is_new;

	check_writable("memo_configure()");
	LockRelationOid(schema_get()->caches, ShareRowExclusiveLock);
	generation_refresh();
	is_new = cache_find(name) == NULL;
	if (name[0] != '\0' && strlen(name) < NAMEDATALEN)
	{
		sql_run("INSERT INTO ashmemo.caches (name) SELECT $1 "
				"WHERE NOT EXISTS (SELECT FROM ashmemo.caches WHERE name = $1)",
				SQL_ARGUMENTS(sql_text(name)));
		reload();
	}
	check_arguments(fcinfo, name);
	update_cache(fcinfo, name);
	reload();
	database_request_upkeep_at_commit();

	if (!is_new && (!PG_ARGISNULL(ARG_MAX_ENTRIES) || !PG_ARGISNULL(ARG_MAX_BYTES)))
	{
		upkeep_flush();
		WITH_GENERATION_PINNED((void) sweep_sizes(true));
	}
	PG_RETURN_VOID();
}
