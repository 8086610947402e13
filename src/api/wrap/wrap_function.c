/*
 * wrap_function.c
 *	  Putting a function behind the cache, and back, in place.
 *
 * Both change the language in its row of pg_proc, so the OID, the body, grants,
 * the comment and dependent objects stay.  See language.c.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "api/common/label.h"
#include "api/common/procedure.h"
#include "api/wrap/delegate.h"
#include "api/wrap/inline.h"
#include "api/wrap/language.h"
#include "api/wrap/wrap_function.h"
#include "base/compat.h"
#include "base/schema.h"

/* Change some columns of a function's row. */
static void
update_row(Oid function, int count, int *columns, Datum *values, bool *nulls)
{
	Relation catalog = table_open(ProcedureRelationId, RowExclusiveLock);
	HeapTuple tuple = heap_modify_tuple_by_cols(function_tuple(function), RelationGetDescr(catalog),
												count, columns, values, nulls);

	CatalogTupleUpdate(catalog, &tuple->t_self, tuple);
	table_close(catalog, RowExclusiveLock);
	InvokeObjectPostAlterHook(ProcedureRelationId, function, 0);
	CommandCounterIncrement();
}

/* Have a function depend on the object "to" in place of "from".  Either may be InvalidOid. */
static void
move_dependency(Oid function, Oid catalog, Oid from, Oid to)
{
	ObjectAddress dependent = address_of(ProcedureRelationId, function);
	ObjectAddress needed = address_of(catalog, to);

	if (OidIsValid(from))
		deleteDependencyRecordsForSpecific(ProcedureRelationId, function, DEPENDENCY_NORMAL,
										   catalog, from);
	if (OidIsValid(to))
		recordDependencyOn(&dependent, &needed, DEPENDENCY_NORMAL);
	CommandCounterIncrement();
}

/* Backends keep the expressions of indexes and partition keys as the planner has inlined them. */
static void
invalidate_dependent_tables(Oid function)
{
	Relation catalog = table_open(DependRelationId, AccessShareLock);
	ScanKeyData keys[2];
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&keys[0], Anum_pg_depend_refclassid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(ProcedureRelationId));
	ScanKeyInit(&keys[1], Anum_pg_depend_refobjid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(function));
	scan = systable_beginscan(catalog, DependReferenceIndexId, true, NULL, lengthof(keys), keys);
	while ((tuple = systable_getnext(scan)) != NULL)
	{
		Form_pg_depend dependency = (Form_pg_depend) GETSTRUCT(tuple);
		HeapTuple relation = dependency->classid == RelationRelationId
								 ? SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(dependency->objid))
								 : NULL;

		if (relation != NULL)
			CacheInvalidateRelcacheByTuple(relation);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
}

/* Set what wrapping changes.  The function depends on its real language in any case. */
static void
redefine(HeapTuple tuple, Oid real_language, Oid language, Oid support, const char *source)
{
	Form_pg_proc old = (Form_pg_proc) GETSTRUCT(tuple);
	int columns[] = {Anum_pg_proc_prolang, Anum_pg_proc_prosupport, Anum_pg_proc_prosrc};
	Datum values[] = {ObjectIdGetDatum(language), ObjectIdGetDatum(support),
					  CStringGetTextDatum(source)};

	if (old->prolang != real_language && old->prolang != language)
		move_dependency(old->oid, LanguageRelationId, old->prolang, InvalidOid);
	if (language != real_language && language != old->prolang)
		move_dependency(old->oid, LanguageRelationId, InvalidOid, language);
	move_dependency(old->oid, LanguageRelationId, real_language, real_language);
	move_dependency(old->oid, ProcedureRelationId, old->prosupport, support);

	invalidate_dependent_tables(old->oid);
	update_row(old->oid, lengthof(columns), columns, values, (bool[lengthof(columns)]){false});
}

/* Copy a delegate's body into its wrapper's row, and return the body's language. */
static Oid
take_body_back(HeapTuple wrapper)
{
	ObjectAddress function =
		address_of(ProcedureRelationId, ((Form_pg_proc) GETSTRUCT(wrapper))->oid);
	Oid oid = delegate_of(wrapper);
	HeapTuple delegate = function_tuple(oid);
	const char *tree = function_text(delegate, Anum_pg_proc_prosqlbody);
	int columns[] = {Anum_pg_proc_prosrc, Anum_pg_proc_probin, Anum_pg_proc_prosqlbody};
	Datum values[lengthof(columns)];
	bool nulls[lengthof(columns)];

	for (size_t i = 0; i < lengthof(columns); i++)
		values[i] = SysCacheGetAttr(PROCOID, delegate, (AttrNumber) columns[i], &nulls[i]);
	update_row(function.objectId, lengthof(columns), columns, values, nulls);
	if (tree != NULL)
		recordDependencyOnExpr(&function, stringToNode(tree), NIL, DEPENDENCY_NORMAL);
	move_dependency(function.objectId, ProcedureRelationId, oid, InvalidOid);
	return ((Form_pg_proc) GETSTRUCT(delegate))->prolang;
}

/* The language of a function's body.  From here on the body is in the function's own row. */
static Oid
gather_body(Oid function)
{
	HeapTuple tuple = function_tuple(function);
	Oid language = ((Form_pg_proc) GETSTRUCT(tuple))->prolang;

	if (language_is_wrapper(language))
		language = language_behind(language);
	return OidIsValid(language) ? language : take_body_back(tuple);
}

/* The function's own support function, if it has one. */
static Oid
own_support(HeapTuple function)
{
	Oid support = ((Form_pg_proc) GETSTRUCT(function))->prosupport;

	return support != inline_support() ? support : InvalidOid;
}

static bool
has_standard_body(HeapTuple function)
{
	return !heap_attisnull(function, Anum_pg_proc_prosqlbody, NULL);
}

/* Outside the language sql, pg_get_functiondef() shows only prosrc, where such a body has none. */
static char *
print_standard_body(Oid function)
{
	int level = settings_make_portable();
	Datum body = OidFunctionCall1(F_PG_GET_FUNCTION_SQLBODY, ObjectIdGetDatum(function));

	settings_restore(level);
	return TextDatumGetCString(body);
}

bool
function_is_wrapped(Oid function)
{
	return language_is_wrapper(function_form(function)->prolang);
}

/* A type gets its output function while it is still a shell. */
static bool
is_output_function(Form_pg_proc form)
{
	Oid type = form->pronargs == 1 ? form->proargtypes.values[0] : InvalidOid;

	return form->prorettype == CSTRINGOID && OidIsValid(type) &&
		   (!get_typisdefined(type) ||
			GetSysCacheOid1(TYPEOID, Anum_pg_type_typoutput, ObjectIdGetDatum(type)) == form->oid);
}

/* Why a function that memo_call could cache cannot be wrapped, or NULL. */
const char *
function_why_unwrappable(Oid function)
{
	HeapTuple tuple = function_tuple(function);
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(tuple);
	const Schema *schema = schema_find();

	if (function < FirstNormalObjectId)
		return "It is built in.";
	if (schema != NULL &&
		(form->pronamespace == schema->internal_namespace ||
		 getExtensionOfObject(ProcedureRelationId, function) == schema->extension))
		return "It is part of ashmemo.";
	if (form->proleakproof)
		return "It is LEAKPROOF, but its entries would tell of the rows that it was given.";
	if (!heap_attisnull(tuple, Anum_pg_proc_protrftypes, NULL))
		return "Its transforms belong to its language.";
	if (is_output_function(form))
		return "It is a type's output function, which the cache itself needs to print arguments.";
	if (form->prorettype == LANGUAGE_HANDLEROID)
		return "It is a language's call handler, which runs in the place of other functions.";
	return NULL;
}

/* Wrap a function, or bring its wrapping up to date.  The caller has checked the owner. */
void
function_wrap(Oid function)
{
	const char *detail;
	HeapTuple tuple;
	Oid language;
	Oid support;

	function_check_cacheable(function);
	detail = function_why_unwrappable(function);
	if (detail != NULL)
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot wrap function \"%s\"", format_procedure(function)),
						errdetail("%s", detail), errhint("Use memo_call() instead.")));

	language = gather_body(function);
	tuple = function_tuple(function);
	support = own_support(tuple);
	if (!OidIsValid(support) && language == SQLlanguageId && inline_may_be_needed(tuple))
		support = inline_support();
	redefine(tuple, language, language_wrapper_for(language), support,
			 has_standard_body(tuple) ? print_standard_body(function)
									  : function_text(tuple, Anum_pg_proc_prosrc));
}

void
function_unwrap(Oid function)
{
	HeapTuple tuple;
	Oid language;

	if (!function_is_wrapped(function))
		return;
	language = gather_body(function);
	tuple = function_tuple(function);
	redefine(tuple, language, language, own_support(tuple),
			 has_standard_body(tuple) ? "" : function_text(tuple, Anum_pg_proc_prosrc));
}
