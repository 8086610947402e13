/*
 * watch_commands.c
 *	  memo_watch and memo_unwatch: starting and ending watches by hand.
 */
#include "postgres.h"

#include "catalog/objectaddress.h"
#include "catalog/pg_inherits.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "api/common/names.h"
#include "base/settings.h"
#include "cache/row.h"
#include "track/hasher.h"
#include "track/read/record.h"
#include "track/write/triggers.h"

/* The caller's table and all below it, locked against writers. */
static List *
own_tables(FunctionCallInfo fcinfo, const char *function)
{
	Oid table = PG_ARGISNULL(0) ? InvalidOid : PG_GETARG_OID(0);
	const char *name = qualified_relation_name(table);
	char kind = get_rel_relkind(table);
	const char *noun = relation_unwatchable(table);

	check_writable(function);
	if (!object_ownercheck(RelationRelationId, table, GetUserId()))
		aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(kind), get_rel_name(table));
	if (noun != NULL)
		ereport(ERROR,
				(errcode(ERRCODE_WRONG_OBJECT_TYPE), errmsg("cannot watch %s %s", noun, name),
				 errhint("Cache what reads it with freshness => 'ttl'.")));
	if (kind != RELKIND_RELATION && kind != RELKIND_PARTITIONED_TABLE && kind != RELKIND_MATVIEW)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE), errmsg("%s is not a table", name),
						errhint("Watch the tables that it reads.")));

	LockRelationOid(table, ShareRowExclusiveLock);
	return find_all_inheritors(table, ShareRowExclusiveLock, NULL);
}

static Watch
column_watch(Oid table, const char *name)
{
	AttrNumber column = name != NULL ? get_attnum(table, name) : InvalidAttrNumber;
	ValueHasher hasher;

	if (column <= 0)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_COLUMN),
						errmsg("column \"%s\" of table \"%s\" does not exist", name ? name : "",
							   get_rel_name(table))));
	if (!hasher_for_type(&hasher, get_atttype(table, column), InvalidOid))
		ereport(
			ERROR,
			(errcode(ERRCODE_FEATURE_NOT_SUPPORTED), errmsg("cannot watch column \"%s\"", name),
			 errdetail("Type %s has no hash function.", format_type_be(get_atttype(table, column))),
			 errhint(
				 "Leave it out: every column is logged, and those that you name are only keys as well.")));
	return WATCH_KEY(column);
}

PG_FUNCTION_INFO_V1(ashmemo_watch);
Datum
ashmemo_watch(PG_FUNCTION_ARGS)
{
	List *tables = own_tables(fcinfo, "memo_watch()");
	List *columns = PG_ARGISNULL(1) ? NIL : strings_from_array(PG_GETARG_DATUM(1));
	Watch *watches = palloc((list_length(columns) + 2) * sizeof(Watch));
	ListCell *table;
	ListCell *column;

	foreach (table, tables)
	{
		int count = 0;

		if (relation_unwatchable(lfirst_oid(table)) != NULL)
			continue;
		foreach (column, columns)
			watches[count++] = column_watch(lfirst_oid(table), lfirst(column));
		watches[count++] = WATCH_ROWS;
		watches[count++] = WATCH_COLUMN(EVERY_COLUMN);
		watches_attach(lfirst_oid(table), watches, count, true, clock_now());
	}
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(ashmemo_unwatch);
Datum
ashmemo_unwatch(PG_FUNCTION_ARGS)
{
	List *tables = own_tables(fcinfo, "memo_unwatch()");
	ListCell *table;

	foreach (table, tables)
		watches_detach(lfirst_oid(table), NULL, 0);
	PG_RETURN_VOID();
}

/* For the upgrade from 0.1, whose triggers were of another kind. */
PG_FUNCTION_INFO_V1(ashmemo_rewatch);
Datum
ashmemo_rewatch(PG_FUNCTION_ARGS)
{
	triggers_remove(PG_GETARG_OID(0));
	watches_restore(PG_GETARG_OID(0));
	PG_RETURN_VOID();
}

/* For memo_watched: the bookkeeping can outlive the triggers, as when they are disabled. */
PG_FUNCTION_INFO_V1(ashmemo_is_watched);
Datum
ashmemo_is_watched(PG_FUNCTION_ARGS)
{
	Watches watches = watches_read(PG_GETARG_OID(0));

	PG_RETURN_BOOL(watches.firing &&
				   watches_contain(&watches, (Watch){PG_GETARG_INT16(1), PG_GETARG_INT16(2)}));
}
