/*
 * fold_define.c
 *	  memo_fold: checking a fold's parts, and making its function.
 *
 * The function is plain SQL around ashmemo.fold(), with a BEGIN ATOMIC body so
 * that it depends on the table and the step, and follows their renames.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "api/common/label.h"
#include "api/common/names.h"
#include "api/common/options.h"
#include "api/common/procedure.h"
#include "api/fold/fold.h"
#include "base/generation.h"
#include "base/settings.h"
#include "base/sql.h"

static AttrNumber
column_number(Oid events, const char *name)
{
	AttrNumber column = get_attnum(events, name);

	if (column <= 0)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_COLUMN),
						errmsg("column \"%s\" of table \"%s\" does not exist", name,
							   get_rel_name(events))));
	return column;
}

static bool
is_step_for(Form_pg_proc step, Oid events)
{
	return step->prokind == PROKIND_FUNCTION && !step->proretset && step->pronargs == 2 &&
		   step->proargtypes.values[0] == step->prorettype &&
		   get_typtype(step->prorettype) != TYPTYPE_PSEUDO &&
		   step->proargtypes.values[1] == get_rel_type_id(events);
}

/* Raise an error unless the parts fit together. */
FoldTypes
fold_check(Oid events, const char *stream_column, const char *position_column, Oid step)
{
	const char *table = qualified_relation_name(events);
	FoldTypes types;
	Oid type;
	int32 typmod;
	Oid collation;

	if (get_rel_relkind(events) != RELKIND_RELATION &&
		get_rel_relkind(events) != RELKIND_PARTITIONED_TABLE)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE), errmsg("%s is not a table", table)));

	get_atttypetypmodcoll(events, column_number(events, stream_column), &type, &typmod, &collation);
	types.stream = type_info(type);
	if (!hasher_for_type(&types.stream_hasher, type, collation))
		ereport(ERROR, (errcode(ERRCODE_DATATYPE_MISMATCH),
						errmsg("stream column \"%s\" is of type %s, which has no hash function",
							   stream_column, format_type_be(type))));

	type = get_atttype(events, column_number(events, position_column));
	types.position = type_info(type);
	if (!OidIsValid(lookup_type_cache(type, TYPECACHE_GT_OPR)->gt_opr))
		ereport(ERROR, (errcode(ERRCODE_DATATYPE_MISMATCH),
						errmsg("position column \"%s\" is of type %s, which has no order",
							   position_column, format_type_be(type))));

	if (!is_step_for(function_form(step), events))
		ereport(
			ERROR,
			(errcode(ERRCODE_DATATYPE_MISMATCH),
			 errmsg("function %s cannot be the step", format_procedure(step)),
			 errhint("A step takes a state and a row of %s, and returns a state of the same type.",
					 table)));
	types.state = type_info(get_func_rettype(step));
	return types;
}

/* Of several functions with the name, the one that fits the table. */
static Oid
resolve_step(const char *name, Oid events)
{
	ObjectAddress object;
	List *fitting = NIL;

	if (!name_has_signature(name))
		for (FuncCandidateList candidate = FuncnameGetCandidates(
				 stringToQualifiedNameList(name, NULL), 2, NIL, false, false, false, true);
			 candidate != NULL; candidate = candidate->next)
			if (OidIsValid(candidate->oid) && is_step_for(function_form(candidate->oid), events))
				fitting = lappend_oid(fitting, candidate->oid);
	if (list_length(fitting) == 1)
		return linitial_oid(fitting);

	object = name_resolve(name);
	if (object.classId != ProcedureRelationId)
		ereport(ERROR,
				(errcode(ERRCODE_WRONG_OBJECT_TYPE), errmsg("\"%s\" is not a function", name)));
	return object.objectId;
}

static const char *
literal(FunctionCallInfo fcinfo, int n, Oid type)
{
	return PG_ARGISNULL(n) ? "NULL"
						   : quote_literal_cstr(datum_print_portably(type, PG_GETARG_DATUM(n)));
}

static void
check_frequency(FunctionCallInfo fcinfo)
{
	if ((!PG_ARGISNULL(FOLD_EVERY_EVENTS) && PG_GETARG_INT32(FOLD_EVERY_EVENTS) < 1) ||
		(!PG_ARGISNULL(FOLD_EVERY_INTERVAL) &&
		 interval_microseconds(PG_GETARG_INTERVAL_P(FOLD_EVERY_INTERVAL)) <= 0) ||
		(PG_ARGISNULL(FOLD_EVERY_EVENTS) && PG_ARGISNULL(FOLD_EVERY_INTERVAL)))
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("every_events or every_interval is out of range"),
						errhint("Give at least one of them, and make each positive.")));
}

/* The initial state as the caller's settings read it, in a form that all sessions read alike. */
static const char *
initial_literal(FunctionCallInfo fcinfo, Oid type)
{
	Oid input;
	Oid parameter;

	if (PG_ARGISNULL(FOLD_INITIAL))
		return "NULL";
	getTypeInputInfo(type, &input, &parameter);
	return quote_literal_cstr(datum_print_portably(
		type, OidInputFunctionCall(input, optional_text(fcinfo, FOLD_INITIAL), parameter, -1)));
}

static ObjectAddress
find_fold(const char *name, Oid namespace, Oid stream_type)
{
	return address_of(ProcedureRelationId,
					  GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum(name),
									  PointerGetDatum(buildoidvector(&stream_type, 1)),
									  ObjectIdGetDatum(namespace)));
}

PG_FUNCTION_INFO_V1(ashmemo_fold);
Datum
ashmemo_fold(PG_FUNCTION_ARGS)
{
	char *name;
	Oid namespace = QualifiedNameGetCreationNamespace(
		stringToQualifiedNameList(required_text(fcinfo, FOLD_NAME, "name"), NULL), &name);
	Oid events = PG_ARGISNULL(FOLD_EVENTS) ? InvalidOid : PG_GETARG_OID(FOLD_EVENTS);
	const char *stream_column = required_text(fcinfo, FOLD_STREAM_COLUMN, "stream_column");
	const char *position_column = required_text(fcinfo, FOLD_POSITION_COLUMN, "position_column");
	Oid step = resolve_step(required_text(fcinfo, FOLD_STEP, "step"), events);
	FoldTypes types = fold_check(events, stream_column, position_column, step);
	SecurityLabel marking = {
		.exists = true,
		.fold = name,
		.options = options_read(
			(NullableDatum[]){fcinfo->args[FOLD_TTL], {.isnull = true}, fcinfo->args[FOLD_CACHE]},
			OPTION_CACHE + 1)};
	const char *state = format_type_be_qualified(types.state.oid);
	const char *position = format_type_be_qualified(types.position.oid);
	bool replaces = label_read(find_fold(name, namespace, types.stream.oid)).fold != NULL;

	check_frequency(fcinfo);
	generation_refresh();
	(void) cache_get(marking.options.cache);

	sql_run_as_caller(psprintf(
		"CREATE %s FUNCTION %s(stream %s, OUT state %s, OUT last_position %s) LANGUAGE sql STABLE "
		"BEGIN ATOMIC SELECT * FROM ashmemo.fold(%s, %s, %s, %s, %s, %s, %s, %s, %s, %s, $1) AS fold (state %s, last_position %s); END",
		replaces ? "OR REPLACE" : "",
		quote_qualified_identifier(get_namespace_name(namespace), name),
		format_type_be_qualified(types.stream.oid), state, position, quote_literal_cstr(name),
		quote_literal_cstr(qualified_relation_name(events)), quote_literal_cstr(stream_column),
		quote_literal_cstr(position_column), quote_literal_cstr(format_procedure_qualified(step)),
		initial_literal(fcinfo, types.state.oid), literal(fcinfo, FOLD_EVERY_EVENTS, INT4OID),
		literal(fcinfo, FOLD_EVERY_INTERVAL, INTERVALOID), literal(fcinfo, FOLD_TTL, INTERVALOID),
		literal(fcinfo, FOLD_CACHE, TEXTOID), state, position));
	label_write(find_fold(name, namespace, types.stream.oid), &marking);
	PG_RETURN_VOID();
}
