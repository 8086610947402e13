/*
 * language.c
 *	  The languages that wrapped functions are in.
 *
 * Wrapping a function in language L changes just its language, to ashmemo_L.
 * On a miss we call L's handler on the same pg_proc row, so names, grants and
 * error messages are as they were.
 *
 * So the user's code stays in its row, and is in every dump that has the function.
 * create_function.c sees to it that the server takes it back.
 */
#include "postgres.h"

#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "commands/proclang.h"
#include "executor/functions.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "api/common/procedure.h"
#include "api/wrap/delegate.h"
#include "api/wrap/language.h"
#include "base/compat.h"
#include "base/schema.h"
#include "base/sql.h"

#define WRAPPER_PREFIX "ashmemo_"

static Form_pg_language
language_form(Oid language)
{
	HeapTuple tuple = SearchSysCacheCopy1(LANGOID, ObjectIdGetDatum(language));

	if (tuple == NULL)
		elog(ERROR, "cache lookup failed for language %u", language);
	return (Form_pg_language) GETSTRUCT(tuple);
}

bool
language_is_wrapper(Oid language)
{
	Oid handler = language_form(language)->lanplcallfoid;

	/* By name, since pg_upgrade validates functions while the extension is not yet whole. */
	return handler >= FirstNormalObjectId &&
		   strncmp(get_func_name(handler), "handler", strlen("handler")) == 0 &&
		   get_func_namespace(handler) == get_namespace_oid(ASHMEMO_NAME, true);
}

/* The wrapper for a language, made now if it is not one of those that we install. */
Oid
language_wrapper_for(Oid language)
{
	Form_pg_language form = language_form(language);
	char *name = psprintf(WRAPPER_PREFIX "%s", NameStr(form->lanname));
	Oid wrapper = get_language_oid(name, true);

	if (strlen(name) >= NAMEDATALEN || (OidIsValid(wrapper) && !language_is_wrapper(wrapper)))
		ereport(ERROR,
				(errcode(ERRCODE_DUPLICATE_OBJECT), errmsg("cannot create language \"%s\"", name),
				 errhint("Use memo_call() instead.")));
	if (OidIsValid(wrapper))
		return wrapper;

	sql_run(psprintf("CREATE %s LANGUAGE %s HANDLER ashmemo.handler VALIDATOR ashmemo.validator",
					 form->lanpltrusted ? "TRUSTED" : "", quote_identifier(name)),
			0, NULL);
	wrapper = get_language_oid(name, false);

	/* As a part of the extension it stays out of dumps, so restoring one takes no superuser. */
	if (!OidIsValid(getExtensionOfObject(LanguageRelationId, wrapper)))
		sql_run(psprintf("ALTER EXTENSION ashmemo ADD LANGUAGE %s", quote_identifier(name)), 0,
				NULL);
	return wrapper;
}

/* The language that a wrapper of this name stands for, or InvalidOid. */
Oid
language_named_by(const char *wrapper)
{
	Oid language = InvalidOid;

	if (strncmp(wrapper, WRAPPER_PREFIX, strlen(WRAPPER_PREFIX)) == 0 &&
		strcmp(wrapper, DELEGATING_LANGUAGE) != 0)
		language = get_language_oid(wrapper + strlen(WRAPPER_PREFIX), true);
	return OidIsValid(language) && !language_is_wrapper(language) ? language : InvalidOid;
}

/* The language that a wrapper stands for, or InvalidOid for the delegating one. */
Oid
language_behind(Oid wrapper)
{
	const char *name = NameStr(language_form(wrapper)->lanname);
	Oid language = language_named_by(name);

	if (!OidIsValid(language) && strcmp(name, DELEGATING_LANGUAGE) != 0)
		ereport(ERROR, (errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
						errmsg("language \"%s\" does not name the language that it wraps", name)));
	return language;
}

static PGFunction
address_in_library(HeapTuple function)
{
	const char *symbol = function_text(function, Anum_pg_proc_prosrc);
	const char *library = function_text(function, Anum_pg_proc_probin);
	void *handle;
	PGFunction address;

	if (library == NULL)
		ereport(ERROR, (errcode(ERRCODE_INVALID_FUNCTION_DEFINITION),
						errmsg("no library is named for the symbol \"%s\"", symbol)));
	address = (PGFunction) load_external_function(library, symbol, true, &handle);
	(void) fetch_finfo_record(handle, symbol);
	return address;
}

static Oid
builtin_behind(HeapTuple function)
{
	const char *symbol = function_text(function, Anum_pg_proc_prosrc);
	Oid builtin = fmgr_internal_function(symbol);

	if (!OidIsValid(builtin))
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_FUNCTION),
						errmsg("there is no built-in function named \"%s\"", symbol)));
	return builtin;
}

/* Point a wrapped function's FmgrInfo at its body.  SET clauses and the owner apply already. */
void
language_bypass_wrapper(FmgrInfo *info)
{
	HeapTuple tuple = function_tuple(info->fn_oid);
	Oid language = ((Form_pg_proc) GETSTRUCT(tuple))->prolang;
	FmgrInfo target = {.fn_addr = fmgr_sql};

	/* It may have been unwrapped since the plan started. */
	if (!language_is_wrapper(language))
		return;

	language = language_behind(language);
	if (!OidIsValid(language))
	{
		info->fn_oid = delegate_of(tuple);
		fmgr_info(info->fn_oid, &target);
	}
	else if (language == ClanguageId)
		target.fn_addr = address_in_library(tuple);
	else if (language == INTERNALlanguageId)
		fmgr_info(builtin_behind(tuple), &target);
	else if (language != SQLlanguageId)
		fmgr_info(language_form(language)->lanplcallfoid, &target);
	info->fn_addr = target.fn_addr;
	info->fn_extra = NULL;

	/* The call of the wrapper is counted. */
	info->fn_stats = TRACK_FUNC_ALL;
}

/* A CREATE FUNCTION that create_function.c has not seen needs what the real language would. */
PG_FUNCTION_INFO_V1(ashmemo_validator);
Datum
ashmemo_validator(PG_FUNCTION_ARGS)
{
	Oid function = PG_GETARG_OID(0);
	Form_pg_language language;
	FmgrInfo validator;
	Oid behind;

	if (!CheckFunctionValidatorAccess(fcinfo->flinfo->fn_oid, function))
		PG_RETURN_VOID();
	function_check_cacheable(function);

	behind = language_behind(function_form(function)->prolang);
	if (!OidIsValid(behind))
	{
		delegate_validate(function_tuple(function));
		PG_RETURN_VOID();
	}

	language = language_form(behind);
	if (language->lanpltrusted
			? object_aclcheck(LanguageRelationId, behind, GetUserId(), ACL_USAGE) != ACLCHECK_OK
			: !superuser())
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_LANGUAGE, NameStr(language->lanname));
	if (!OidIsValid(language->lanvalidator))
		PG_RETURN_VOID();

	/* A validator checks that it is the one of the function's language. */
	fmgr_info(language->lanvalidator, &validator);
	validator.fn_oid = fcinfo->flinfo->fn_oid;
	return FunctionCall1(&validator, ObjectIdGetDatum(function));
}
