/*
 * schema.c
 *	  Where this database keeps the extension's objects.
 *
 * The answer is kept until one of our tables is invalidated, so it follows
 * DROP EXTENSION and CREATE EXTENSION in any backend.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "catalog/pg_extension.h"
#include "commands/extension.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "base/schema.h"

static Schema schema;
static bool known;
static TransactionId created_by;

static void
relation_changed(Datum arg, Oid relation)
{
	if (relation == InvalidOid || relation == schema.entries || relation == schema.changes ||
		relation == schema.installation)
		known = false;
}

void
schema_init(void)
{
	CacheRegisterRelcacheCallback(relation_changed, (Datum) 0);
}

static bool
read_extension(Schema *found)
{
	Relation catalog = table_open(ExtensionRelationId, AccessShareLock);
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;
	bool exists;

	ScanKeyInit(&key, Anum_pg_extension_extname, BTEqualStrategyNumber, F_NAMEEQ,
				CStringGetDatum(ASHMEMO_NAME));
	scan = systable_beginscan(catalog, ExtensionNameIndexId, true, NULL, 1, &key);
	tuple = systable_getnext(scan);
	exists = HeapTupleIsValid(tuple);
	if (exists)
	{
		Form_pg_extension extension = (Form_pg_extension) GETSTRUCT(tuple);

		found->extension = extension->oid;
		found->api_namespace = extension->extnamespace;
		found->owner = extension->extowner;
		created_by = HeapTupleHeaderGetXmin(tuple->t_data);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return exists;
}

/*
 * The random number drawn at CREATE EXTENSION, or 0 if its table is gone.  Once a
 * test suite's cleaner has truncated that, the extension's OID has to do.
 */
static uint64
read_salt(Oid installation, Oid extension)
{
	Relation table = try_table_open(installation, AccessShareLock);
	TableScanDesc scan;
	HeapTuple tuple;
	bool isnull;
	uint64 salt = extension;

	if (table == NULL)
		return 0;
	scan = table_beginscan(table, SnapshotSelf, 0, NULL);
	tuple = heap_getnext(scan, ForwardScanDirection);
	if (HeapTupleIsValid(tuple))
		salt = DatumGetInt64(heap_getattr(tuple, 1, RelationGetDescr(table), &isnull));
	table_endscan(scan);
	table_close(table, AccessShareLock);
	return salt;
}

static pg_noinline const Schema *
look_up(void)
{
	Schema found = {0};
	Oid namespace;
	uint64 salt;

	if (IsBinaryUpgrade || !read_extension(&found))
		return NULL;

	namespace = found.internal_namespace = get_namespace_oid(ASHMEMO_NAME, true);
	found.installation = get_relname_relid("installation", namespace);
	salt = read_salt(found.installation, found.extension);
	found.entries = get_relname_relid("entries", namespace);
	found.changes = get_relname_relid("changes", namespace);
	found.changed_rows = get_relname_relid("changed_rows", namespace);
	found.caches = get_relname_relid("caches", namespace);
	found.observers = get_relname_relid("observers", namespace);
	found.track_write =
		GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum("track_write"),
						PointerGetDatum(buildoidvector(NULL, 0)), ObjectIdGetDatum(namespace));
	if (salt == 0 || !OidIsValid(found.track_write))
		return NULL;

	found.epoch = hash_combine64(hash_combine64(salt, GetSystemIdentifier()), MyDatabaseId);
	schema = found;
	known = true;
	return &schema;
}

/* The extension's objects, or NULL if this database does not have them all. */
const Schema *
schema_find(void)
{
	return likely(known) ? &schema : look_up();
}

const Schema *
schema_get(void)
{
	const Schema *found = schema_find();

	if (unlikely(found == NULL))
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("extension \"ashmemo\" is not installed in this database"),
						errhint("Run CREATE EXTENSION ashmemo.")));
	return found;
}

/* One of our functions, whose name is not overloaded by us. */
Oid
schema_function(Oid namespace, const char *name)
{
	Oid extension = schema_get()->extension;
	CatCList *list = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(name));
	Oid function = InvalidOid;

	for (int i = 0; i < list->n_members; i++)
	{
		Form_pg_proc form = (Form_pg_proc) GETSTRUCT(&list->members[i]->tuple);

		if (form->pronamespace == namespace &&
			getExtensionOfObject(ProcedureRelationId, form->oid) == extension)
			function = form->oid;
	}
	ReleaseSysCacheList(list);
	if (!OidIsValid(function))
		elog(ERROR, "ashmemo's function \"%s\" is missing", name);
	return function;
}

/* Did this transaction create the extension, so that no other process sees it? */
bool
schema_is_uncommitted(void)
{
	return schema_find() != NULL && TransactionIdIsCurrentTransactionId(created_by);
}
