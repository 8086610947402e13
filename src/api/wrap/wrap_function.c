/*
 * wrap_function.c
 *	  Putting a function behind the cache, and back, in place.
 *
 * Both are a CREATE OR REPLACE that changes only the language and the body, so
 * the OID, grants, comment and dependent objects stay.  See language.c.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "commands/proclang.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "api/call/signature.h"
#include "api/common/label.h"
#include "api/common/procedure.h"
#include "api/wrap/language.h"
#include "api/wrap/wrap_function.h"
#include "base/schema.h"
#include "base/sql.h"

/* The part of a function's definition that wrapping changes. */
typedef struct Source
{
	Oid language;
	const char *text;
	const char *library;
	Node *tree;
} Source;

/* 0 for a null. */
static Datum
column(HeapTuple function, AttrNumber number)
{
	bool isnull;
	Datum value = SysCacheGetAttr(PROCOID, function, number, &isnull);

	return isnull ? (Datum) 0 : PointerGetDatum(PG_DETOAST_DATUM(value));
}

static char *
text_column(HeapTuple function, AttrNumber number)
{
	Datum value = column(function, number);

	return value != 0 ? TextDatumGetCString(value) : NULL;
}

static Node *
tree_column(HeapTuple function, AttrNumber number)
{
	char *tree = text_column(function, number);

	return tree != NULL ? stringToNode(tree) : NULL;
}

static Source
source_of(HeapTuple function)
{
	return (Source){
		((Form_pg_proc) GETSTRUCT(function))->prolang, text_column(function, Anum_pg_proc_prosrc),
		text_column(function, Anum_pg_proc_probin), tree_column(function, Anum_pg_proc_prosqlbody)};
}

/* Replace a function's source; or, given a name, make a delegate with it. */
static Oid
define(HeapTuple model, Source source, const char *delegate_name)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(model);
	bool in_place = delegate_name == NULL;
	ObjectAddress address = ProcedureCreate(
		in_place ? NameStr(form->proname) : delegate_name,
		in_place ? form->pronamespace : schema_get()->internal_namespace, in_place, form->proretset,
		form->prorettype, form->proowner, source.language, InvalidOid, source.text, source.library,
		source.tree, form->prokind, in_place && form->prosecdef, form->proleakproof,
		form->proisstrict, form->provolatile, form->proparallel, &form->proargtypes,
		column(model, Anum_pg_proc_proallargtypes), column(model, Anum_pg_proc_proargmodes),
		column(model, Anum_pg_proc_proargnames),
		in_place ? (List *) tree_column(model, Anum_pg_proc_proargdefaults) : NIL, NO_TRANSFORMS,
		in_place ? column(model, Anum_pg_proc_proconfig) : (Datum) 0,
		in_place ? form->prosupport : InvalidOid, form->procost, form->prorows);

	CommandCounterIncrement();
	return address.objectId;
}

/* Give a delegate its wrapper's owner and volatility, and no grants. */
static void
align_delegate(Oid delegate, Form_pg_proc wrapper)
{
	Relation catalog = table_open(ProcedureRelationId, RowExclusiveLock);
	int columns[] = {Anum_pg_proc_proowner, Anum_pg_proc_provolatile, Anum_pg_proc_proacl};
	Datum values[] = {ObjectIdGetDatum(wrapper->proowner), CharGetDatum(wrapper->provolatile), 0};
	bool nulls[] = {false, false, false};
	AclItem public_execute = {.ai_grantee = ACL_ID_PUBLIC, .ai_grantor = wrapper->proowner};
	HeapTuple tuple;

	ACLITEM_SET_PRIVS_GOPTIONS(public_execute, ACL_EXECUTE, ACL_NO_RIGHTS);
	values[2] =
		PointerGetDatum(aclupdate(acldefault(OBJECT_FUNCTION, wrapper->proowner), &public_execute,
								  ACL_MODECHG_DEL, wrapper->proowner, DROP_RESTRICT));
	tuple = heap_modify_tuple_by_cols(function_tuple(delegate), RelationGetDescr(catalog),
									  lengthof(columns), columns, values, nulls);
	CatalogTupleUpdate(catalog, &tuple->t_self, tuple);
	table_close(catalog, RowExclusiveLock);

	deleteSharedDependencyRecordsFor(ProcedureRelationId, delegate, 0);
	recordDependencyOnOwner(ProcedureRelationId, delegate, wrapper->proowner);
	CommandCounterIncrement();
}

static void
move_to_delegate(HeapTuple tuple)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(tuple);
	ObjectAddress wrapper = address_of(ProcedureRelationId, form->oid);
	ObjectAddress delegate;
	char *name;

	/* After a restore, a delegate may bear a number that now belongs to another function. */
	for (Oid number = form->oid;; number++)
	{
		name = psprintf("body_%u", number);
		if (!SearchSysCacheExists3(PROCNAMEARGSNSP, CStringGetDatum(name),
								   PointerGetDatum(&form->proargtypes),
								   ObjectIdGetDatum(schema_get()->internal_namespace)))
			break;
	}

	delegate = address_of(ProcedureRelationId, define(tuple, source_of(tuple), name));
	align_delegate(delegate.objectId, form);
	(void) define(
		tuple,
		(Source){get_language_oid(DELEGATING_LANGUAGE, false), psprintf(ASHMEMO_NAME ".%s", name)},
		NULL);
	recordDependencyOn(&wrapper, &delegate, DEPENDENCY_NORMAL);
}

bool
function_is_wrapped(Oid function)
{
	return language_is_wrapper(function_form(function)->prolang);
}

static void
check_wrappable(HeapTuple tuple)
{
	Oid function = ((Form_pg_proc) GETSTRUCT(tuple))->oid;
	const char *detail = NULL;

	function_check_cacheable(function);
	if (function < FirstNormalObjectId)
		detail = "It is built in.";
	else if (get_func_namespace(function) == schema_get()->internal_namespace ||
			 getExtensionOfObject(ProcedureRelationId, function) == schema_get()->extension)
		detail = "It is part of ashmemo.";
	else if (((Form_pg_proc) GETSTRUCT(tuple))->proleakproof)
		detail = "It is LEAKPROOF, but its entries would tell of the rows that it was given.";
	else if (column(tuple, Anum_pg_proc_protrftypes) != 0)
		detail = "Its transforms belong to its language.";

	if (detail != NULL)
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot wrap function \"%s\"", format_procedure(function)),
						errdetail("%s", detail), errhint("Use memo_call() instead.")));
}

/* Wrap a function, or bring its wrapping up to date.  The caller has checked the owner. */
void
function_wrap(Oid function)
{
	HeapTuple tuple = function_tuple(function);
	Source source = source_of(tuple);

	check_wrappable(tuple);
	if (language_is_wrapper(source.language))
	{
		if (!OidIsValid(language_behind(source.language)))
			align_delegate(language_delegate_of(tuple), (Form_pg_proc) GETSTRUCT(tuple));
		return;
	}

	/* CREATE OR REPLACE may have left one. */
	drop_orphaned_delegates();
	if (source.tree != NULL || source.language == ClanguageId ||
		source.language == INTERNALlanguageId)
		move_to_delegate(tuple);
	else
	{
		source.language = language_wrapper_for(source.language);
		(void) define(tuple, source, NULL);
	}
}

void
function_unwrap(Oid function)
{
	HeapTuple tuple = function_tuple(function);
	Source source = source_of(tuple);

	if (!language_is_wrapper(source.language))
		return;
	source.language = language_behind(source.language);
	if (!OidIsValid(source.language))
		source = source_of(function_tuple(language_delegate_of(tuple)));
	(void) define(tuple, source, NULL);
	drop_orphaned_delegates();
}

/* Drop the delegates whose wrappers are gone. */
void
drop_orphaned_delegates(void)
{
	SqlRows orphans;

	CommandCounterIncrement();
	orphans =
		sql_run("SELECT oid FROM pg_proc AS p "
				"WHERE proname LIKE 'body%' AND pronamespace = 'ashmemo'::regnamespace "
				"  AND NOT EXISTS (SELECT FROM pg_depend "
				"                  WHERE refclassid = 'pg_proc'::regclass AND refobjid = p.oid)",
				0, NULL);
	for (int64 i = 0; i < orphans.count; i++)
	{
		ObjectAddress delegate =
			address_of(ProcedureRelationId, DatumGetObjectId(sql_value(&orphans, i, 1, NULL)));

		performDeletion(&delegate, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
	}
}
