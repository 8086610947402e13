/*
 * wrap.c
 *	  memo_wrap, memo_view and memo_unwrap.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "api/common/label.h"
#include "api/common/names.h"
#include "api/common/options.h"
#include "api/wrap/delegate.h"
#include "api/wrap/wrap.h"
#include "api/wrap/wrap_function.h"
#include "api/wrap/wrap_view.h"
#include "base/generation.h"
#include "base/sql.h"
#include "track/read/hazards.h"

void
object_wrap(ObjectAddress object)
{
	if (object.classId == ProcedureRelationId)
		function_wrap(object.objectId);
	else
		view_wrap(object.objectId);
}

void
object_unwrap(ObjectAddress object)
{
	if (object.classId == ProcedureRelationId)
	{
		function_unwrap(object.objectId);
		drop_orphaned_delegates(InvalidOid);
	}
	else
		view_unwrap(object.objectId);
	label_write(object, &(SecurityLabel){0});
}

static bool
object_is_wrapped(ObjectAddress object)
{
	return object.classId == ProcedureRelationId ? function_is_wrapped(object.objectId)
												 : view_is_wrapped(object.objectId);
}

static void
check_owner(ObjectAddress object)
{
	if (object_ownercheck(object.classId, object.objectId, GetUserId()))
		return;
	if (object.classId == ProcedureRelationId)
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_FUNCTION, get_func_name(object.objectId));
	aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_VIEW, get_rel_name(object.objectId));
}

/* The named object, locked against others who wrap or drop it. */
static ObjectAddress
own_object(FunctionCallInfo fcinfo, const char *function)
{
	ObjectAddress object;

	check_writable(function);
	object = name_resolve(required_text(fcinfo, 0, "name"));
	check_owner(object);
	if (object.classId == ProcedureRelationId)
		LockDatabaseObject(object.classId, object.objectId, 0, ShareUpdateExclusiveLock);
	else
		LockRelationOid(object.objectId, AccessExclusiveLock);
	check_owner(object);
	return object;
}

/* From the given argument on: the options, "shared" and "max_staleness". */
static SecurityLabel
label_from_arguments(FunctionCallInfo fcinfo, int first)
{
	const NullableDatum *arguments = fcinfo->args + first;
	SecurityLabel marking = {.exists = true, .options = options_read(arguments, OPTION_COUNT)};

	marking.options.shared =
		!arguments[OPTION_COUNT].isnull && DatumGetBool(arguments[OPTION_COUNT].value);
	options_read_staleness(&marking.options, fcinfo, first + OPTION_COUNT + 1);
	generation_refresh();
	(void) cache_get(marking.options.cache);
	return marking;
}

static void
warn_if_inexact(ObjectAddress object)
{
	RootKind kind = object.classId == ProcedureRelationId ? ROOT_FUNCTION : ROOT_RELATION;

	hazards_warn(root_of(kind, object.objectId), getObjectDescription(&object, false));
}

PG_FUNCTION_INFO_V1(ashmemo_wrap);
Datum
ashmemo_wrap(PG_FUNCTION_ARGS)
{
	SecurityLabel marking = label_from_arguments(fcinfo, 1);
	ObjectAddress object = own_object(fcinfo, "memo_wrap()");

	if (label_read(object).fold != NULL)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("%s is a fold", format_procedure(object.objectId)),
						errhint("Change its options by calling memo_fold() again.")));
	object_wrap(object);
	label_write(object, &marking);
	drop_orphaned_delegates(InvalidOid);
	warn_if_inexact(object);
	PG_RETURN_VOID();
}

/* A view's WITH clause.  CREATE OR REPLACE would drop it, security_invoker and all. */
static char *
view_options(Oid view)
{
	SqlRows rows =
		sql_run("SELECT coalesce('WITH (' || array_to_string(reloptions, ', ') || ')', '') "
				"FROM pg_class WHERE oid = $1",
				SQL_ARGUMENTS(sql_datum(OIDOID, ObjectIdGetDatum(view))));

	return rows.count > 0 ? TextDatumGetCString(sql_value(&rows, 0, 1, NULL)) : "";
}

PG_FUNCTION_INFO_V1(ashmemo_view);
Datum
ashmemo_view(PG_FUNCTION_ARGS)
{
	SecurityLabel marking = label_from_arguments(fcinfo, 2);
	RangeVar *name =
		makeRangeVarFromNameList(stringToQualifiedNameList(required_text(fcinfo, 0, "name"), NULL));
	char *query = single_select(required_text(fcinfo, 1, "query"));
	Oid namespace = RangeVarGetCreationNamespace(name);
	ObjectAddress view =
		address_of(RelationRelationId, get_relname_relid(name->relname, namespace));
	bool replaces = OidIsValid(view.objectId) && label_read(view).exists;

	sql_run_as_caller(
		psprintf("CREATE %s VIEW %s %s AS %s", replaces ? "OR REPLACE" : "",
				 quote_qualified_identifier(get_namespace_name(namespace), name->relname),
				 replaces ? view_options(view.objectId) : "", query));
	view.objectId = get_relname_relid(name->relname, namespace);
	view_wrap(view.objectId);
	label_write(view, &marking);
	warn_if_inexact(view);
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(ashmemo_unwrap);
Datum
ashmemo_unwrap(PG_FUNCTION_ARGS)
{
	ObjectAddress object = own_object(fcinfo, "memo_unwrap()");
	SecurityLabel marking = label_read(object);

	if (marking.fold != NULL && object.classId == ProcedureRelationId)
		sql_run_as_caller(
			psprintf("DROP FUNCTION %s", format_procedure_qualified(object.objectId)));
	else if (marking.exists || object_is_wrapped(object))
		object_unwrap(object);
	else
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("%s is not wrapped", getObjectDescription(&object, false)),
						errhint("The view memo_calculations lists what is.")));
	PG_RETURN_VOID();
}

/* For ALTER EXTENSION UPDATE: bring a function that an earlier version wrapped up to date. */
PG_FUNCTION_INFO_V1(ashmemo_rewrap);
Datum
ashmemo_rewrap(PG_FUNCTION_ARGS)
{
	ObjectAddress function = address_of(ProcedureRelationId, PG_GETARG_OID(0));

	if (function_why_unwrappable(function.objectId) == NULL)
		function_wrap(function.objectId);
	else
		object_unwrap(function);
	drop_orphaned_delegates(InvalidOid);
	PG_RETURN_VOID();
}
