/*
 * procedure.c
 *	  A function's catalog row, and whether it can be cached or called.
 */
#include "postgres.h"

#include "catalog/objectaccess.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/syscache.h"

#include "api/common/procedure.h"
#include "base/compat.h"

/* A copy of a function's row. */
HeapTuple
function_tuple(Oid function)
{
	HeapTuple tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));

	if (tuple == NULL)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_FUNCTION),
						errmsg("function with OID %u does not exist", function)));
	return tuple;
}

/* A column of a function's row that is a text or a tree, or NULL. */
char *
function_text(HeapTuple function, AttrNumber column)
{
	bool isnull;
	Datum value = SysCacheGetAttr(PROCOID, function, column, &isnull);

	return isnull ? NULL : TextDatumGetCString(value);
}

static const char *
why_uncacheable(Form_pg_proc form, const char **hint)
{
	*hint = "Cache a function that returns a value.";
	if (form->prokind == PROKIND_PROCEDURE)
		return "It is a procedure, so there is no result to keep.";
	if (form->prorettype == VOIDOID)
		return "It returns void, so there is no result to keep.";
	if (form->prorettype == TRIGGEROID || form->prorettype == EVENT_TRIGGEROID)
		return "It is a trigger function, which runs for its effects.";

	*hint = "Cache a function or a view that uses it.";
	if (form->prokind == PROKIND_AGGREGATE)
		return "It is an aggregate, whose input is not its arguments.";
	if (form->prokind == PROKIND_WINDOW)
		return "It is a window function, whose input is not its arguments.";
	for (int i = 0; i < form->pronargs; i++)
		if (form->proargtypes.values[i] == INTERNALOID)
			return "It takes an argument of type internal.";
	return NULL;
}

void
function_check_cacheable(Oid function)
{
	const char *hint;
	const char *detail = why_uncacheable(function_form(function), &hint);

	if (detail != NULL)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("cannot cache function \"%s\"", format_procedure(function)),
						errdetail("%s", detail), errhint("%s", hint)));
}

void
function_check_executable(Oid function)
{
	AclResult result = object_aclcheck(ProcedureRelationId, function, GetUserId(), ACL_EXECUTE);

	if (result != ACLCHECK_OK)
		aclcheck_error(result, OBJECT_FUNCTION, get_func_name(function));
	InvokeFunctionExecuteHook(function);
}

/*
 * For an overload that only steers the parser, and is anyone's to call: the grants are
 * those of the function of the same name that takes the given types.
 */
void
function_check_overloaded(Oid overload, const Oid *types, int count)
{
	Form_pg_proc form = function_form(overload);

	function_check_executable(GetSysCacheOid3(
		PROCNAMEARGSNSP, Anum_pg_proc_oid, NameGetDatum(&form->proname),
		PointerGetDatum(buildoidvector(types, count)), ObjectIdGetDatum(form->pronamespace)));
}
