/*
 * definitions.c
 *	  Reading one catalog object: what in it can change a result, and what it leads to.
 *
 * Nothing here locks the object.  Where the server itself goes by a syscache,
 * we read the same one, so that a backend which has not yet heard of a change
 * makes the digest of what it would really run.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_aggregate.h"
#include "catalog/pg_auth_members.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_database.h"
#include "catalog/pg_enum.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "base/digest.h"
#include "base/generation.h"
#include "base/schema.h"
#include "track/catalog/builtins.h"
#include "track/catalog/definitions.h"
#include "track/catalog/foreign.h"
#include "track/catalog/operators.h"
#include "track/catalog/plans.h"
#include "track/catalog/pseudo_settings.h"
#include "track/catalog/relations.h"

static uint64
read_aggregate(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_aggregate form = (Form_pg_aggregate) GETSTRUCT(row);
	Oid parts[] = {form->aggtransfn,  form->aggfinalfn,		form->aggcombinefn,
				   form->aggmtransfn, form->aggminvtransfn, form->aggmfinalfn};

	for (size_t i = 0; i < lengthof(parts); i++)
		if (OidIsValid(parts[i]))
			surveyor_reach(surveyor, ROOT_FUNCTION, parts[i]);
	return whole_row(surveyor, row, descriptor);
}

static const char *
function_text(HeapTuple row, AttrNumber column)
{
	bool isnull;
	Datum value = SysCacheGetAttr(PROCOID, row, column, &isnull);

	return isnull ? "" : TextDatumGetCString(value);
}

/* Follow "name=value": the schemas of a search path, and the date in a time zone. */
static void
follow_set_clause(Surveyor *surveyor, const char *clause)
{
	if (pg_strncasecmp(clause, "TimeZone=", strlen("TimeZone=")) == 0)
		surveyor_read_setting(surveyor, psprintf(DATE_IN_ZONE "%s", clause + strlen("TimeZone=")));
	references_in_text(clause, &surveyor->sink);
}

static void
follow_function_code(Surveyor *surveyor, HeapTuple row)
{
	static const AttrNumber trees[] = {Anum_pg_proc_prosqlbody, Anum_pg_proc_proargdefaults};
	bool isnull;
	const char *source = function_text(row, Anum_pg_proc_prosrc);
	Datum value;

	/* Beside a parsed body, the text is at most a printed copy. */
	if (heap_attisnull(row, Anum_pg_proc_prosqlbody, NULL))
	{
		references_in_text(source, &surveyor->sink);
		operators_follow_text(surveyor, source);
	}
	for (size_t i = 0; i < lengthof(trees); i++)
	{
		value = SysCacheGetAttr(PROCOID, row, trees[i], &isnull);
		(void) read_tree(surveyor, value, isnull);
	}

	value = SysCacheGetAttr(PROCOID, row, Anum_pg_proc_proconfig, &isnull);
	if (!isnull)
	{
		ArrayIterator items = array_create_iterator(DatumGetArrayTypeP(value), 0, NULL);

		while (array_iterate(items, &value, &isnull))
			if (!isnull)
				follow_set_clause(surveyor, TextDatumGetCString(value));
	}
}

/* Our functions that do nothing but a cached call, which records what it depends on. */
static bool
is_front_end(const char *symbol)
{
	static const char *const symbols[] = {"ashmemo_call", "ashmemo_invoke", "ashmemo_page",
										  "ashmemo_run_fold", "ashmemo_view_rows"};

	for (size_t i = 0; i < lengthof(symbols); i++)
		if (strcmp(symbol, symbols[i]) == 0)
			return true;
	return false;
}

/* Of a wrapped function, the language that it was written in; "" if that is gone. */
static const char *
language_name(Oid language)
{
	const char *name = get_language_name(language, true);

	if (name == NULL)
		return "";
	return strncmp(name, "ashmemo_", strlen("ashmemo_")) == 0 ? name + strlen("ashmemo_") : name;
}

/* We can see into SQL and PL/pgSQL.  Of compiled code we believe that it is IMMUTABLE. */
static void
note_function_hazards(Surveyor *surveyor, HeapTuple row)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(row);
	const char *call = psprintf("%s()", quote_identifier(NameStr(form->proname)));
	const char *language = language_name(form->prolang);
	bool is_volatile = form->provolatile == PROVOLATILE_VOLATILE;

	if (strcmp(function_text(row, Anum_pg_proc_probin), "$libdir/" ASHMEMO_NAME) == 0)
	{
		if (form->provolatile != PROVOLATILE_IMMUTABLE &&
			!is_front_end(function_text(row, Anum_pg_proc_prosrc)))
			surveyor_note_unfit(surveyor, call);
	}
	else if (strcmp(language, "c") == 0 || strcmp(language, "internal") == 0)
	{
		if (form->provolatile != PROVOLATILE_IMMUTABLE)
			surveyor_note_unfit(surveyor, psprintf("%s, which is written in C", call));

		/* One that is wrapped is cached at its owner's wish. */
		if (is_volatile && form->prorettype != VOIDOID &&
			(form->prolang == ClanguageId || form->prolang == INTERNALlanguageId))
			surveyor_note_inexact(surveyor, call);
	}
	else if (strcmp(language, "sql") != 0 && strcmp(language, "plpgsql") != 0)
		surveyor_note_unfit(surveyor, psprintf("%s, which is written in %s", call, language));
	else if (is_volatile)
		surveyor_note_unfit(surveyor, psprintf("%s, which is VOLATILE", call));
}

static void
follow_function_types(Surveyor *surveyor, HeapTuple row)
{
	bool isnull;
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(row);
	Datum all = SysCacheGetAttr(PROCOID, row, Anum_pg_proc_proallargtypes, &isnull);
	ArrayType *types = isnull ? (ArrayType *) &form->proargtypes : DatumGetArrayTypeP(all);

	surveyor_reach(surveyor, ROOT_TYPE, form->prorettype);
	for (int i = 0; i < ARR_DIMS(types)[0]; i++)
		surveyor_reach(surveyor, ROOT_TYPE, ((Oid *) ARR_DATA_PTR(types))[i]);
}

static uint64
read_function(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(row);
	TransactionId xmin = HeapTupleHeaderGetRawXmin(row->t_data);
	uint64 digest = whole_row(surveyor, row, descriptor);

	reach_name(surveyor, &form->proname, form->pronamespace);
	if (form->oid < FirstNormalObjectId)
		return digest;

	note_function_hazards(surveyor, row);
	follow_function_code(surveyor, row);
	follow_function_types(surveyor, row);
	if (form->prosecdef)
	{
		const char *owner = GetUserNameFromId(form->proowner, true);

		/* The owner's name may be a schema's too, through "$user". */
		surveyor_reach(surveyor, ROOT_ROLE, form->proowner);
		if (owner != NULL)
			surveyor_mention(surveyor, owner);
	}
	if (form->prokind == PROKIND_AGGREGATE)
		digest += read_object(surveyor, AGGFNOID, form->oid, read_aggregate);
	if (form->prolang == SQLlanguageId && form->oid != ((Root *) linitial(surveyor->queue))->oid)
		surveyor->calls_sql_function = true;
	if ((row->t_data->t_infomask & HEAP_UPDATED) != 0 && function_is_unsettled(form->oid))
		surveyor->unsettled = pstrdup(NameStr(form->proname));

	/* With its xmin, a body that is replaced and put back during a computation differs too. */
	return mix(digest, xmin);
}

static uint64
read_domain_constraint(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	return read_tree_column(surveyor, row, descriptor, Anum_pg_constraint_conbin);
}

static uint64
read_enum_label(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	return read_object(surveyor, ENUMOID, ((Form_pg_enum) GETSTRUCT(row))->oid, whole_row);
}

static uint64
read_type(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_type form = (Form_pg_type) GETSTRUCT(row);
	uint64 digest = whole_row(surveyor, row, descriptor);

	reach_name(surveyor, &form->typname, form->typnamespace);
	operators_follow_type(surveyor, form->oid);
	surveyor_reach(surveyor, ROOT_TYPE, form->typelem);
	switch (form->typtype)
	{
		case TYPTYPE_COMPOSITE:
			surveyor_reach(surveyor, ROOT_COLUMNS, form->typrelid);
			return digest;
		case TYPTYPE_DOMAIN:
			surveyor_reach(surveyor, ROOT_TYPE, form->typbasetype);
			return digest + read_rows(surveyor, ConstraintRelationId, ConstraintTypidIndexId,
									  Anum_pg_constraint_contypid, form->oid,
									  read_domain_constraint);
		case TYPTYPE_ENUM:
			return digest + read_cached_rows(surveyor, ENUMTYPOIDNAME, form->oid, read_enum_label);
		case TYPTYPE_RANGE:
			surveyor_reach(surveyor, ROOT_TYPE, get_range_subtype(form->oid));
			return digest;
		case TYPTYPE_MULTIRANGE:
			surveyor_reach(surveyor, ROOT_TYPE, get_multirange_range(form->oid));
			return digest;
		default:
			return digest;
	}
}

static uint64
read_membership(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	surveyor_reach(surveyor, ROOT_ROLE, ((Form_pg_auth_members) GETSTRUCT(row))->roleid);
	return whole_row(surveyor, row, descriptor);
}

static uint64
read_database_owner(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	return ((Form_pg_database) GETSTRUCT(row))->datdba;
}

static uint64
read_role(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_authid form = (Form_pg_authid) GETSTRUCT(row);
	uint64 traits[] = {form->rolsuper, form->rolinherit, form->rolbypassrls,
					   read_object(surveyor, DATABASEOID, MyDatabaseId, read_database_owner)};

	return mix_string(mix_bytes(0, traits, sizeof(traits)), NameStr(form->rolname)) +
		   read_cached_rows(surveyor, AUTHMEMMEMROLE, form->oid, read_membership);
}

static uint64
reach_role(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	surveyor_reach(surveyor, ROOT_ROLE, ((Form_pg_authid) GETSTRUCT(row))->oid);
	return 0;
}

/* The digest of one object.  What it leads to is added to the surveyor's queue. */
uint64
definition_read(Surveyor *surveyor, Root root)
{
	Oid oid = root.oid;

	switch ((RootKind) root.kind)
	{
		case ROOT_FUNCTION:
			return read_object(surveyor, PROCOID, oid, read_function);
		case ROOT_RELATION:
			return read_object(surveyor, RELOID, oid, read_relation);
		case ROOT_TYPE:
			if (type_prints_names(oid))
				builtin_note_construct(surveyor, CONSTRUCT_OBJECT_NAME);
			return oid < FirstNormalObjectId ? 0 : read_object(surveyor, TYPEOID, oid, read_type);
		case ROOT_ROLE:
			if (!OidIsValid(oid))
				return read_rows(surveyor, AuthIdRelationId, InvalidOid, 0, InvalidOid, reach_role);
			return read_object(surveyor, AUTHOID, oid, read_role);
		case ROOT_READ:
			return read_watched_storage(surveyor, root);
		case ROOT_NAMESPACE:
			return read_object(surveyor, NAMESPACEOID, oid, whole_row);
		case ROOT_COLUMNS:
			surveyor_add_source(surveyor, RELATION_CACHE, oid);
			return read_cached_rows(surveyor, ATTNUM, oid, read_column);
		case ROOT_OPERATORS:
			return read_operators(surveyor);
		case ROOT_CONSTRUCT:
			builtin_note_construct(surveyor, (Construct) oid);
			return 0;
		case ROOT_SERVER:
			return read_object(surveyor, FOREIGNSERVEROID, oid, read_server);
		case ROOT_PARTITIONS:
			return read_partitions(surveyor, oid);
		case ROOT_BELOW:
		case ROOT_ABOVE:
			return read_neighbour(surveyor, root.oid, root.kind == ROOT_BELOW ? -1 : 1);
		case ROOT_PARTITION:
			return read_attachment(surveyor, oid);
	}
	return 0;
}
