/*
 * delegate.c
 *	  The second functions in which 0.1 kept bodies in C and with BEGIN ATOMIC.
 *
 * A delegate is ashmemo.body_N, and its wrapper's source is that name.  We make
 * none, but a database that awaits the update has them, and so does a dump made
 * with 0.1.  function_wrap() takes the body back, which leaves an orphan.
 */
#include "postgres.h"

#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "parser/parse_func.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "api/common/label.h"
#include "api/common/procedure.h"
#include "api/wrap/delegate.h"
#include "base/compat.h"
#include "base/schema.h"

#define DELEGATE_PREFIX "ashmemo."

static bool
same_signature(Form_pg_proc a, Form_pg_proc b)
{
	return a->prorettype == b->prorettype && a->proretset == b->proretset &&
		   a->provariadic == b->provariadic && a->pronargs == b->pronargs &&
		   memcmp(a->proargtypes.values, b->proargtypes.values, a->pronargs * sizeof(Oid)) == 0;
}

/* The delegate that a function in the delegating language names. */
Oid
delegate_of(HeapTuple function)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);
	char *source = function_text(function, Anum_pg_proc_prosrc);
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

/* Tie a new function in the delegating language to its delegate. */
void
delegate_validate(HeapTuple tuple)
{
	ObjectAddress wrapper = address_of(ProcedureRelationId, ((Form_pg_proc) GETSTRUCT(tuple))->oid);
	ObjectAddress delegate = address_of(ProcedureRelationId, delegate_of(tuple));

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

/* Drop the delegates that no wrapper needs: the given one, or all for InvalidOid. */
void
drop_orphaned_delegates(Oid only)
{
	SqlRows orphans;

	CommandCounterIncrement();
	orphans = sql_run("SELECT tableoid, oid FROM pg_proc AS p "
					  "WHERE proname ~ '^body_[0-9]+$' AND pronamespace = 'ashmemo'::regnamespace "
					  "  AND $1 IN (0, oid) "
					  "  AND NOT EXISTS (SELECT FROM pg_depend "
					  "                  WHERE (refclassid, refobjid) = (p.tableoid, p.oid))",
					  SQL_ARGUMENTS(sql_datum(OIDOID, ObjectIdGetDatum(only))));
	for (int64 i = 0; i < orphans.count; i++)
	{
		ObjectAddress delegate = address_in_row(&orphans, i);

		performDeletion(&delegate, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
	}
}

/* A dump's last word on a delegate is a REVOKE, which would fail if it went any sooner. */
void
drop_restored_delegate(const GrantStmt *statement)
{
	Oid function;

	if (statement->targtype != ACL_TARGET_OBJECT || statement->objtype != OBJECT_FUNCTION)
		return;
	function = LookupFuncWithArgs(OBJECT_FUNCTION, linitial(statement->objects), true);
	if (get_func_namespace(function) == schema_get()->internal_namespace)
		drop_orphaned_delegates(function);
}
