/*
 * old_signatures.c
 *	  Letting GRANT and REVOKE name our functions as version 0.1 declared them.
 *
 * Some have since gained max_staleness for a last parameter.  A dump made with
 * 0.1 restores their privileges by the old list, and so do users' own scripts.
 */
#include "postgres.h"

#include "catalog/pg_proc.h"
#include "commands/event_trigger.h"
#include "nodes/makefuncs.h"
#include "parser/parse_func.h"
#include "utils/memutils.h"
#include "catalog/dependency.h"
#include "catalog/pg_type.h"

#include "base/compat.h"
#include "base/schema.h"

/* Append an interval to the parameters if they name no function without it, and ours with it. */
static void
complete_signature(ObjectWithArgs *function, Oid extension)
{
	ObjectWithArgs longer = {.type = T_ObjectWithArgs, .objname = function->objname};
	MemoryContext context;
	Oid found;

	if (function->args_unspecified || strncmp(strVal(llast(function->objname)), "memo_", 5) != 0 ||
		OidIsValid(LookupFuncWithArgs(OBJECT_ROUTINE, function, true)))
		return;

	/* An event trigger's own memory is gone by the time that the statement runs. */
	context = MemoryContextSwitchTo(GetMemoryChunkContext(function));
	longer.objargs = lappend(list_copy(function->objargs), makeTypeNameFromOid(INTERVALOID, -1));
	MemoryContextSwitchTo(context);
	found = LookupFuncWithArgs(OBJECT_ROUTINE, &longer, true);
	if (OidIsValid(found) && getExtensionOfObject(ProcedureRelationId, found) == extension)
		*function = longer;
}

/* Runs before GRANT and REVOKE, whose parse tree is theirs to change. */
PG_FUNCTION_INFO_V1(ashmemo_on_grant);
Datum
ashmemo_on_grant(PG_FUNCTION_ARGS)
{
	GrantStmt *grant;
	ListCell *cell;

	if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
		ereport(ERROR, (errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
						errmsg("this function can only be called as an event trigger")));

	grant = (GrantStmt *) ((EventTriggerData *) fcinfo->context)->parsetree;
	if (IsA(grant, GrantStmt) && grant->targtype == ACL_TARGET_OBJECT &&
		(grant->objtype == OBJECT_FUNCTION || grant->objtype == OBJECT_ROUTINE) &&
		schema_find() != NULL)
		foreach (cell, grant->objects)
			complete_signature(lfirst(cell), schema_get()->extension);
	PG_RETURN_VOID();
}
