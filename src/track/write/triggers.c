/*
 * triggers.c
 *	  Putting our triggers on a table, and taking them off.
 *
 * The table's lock is the barrier: no write is under way while a watch starts
 * or ends.  Either logs the watch's all-rows key, so an entry holds only where
 * both its snapshot and the reader's see the same watch.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "commands/trigger.h"
#include "nodes/makefuncs.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "base/compat.h"
#include "base/helper.h"
#include "base/schema.h"
#include "base/sql.h"
#include "track/log/changelog.h"
#include "track/snapshot.h"
#include "track/write/triggers.h"

/* WHEN (ashmemo.wants_row(relation)) keeps a bulk write from queueing an event for each row. */
static Node *
row_condition(Oid relation)
{
	Const *argument =
		makeConst(OIDOID, -1, InvalidOid, sizeof(Oid), ObjectIdGetDatum(relation), false, true);

	return (Node *) makeFuncExpr(schema_function(schema_get()->internal_namespace, "wants_row"),
								 BOOLOID, list_make1(argument), InvalidOid, InvalidOid,
								 COERCE_EXPLICIT_CALL);
}

static Oid
create_trigger(Oid relation, bool for_rows)
{
	CreateTrigStmt *statement = makeNode(CreateTrigStmt);
	ObjectAddress function;
	ObjectAddress trigger;

	ObjectAddressSet(function, ProcedureRelationId, schema_get()->track_write);
	statement->trigname = ASHMEMO_NAME;
	statement->row = for_rows;
	statement->timing = TRIGGER_TYPE_AFTER;
	statement->events = for_rows ? TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE
								 : TRIGGER_TYPE_TRUNCATE;
	trigger = CreateTriggerFiringOn(
		statement, NULL, relation, InvalidOid, InvalidOid, InvalidOid, function.objectId,
		InvalidOid, for_rows ? row_condition(relation) : NULL, true, false, TRIGGER_FIRES_ALWAYS);
	CommandCounterIncrement();

	/* Let DROP EXTENSION take the trigger along without CASCADE. */
	deleteDependencyRecordsForClass(TriggerRelationId, trigger.objectId, ProcedureRelationId,
									DEPENDENCY_NORMAL);
	recordDependencyOn(&trigger, &function, DEPENDENCY_AUTO);
	return trigger.objectId;
}

/* Enable a trigger and set its arguments.  Making it anew would lock readers out. */
static void
update_trigger(Oid trigger, const Watch *items, int count)
{
	Relation catalog = table_open(TriggerRelationId, RowExclusiveLock);
	int columns[] = {Anum_pg_trigger_tgenabled, Anum_pg_trigger_tgnargs, Anum_pg_trigger_tgargs};
	Datum values[] = {CharGetDatum(TRIGGER_FIRES_ALWAYS), Int16GetDatum(count), 0};
	bool nulls[] = {false, false, false};
	StringInfoData arguments;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;

	initStringInfo(&arguments);
	for (int i = 0; i < count; i++)
		appendStringInfo(&arguments, "%s%c", watch_print(items[i]), '\0');
	values[2] = PointerGetDatum(cstring_to_text_with_len(arguments.data, arguments.len));

	ScanKeyInit(&key, Anum_pg_trigger_oid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(trigger));
	scan = systable_beginscan(catalog, TriggerOidIndexId, true, NULL, 1, &key);
	row = systable_getnext(scan);
	if (row == NULL)
		elog(ERROR, "could not find trigger %u", trigger);
	row = heap_modify_tuple_by_cols(row, RelationGetDescr(catalog), lengthof(columns), columns,
									values, nulls);
	CatalogTupleUpdate(catalog, &row->t_self, row);
	CacheInvalidateRelcacheByRelid(((Form_pg_trigger) GETSTRUCT(row))->tgrelid);
	systable_endscan(scan);
	table_close(catalog, RowExclusiveLock);
	CommandCounterIncrement();
}

static void
log_all_rows(Oid relation, Watch watch)
{
	changelog_append(&(Change){depkey_all_rows(relation, watch), NO_MARK}, 1);
}

static void
install(Oid relation, Watches *watches, Watch watch)
{
	Watch *items = palloc((watches->count + 1) * sizeof(Watch));
	int count = 0;

	for (; count < watches->count; count++)
	{
		items[count] = watches->items[count];

		/* The others missed the writes made while a trigger was off. */
		if (!watches->firing)
			log_all_rows(relation, items[count]);
	}
	if (!watches_contain(watches, watch))
	{
		items[count++] = watch;
		log_all_rows(relation, watch);
	}

	if (!OidIsValid(watches->row_trigger))
		watches->row_trigger = create_trigger(relation, true);
	if (!OidIsValid(watches->truncate_trigger))
		watches->truncate_trigger = create_trigger(relation, false);
	update_trigger(watches->row_trigger, items, count);
	update_trigger(watches->truncate_trigger, NULL, 0);
}

#define WATCH_ARGUMENTS(relation, watch)                                                           \
	sql_datum(OIDOID, ObjectIdGetDatum(relation)),                                                 \
		sql_datum(INT2OID, Int16GetDatum((watch).column)),                                         \
		sql_datum(INT2OID, Int16GetDatum((watch).order))

/* Start a watch on a plain table.  A pinned one stays although no entry needs it. */
void
watch_attach(Oid relation, Watch watch, bool pinned)
{
	Watches watches;

	LockRelationOid(relation, ShareRowExclusiveLock);
	if (get_rel_relkind(relation) != RELKIND_RELATION)
		return;

	watches = watches_read(relation);
	if (!watches.firing || !watches_contain(&watches, watch))
		install(relation, &watches, watch);

	sql_run(
		"INSERT INTO ashmemo.watches AS w VALUES ($1, $2, $3, $4, now()) "
		"ON CONFLICT (relation, attnum, order_attnum) "
		"DO UPDATE SET pinned = w.pinned OR $4, needed_at = now()",
		SQL_ARGUMENTS(WATCH_ARGUMENTS(relation, watch), sql_datum(BOOLOID, BoolGetDatum(pinned))));
}

/* Takes the lock that keeps the answer true.  A watch on a table that is gone is not pinned. */
bool
watch_is_pinned(Oid relation, Watch watch)
{
	LockRelationOid(relation, ShareRowExclusiveLock);
	return get_rel_relkind(relation) == RELKIND_RELATION &&
		   sql_run("SELECT FROM ashmemo.watches "
				   "WHERE (relation, attnum, order_attnum) = ($1, $2, $3) AND pinned",
				   SQL_ARGUMENTS(WATCH_ARGUMENTS(relation, watch)))
				   .count > 0;
}

/* Note that an entry relies on a watch. */
void
watch_renew(Oid relation, Watch watch, TimestampTz now)
{
	sql_run(
		"UPDATE ashmemo.watches SET needed_at = $4 WHERE ctid = ("
		"    SELECT ctid FROM ashmemo.watches WHERE (relation, attnum, order_attnum) = ($1, $2, $3)"
		"    FOR UPDATE SKIP LOCKED)",
		SQL_ARGUMENTS(WATCH_ARGUMENTS(relation, watch),
					  sql_datum(TIMESTAMPTZOID, TimestampTzGetDatum(now))));
}

static void
drop_trigger(Oid trigger)
{
	ObjectAddress address;

	ObjectAddressSet(address, TriggerRelationId, trigger);
	if (OidIsValid(trigger))
		performDeletion(&address, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
}

/* End one watch, or with NULL all of a table's.  The triggers go with the last. */
void
watch_detach(Oid relation, const Watch *watch)
{
	Watches watches;
	int kept = 0;

	LockRelationOid(relation, ShareRowExclusiveLock);
	sql_run("DELETE FROM ashmemo.watches "
			"WHERE relation = $1 AND ($4 OR (attnum, order_attnum) = ($2, $3))",
			SQL_ARGUMENTS(WATCH_ARGUMENTS(relation, watch != NULL ? *watch : WHOLE_TABLE),
						  sql_datum(BOOLOID, BoolGetDatum(watch == NULL))));
	if (get_rel_relkind(relation) != RELKIND_RELATION)
		return;

	watches = watches_read(relation);
	for (int i = 0; i < watches.count; i++)
	{
		if (watch != NULL && watches.firing && !watch_equals(watches.items[i], *watch))
			watches.items[kept++] = watches.items[i];
		else
			log_all_rows(relation, watches.items[i]);
	}

	if (kept > 0)
		update_trigger(watches.row_trigger, watches.items, kept);
	else
	{
		drop_trigger(watches.row_trigger);
		drop_trigger(watches.truncate_trigger);
	}
}

/* Attach the wanted watches, each in a transaction of its own so that no lock is held for long. */
int64
ashmemo_task_watch(const void *request, Size size)
{
	const WantedWatch *wanted = request;
	int64 count = (int64) (size / sizeof(WantedWatch));

	SetConfigOption("lock_timeout", WATCH_LOCK_TIMEOUT, PGC_SUSET, PGC_S_SESSION);
	SetConfigOption("synchronous_commit", "off", PGC_SUSET, PGC_S_SESSION);
	for (int64 i = 0; i < count; i++)
	{
		helper_begin();
		watch_attach(wanted[i].relation, wanted[i].watch, false);
		declare_transaction_harmless();
		helper_commit();
	}
	return count;
}
