/*
 * signature.c
 *	  What the cache needs to know of a function, as one call site uses it.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "api/call/signature.h"
#include "api/common/label.h"
#include "api/common/procedure.h"
#include "api/wrap/language.h"
#include "track/hasher.h"
#include "base/generation.h"

/* memo_entries shows this much of an argument.  The key has it all. */
#define DISPLAY_BYTES 1024

typedef struct FunctionKey
{
	Oid function;
	Oid collation;
	Digest types; /* zero, but for a use of a polymorphic function */
} FunctionKey;

PrimaryKey
primary_key_of(Oid table)
{
	PrimaryKey key = {.table = table};
	Oid constraint = InvalidOid;
	HeapTuple tuple;
	ArrayType *columns;
	bool isnull;

	(void) get_primary_key_attnos(table, true, &constraint);
	tuple = SearchSysCacheCopy1(CONSTROID, ObjectIdGetDatum(constraint));
	if (tuple == NULL)
		return key;

	columns =
		DatumGetArrayTypeP(SysCacheGetAttr(CONSTROID, tuple, Anum_pg_constraint_conkey, &isnull));
	key.count = ARR_DIMS(columns)[0];
	memcpy(key.columns, ARR_DATA_PTR(columns), key.count * sizeof(AttrNumber));
	return key;
}

/* A table's name as users write it: bare if it is in "public". */
static const char *
resource_name(Oid table)
{
	const char *namespace = get_namespace_name(get_rel_namespace(table));

	return strcmp(namespace, "public") == 0 ? get_rel_name(table)
											: psprintf("%s.%s", namespace, get_rel_name(table));
}

static bool
is_open_type(Oid type)
{
	return IsPolymorphicType(type) || type == ANYOID || type == RECORDOID;
}

/* The result's type, whether it is variadic, and the arguments' types. */
static Oid *
actual_types(const CallShape *shape)
{
	Oid *types = palloc((shape->argument_count + 2) * sizeof(Oid));

	types[0] = shape->result_type;
	types[1] = shape->variadic;
	for (int i = 0; i < shape->argument_count; i++)
		types[i + 2] = get_call_expr_argtype(shape->expression, shape->first_argument + i);
	return types;
}

static TypeInfo
resolve_type(CachedFunction *function, Oid declared, Oid actual)
{
	Oid type = is_open_type(declared) && OidIsValid(actual) ? actual : declared;
	TypeInfo info = type_info(type);

	function->polymorphic |= is_open_type(declared);
	if (info.form == FORM_UNFIT && function->unkeyable == NULL)
		function->unkeyable = MemoryContextStrdup(
			generation_memory(), psprintf("it takes or returns type %s", format_type_be(type)));
	if (type != declared && type >= FirstNormalObjectId)
		calculation_add_root(&function->calculation, root_of(ROOT_TYPE, type));
	return info;
}

static PrimaryKey
record_of(Form_pg_proc form)
{
	Oid table = form->pronargs > 0 ? get_typ_typrelid(getBaseType(form->proargtypes.values[0]))
								   : InvalidOid;

	if (!OidIsValid(table) || get_rel_relkind(table) == RELKIND_COMPOSITE_TYPE)
		return (PrimaryKey){0};
	return primary_key_of(table);
}

/* Without types, as far as the declaration tells. */
static CachedFunction *
build(const CallShape *shape, const Oid *types)
{
	Form_pg_proc form = function_form(shape->function);
	PrimaryKey record = record_of(form);
	int count = types != NULL ? shape->argument_count : form->pronargs;
	CachedFunction *function = (CachedFunction *) calculation_create(
		offsetof(CachedFunction, arguments) + count * sizeof(TypeInfo),
		OidIsValid(shape->collation) ? 'F' : 'f', NameStr(form->proname),
		OidIsValid(record.table) ? resource_name(record.table)
								 : get_namespace_name(form->pronamespace));
	Calculation *calculation = &function->calculation;

	function->oid = form->oid;
	function->strict = form->proisstrict;
	function->returns_set = form->proretset;
	function->wrapped = language_is_wrapper(form->prolang);
	function->record = record;
	calculation->defaults = label_defaults(address_of(ProcedureRelationId, form->oid));
	calculation_add_root(calculation, root_of(ROOT_FUNCTION, form->oid));

	function->argument_count = count;
	function->result =
		resolve_type(function, form->prorettype, types != NULL ? types[0] : InvalidOid);
	for (int i = 0; i < count; i++)
		function->arguments[i] =
			resolve_type(function, form->proargtypes.values[Min(i, form->pronargs - 1)],
						 types != NULL ? types[i + 2] : InvalidOid);

	calculation_identify(calculation, &form->oid, sizeof(Oid));
	if (OidIsValid(shape->collation))
		calculation_identify(calculation, &shape->collation, sizeof(Oid));
	if (types != NULL)
	{
		calculation_identify(calculation, &count, sizeof(count));
		calculation_identify(calculation, types, (count + 2) * sizeof(Oid));
	}
	return function;
}

static CachedFunction *
find_or_build(const FunctionKey *key, const CallShape *shape, const Oid *types)
{
	static GenerationTable functions = {sizeof(FunctionKey)};
	CachedFunction *function = generation_recall(&functions, key);

	return likely(function != NULL) ? function
									: generation_remember(&functions, key, build(shape, types));
}

/* The result lives as long as the current generation. */
CachedFunction *
function_lookup(const CallShape *shape)
{
	FunctionKey key = {shape->function, shape->collation};
	CachedFunction *function = find_or_build(&key, shape, NULL);
	Oid *types;

	if (likely(!function->polymorphic))
		return function;
	types = actual_types(shape);
	key.types = digest_of(types, (shape->argument_count + 2) * sizeof(Oid));
	return find_or_build(&key, shape, types);
}

/* The key of one record.  It goes by equality, so 1.0 names the record that 1.00 does. */
DepKey
record_key_of(const PrimaryKey *key, const Datum *values)
{
	uint64 hash = 0;

	for (int i = 0; i < key->count; i++)
	{
		ValueHasher hasher;
		Oid type;
		int32 typmod;
		Oid collation;

		get_atttypetypmodcoll(key->table, key->columns[i], &type, &typmod, &collation);
		if (hasher_for_type(&hasher, type, collation))
			hash = mix(hash, hasher_hash(&hasher, values[i]));
		else
			hash = mix_string(hash, datum_print_portably(type, values[i]));
	}
	return depkey_record(key->table, hash);
}

char *
clip_for_display(char *string)
{
	int length = (int) strlen(string);

	return length <= DISPLAY_BYTES
			   ? string
			   : psprintf("%.*s...", pg_mbcliplen(string, length, DISPLAY_BYTES), string);
}

char *
print_for_display(Oid type, NullableDatum value)
{
	if (value.isnull)
		return "NULL";
	if (get_typlen(type) == -1 && toast_raw_datum_size(value.value) > (Size) 8 * DISPLAY_BYTES)
		return psprintf("(%zu bytes)", toast_raw_datum_size(value.value) - VARHDRSZ);
	return clip_for_display(datum_print(type, value.value));
}

static void
append_quoted(StringInfo into, const char *value)
{
	bool quoted = value[0] == '\0' || strpbrk(value, "(),\"\\ \t\n") != NULL;

	appendStringInfoString(into, quoted ? "\"" : "");
	for (; *value != '\0'; value++)
	{
		if (*value == '"' || *value == '\\')
			appendStringInfoChar(into, *value);
		appendStringInfoChar(into, *value);
	}
	appendStringInfoString(into, quoted ? "\"" : "");
}

/* One value stands bare, and several like a row. */
static char *
join_for_display(const List *values)
{
	StringInfoData joined;

	if (list_length(values) == 1)
		return linitial(values);
	initStringInfo(&joined);
	for (int i = 0; i < list_length(values); i++)
	{
		appendStringInfoChar(&joined, i == 0 ? '(' : ',');
		append_quoted(&joined, list_nth(values, i));
	}
	appendStringInfoString(&joined, values != NIL ? ")" : "");
	return joined.data;
}

static List *
describe_record(const PrimaryKey *key, HeapTupleHeader row, Recording *record)
{
	Datum values[INDEX_MAX_KEYS];
	bool complete = true;
	List *printed = NIL;

	for (int i = 0; i < key->count; i++)
	{
		NullableDatum column;

		values[i] = column.value = GetAttributeByNum(row, key->columns[i], &column.isnull);
		complete &= !column.isnull;
		printed =
			lappend(printed, print_for_display(get_atttype(key->table, key->columns[i]), column));
	}
	if (complete)
		record_key(record, record_key_of(key, values));
	return printed;
}

/* Describe a call by its arguments or its record, and record the keys that invalidate them. */
void
describe_arguments(const CachedFunction *function, const NullableDatum *arguments,
				   Recording *record, EntryInfo *info)
{
	List *printed = NIL;

	record_key(record, depkey_calculation(ProcedureRelationId, function->oid));
	if (OidIsValid(function->record.table))
		record_key(record, depkey_resource(function->record.table));

	if (function->record.count > 0 && !arguments[0].isnull)
		printed =
			describe_record(&function->record, DatumGetHeapTupleHeader(arguments[0].value), record);
	else
		for (int i = 0; i < function->argument_count; i++)
			printed = lappend(printed, print_for_display(function->arguments[i].oid, arguments[i]));
	info->primary_key = join_for_display(printed);
}
