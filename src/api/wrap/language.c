/*
 * language.c
 *	  The languages that wrapped functions are in.
 *
 * Wrapping a function in language L changes just its language, to ashmemo_L.
 * On a miss we call L's handler on the same pg_proc row, so names, grants and
 * error messages are as they were.
 *
 * pg_dump could not restore that for functions in C or with a BEGIN ATOMIC
 * body.  Theirs moves to a delegate in our schema, which only the owner may call.
 */
#include "postgres.h"

#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "commands/proclang.h"
#include "executor/functions.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "api/common/label.h"
#include "api/common/procedure.h"
#include "api/wrap/language.h"
#include "base/schema.h"
#include "base/sql.h"

#define WRAPPER_PREFIX "ashmemo_"
#define DELEGATE_PREFIX "ashmemo."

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
	ObjectAddress wrapper = address_of(LanguageRelationId, get_language_oid(name, true));
	ObjectAddress original = address_of(LanguageRelationId, language);

	if (strlen(name) >= NAMEDATALEN ||
		(OidIsValid(wrapper.objectId) && !language_is_wrapper(wrapper.objectId)))
		ereport(ERROR,
				(errcode(ERRCODE_DUPLICATE_OBJECT), errmsg("cannot create language \"%s\"", name),
				 errhint("Use memo_call() instead.")));
	if (OidIsValid(wrapper.objectId))
		return wrapper.objectId;

	/* pg_dump can write out a language only if its functions are no part of an extension. */
	sql_run(
		psprintf(
			"CREATE OR REPLACE FUNCTION ashmemo.handler_added() RETURNS language_handler "
			"LANGUAGE c AS '$libdir/ashmemo', 'ashmemo_handler'; "
			"CREATE OR REPLACE FUNCTION ashmemo.validator_added(oid) RETURNS void STRICT "
			"LANGUAGE c AS '$libdir/ashmemo', 'ashmemo_validator'; "
			"CREATE %s LANGUAGE %s HANDLER ashmemo.handler_added VALIDATOR ashmemo.validator_added",
			form->lanpltrusted ? "TRUSTED" : "", quote_identifier(name)),
		0, NULL);
	wrapper.objectId = get_language_oid(name, false);
	recordDependencyOn(&wrapper, &original, DEPENDENCY_AUTO);
	return wrapper.objectId;
}

/* The language that a wrapper stands for, or InvalidOid for the delegating one. */
Oid
language_behind(Oid wrapper)
{
	const char *name = NameStr(language_form(wrapper)->lanname);
	Oid language = InvalidOid;

	if (strcmp(name, DELEGATING_LANGUAGE) == 0)
		return InvalidOid;
	if (strncmp(name, WRAPPER_PREFIX, strlen(WRAPPER_PREFIX)) == 0)
		language = get_language_oid(name + strlen(WRAPPER_PREFIX), false);
	if (language != SQLlanguageId && (!OidIsValid(language) || !language_form(language)->lanispl ||
									  language_is_wrapper(language)))
		ereport(ERROR, (errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
						errmsg("language \"%s\" does not name the language that it wraps", name)));
	return language;
}

static bool
same_signature(Form_pg_proc a, Form_pg_proc b)
{
	return a->prorettype == b->prorettype && a->proretset == b->proretset &&
		   a->provariadic == b->provariadic && a->pronargs == b->pronargs &&
		   memcmp(a->proargtypes.values, b->proargtypes.values, a->pronargs * sizeof(Oid)) == 0;
}

/* The delegate that a function in the delegating language names. */
Oid
language_delegate_of(HeapTuple function)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);
	bool isnull;
	char *source =
		TextDatumGetCString(SysCacheGetAttr(PROCOID, function, Anum_pg_proc_prosrc, &isnull));
	Oid delegate = InvalidOid;

	if (strncmp(source, DELEGATE_PREFIX "body_", strlen(DELEGATE_PREFIX "body_")) == 0 &&
		strlen(source) < NAMEDATALEN)
		delegate = GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid,
								   CStringGetDatum(source + strlen(DELEGATE_PREFIX)),
								   PointerGetDatum(&form->proargtypes),
								   ObjectIdGetDatum(get_namespace_oid(ASHMEMO_NAME, false)));
	if (!OidIsValid(delegate) || !same_signature(form, function_form(delegate)))
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_FUNCTION_DEFINITION),
				 errmsg("the body of wrapped function %s is missing", format_procedure(form->oid)),
				 errhint("A dump of a wrapped function needs the schema ashmemo too.")));
	return delegate;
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
		info->fn_oid = language_delegate_of(tuple);
		fmgr_info(info->fn_oid, &target);
	}
	else if (language != SQLlanguageId)
		fmgr_info(language_form(language)->lanplcallfoid, &target);
	info->fn_addr = target.fn_addr;
	info->fn_extra = NULL;

	/* The call of the wrapper is counted. */
	info->fn_stats = TRACK_FUNC_ALL;
}

static void
validate_delegating(HeapTuple tuple)
{
	ObjectAddress wrapper = address_of(ProcedureRelationId, ((Form_pg_proc) GETSTRUCT(tuple))->oid);
	ObjectAddress delegate = address_of(ProcedureRelationId, language_delegate_of(tuple));

	if (!object_ownercheck(ProcedureRelationId, delegate.objectId, GetUserId()) ||
		!object_ownercheck(ProcedureRelationId, wrapper.objectId, GetUserId()))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_FUNCTION, get_func_name(delegate.objectId));
	deleteDependencyRecordsForSpecific(ProcedureRelationId, wrapper.objectId, DEPENDENCY_NORMAL,
									   ProcedureRelationId, delegate.objectId);

	/* A second wrapper would keep its hold on the body when the first changes hands. */
	if (!IsBinaryUpgrade &&
		sql_run("SELECT FROM pg_depend WHERE (refclassid, refobjid) = ('pg_proc'::regclass, $1)",
				SQL_ARGUMENTS(sql_datum(OIDOID, ObjectIdGetDatum(delegate.objectId))))
				.count > 0)
		ereport(ERROR,
				(errcode(ERRCODE_OBJECT_IN_USE),
				 errmsg("%s is another function's body", format_procedure(delegate.objectId))));
	recordDependencyOn(&wrapper, &delegate, DEPENDENCY_NORMAL);
}

/* CREATE FUNCTION in a wrapper language, as a restore runs it, needs what the real one would. */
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
		validate_delegating(function_tuple(function));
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
