/*
 * invalidate.c
 *	  Invalidation by hand.  Each function logs keys, and touches no entry.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "parser/parse_coerce.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "api/call/signature.h"
#include "api/common/label.h"
#include "api/common/names.h"
#include "api/common/options.h"
#include "api/common/procedure.h"
#include "api/fold/fold.h"
#include "base/generation.h"
#include "base/schema.h"
#include "base/sql.h"
#include "track/log/changelog.h"

#define ANY_TABLE_RIGHT (ACL_SELECT | ACL_INSERT | ACL_UPDATE | ACL_DELETE)

static void
check_table_right(Oid relation)
{
	if (pg_class_aclcheck(relation, GetUserId(), ANY_TABLE_RIGHT) != ACLCHECK_OK &&
		pg_attribute_aclcheck_all(relation, GetUserId(), ACL_SELECT, ACLMASK_ANY) != ACLCHECK_OK)
		aclcheck_error(ACLCHECK_NO_PRIV, get_relkind_objtype(get_rel_relkind(relation)),
					   get_rel_name(relation));
}

/* The number by which a function's entries know it. */
static Oid
calculation_id(Oid function)
{
	const char *fold = label_read(address_of(ProcedureRelationId, function)).fold;

	return fold != NULL ? fold_id(fold) : function;
}

static void
invalidate_key(DepKey key)
{
	changelog_invalidate(&key, 1);
}

static DepKey
key_of_calculation(ObjectAddress object)
{
	return depkey_calculation(object.classId, object.classId == ProcedureRelationId
												  ? calculation_id(object.objectId)
												  : object.objectId);
}

/* One by one, which spares every entry a key of its schema. */
static void
invalidate_schema(Oid namespace)
{
	SqlRows objects =
		sql_run("SELECT tableoid, oid FROM pg_proc WHERE pronamespace = $1 UNION ALL "
				"SELECT tableoid, oid FROM pg_class WHERE relnamespace = $1 AND relkind = 'v'",
				SQL_ARGUMENTS(sql_datum(OIDOID, ObjectIdGetDatum(namespace))));
	DepKey *keys = palloc(objects.count * sizeof(DepKey));

	for (int64 i = 0; i < objects.count; i++)
		keys[i] = key_of_calculation(address_in_row(&objects, i));
	changelog_invalidate(keys, (int) objects.count);
}

/* Is this the overload for literals and parameters without a type? */
static bool
takes_untyped(FunctionCallInfo fcinfo)
{
	return PG_NARGS() > 1 && get_func_variadictype(fcinfo->flinfo->fn_oid) != ANYOID;
}

static void
check_may_invalidate(FunctionCallInfo fcinfo, const char *function)
{
	if (takes_untyped(fcinfo))
		function_check_overloaded(fcinfo->flinfo->fn_oid, (Oid[]){TEXTOID, ANYOID}, 2);
	check_writable(function);
}

/* The arguments from the second on, as constants.  A bare literal is still of unknown type. */
static List *
variadic_constants(FunctionCallInfo fcinfo)
{
	bool untyped = takes_untyped(fcinfo);
	List *constants = NIL;
	Datum *values;
	Oid *types;
	bool *nulls;
	int count = extract_variadic_args(fcinfo, 1, false, &values, &types, &nulls);

	for (int i = 0; i < count; i++)
	{
		if (untyped && !nulls[i])
			values[i] = CStringGetDatum(TextDatumGetCString(values[i]));
		constants =
			lappend(constants, make_constant(untyped ? UNKNOWNOID : types[i], values[i], nulls[i]));
	}
	return constants;
}

static NullableDatum
evaluate(Node *expression, EState *estate)
{
	NullableDatum result;

	result.value = ExecEvalExpr(ExecPrepareExpr((Expr *) expression, estate),
								GetPerTupleExprContext(estate), &result.isnull);
	return result;
}

static DepKey
key_of_call(const FuncExpr *call)
{
	List *arguments = expanded_arguments(call);
	EState *estate = CreateExecutorState();
	StringInfoData image;

	function_check_executable(call->funcid);
	initStringInfo(&image);
	for (int i = 0; i < list_length(arguments); i++)
	{
		NullableDatum argument = evaluate(list_nth(arguments, i), estate);
		TypeInfo type = type_info(exprType(list_nth(arguments, i)));

		(void) datum_append_key(&image, &type, argument.value, argument.isnull);
	}
	FreeExecutorState(estate);
	return depkey_call(calculation_id(call->funcid), mix_bytes(0, image.data, image.len));
}

PG_FUNCTION_INFO_V1(ashmemo_invalidate);
Datum
ashmemo_invalidate(PG_FUNCTION_ARGS)
{
	const char *name = required_text(fcinfo, 0, "name");
	ObjectAddress object;

	check_may_invalidate(fcinfo, "memo_invalidate()");
	if (PG_NARGS() > 1)
	{
		invalidate_key(key_of_call(name_resolve_call(name, variadic_constants(fcinfo))));
		PG_RETURN_VOID();
	}

	object = name_resolve(name);
	if (object.classId == ProcedureRelationId)
		function_check_executable(object.objectId);
	else
		check_table_right(object.objectId);
	invalidate_key(key_of_calculation(object));
	PG_RETURN_VOID();
}

static DepKey
key_of_record(Oid table, const List *given)
{
	PrimaryKey key = primary_key_of(table);
	EState *estate = CreateExecutorState();
	Datum values[INDEX_MAX_KEYS];
	DepKey result;

	if (key.count != list_length(given))
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("the primary key of %s has %d columns, not %d", get_rel_name(table),
							   key.count, list_length(given)),
						errhint("Give a value for each, or none to invalidate the whole table.")));
	for (int i = 0; i < key.count; i++)
	{
		Node *constant = list_nth(given, i);
		Oid type = get_atttype(table, key.columns[i]);
		Node *cast = coerce_to_target_type(NULL, constant, exprType(constant), type, -1,
										   COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
		NullableDatum value =
			cast != NULL ? evaluate(cast, estate) : (NullableDatum){.isnull = true};

		if (value.isnull)
			ereport(ERROR, (errcode(ERRCODE_DATATYPE_MISMATCH),
							errmsg("value %d of the primary key must be a non-null %s", i + 1,
								   format_type_be(type))));
		values[i] = value.value;
	}
	result = record_key_of(&key, values);
	FreeExecutorState(estate);
	return result;
}

/* A name that is both a table's and a schema's stands for both. */
PG_FUNCTION_INFO_V1(ashmemo_invalidate_resource);
Datum
ashmemo_invalidate_resource(PG_FUNCTION_ARGS)
{
	const char *name = required_text(fcinfo, 0, "resource");
	List *names = stringToQualifiedNameList(name, NULL);
	Oid table = RangeVarGetRelid(makeRangeVarFromNameList(names), NoLock, true);
	Oid namespace = list_length(names) == 1 && PG_NARGS() == 1
						? LookupExplicitNamespace(strVal(linitial(names)), true)
						: InvalidOid;

	check_may_invalidate(fcinfo, "memo_invalidate_resource()");
	if (!OidIsValid(table) && !OidIsValid(namespace))
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_OBJECT),
						errmsg("%s \"%s\" does not exist",
							   PG_NARGS() > 1 ? "table" : "table or schema", name),
						errhint("The column resource of memo_entries shows the names.")));

	if (OidIsValid(namespace))
		invalidate_schema(namespace);
	if (OidIsValid(table))
	{
		check_table_right(table);
		invalidate_key(PG_NARGS() > 1 ? key_of_record(table, variadic_constants(fcinfo))
									  : depkey_resource(table));
	}
	PG_RETURN_VOID();
}

/* Anyone may cost others a recomputation, but only who may clear the cache their stored values. */
PG_FUNCTION_INFO_V1(ashmemo_invalidate_tag);
Datum
ashmemo_invalidate_tag(PG_FUNCTION_ARGS)
{
	const char *tag = tag_trim(required_text(fcinfo, 0, "tag"));
	bool may_clear = object_aclcheck(ProcedureRelationId,
									 schema_function(schema_get()->api_namespace, "memo_clear"),
									 GetUserId(), ACL_EXECUTE) == ACLCHECK_OK;

	check_writable("memo_invalidate_tag()");
	changelog_invalidate((DepKey[]){depkey_tag(tag, TAG_COMMON),
									depkey_tag(tag, may_clear ? TAG_EVERY_ROLE : GetUserId())},
						 2);
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(ashmemo_clear);
Datum
ashmemo_clear(PG_FUNCTION_ARGS)
{
	const char *name = optional_text(fcinfo, 0);
	ListCell *cell;
	List *caches;

	check_writable("memo_clear()");
	generation_refresh();
	caches = name != NULL ? list_make1(unconstify(Cache *, cache_get(name))) : caches_list();
	foreach (cell, caches)
		invalidate_key(depkey_cache(((Cache *) lfirst(cell))->name));
	PG_RETURN_VOID();
}
