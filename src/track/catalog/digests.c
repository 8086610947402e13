/*
 * digests.c
 *	  Digesting a catalog's rows.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "base/digest.h"
#include "base/generation.h"
#include "track/catalog/digests.h"

uint64
whole_row(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	return mix_bytes(0, GETSTRUCT(row), row->t_len - row->t_data->t_hoff);
}

/* Sum over a catalog's rows with this OID in a column.  With column 0, over all its rows. */
uint64
read_rows(Surveyor *surveyor, Oid catalog, Oid index, AttrNumber column, Oid oid, RowReader read)
{
	Relation table = table_open(catalog, AccessShareLock);
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;
	uint64 sum = 0;

	ScanKeyInit(&key, column, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(oid));
	scan = systable_beginscan(table, index, OidIsValid(index), NULL, column != 0, &key);
	while ((row = systable_getnext(scan)) != NULL)
		sum += read(surveyor, row, RelationGetDescr(table));
	systable_endscan(scan);
	table_close(table, AccessShareLock);
	return sum;
}

/* Sum over the rows of a syscache that have this OID as their first key. */
uint64
read_cached_rows(Surveyor *surveyor, int cache, Oid oid, RowReader read)
{
	CatCList *list = SearchSysCacheList1(cache, ObjectIdGetDatum(oid));
	uint64 sum = 0;

	for (int i = 0; i < list->n_members; i++)
		sum += read(surveyor, &list->members[i]->tuple, list->my_cache->cc_tupdesc);
	ReleaseSysCacheList(list);
	return sum;
}

/* The digest of the one row with this OID, or 0 if it is gone. */
uint64
read_object(Surveyor *surveyor, int cache, Oid oid, RowReader read)
{
	HeapTuple row = SearchSysCache1(cache, ObjectIdGetDatum(oid));
	uint64 digest;

	/* A relation's own messages cover the catalogs that describe it. */
	if (cache == RELOID)
		surveyor_add_source(surveyor, RELATION_CACHE, oid);
	else
		surveyor_add_source(surveyor, cache, GetSysCacheHashValue1(cache, ObjectIdGetDatum(oid)));

	if (row == NULL)
		return 0;
	digest = read(surveyor, row, NULL);
	ReleaseSysCache(row);
	return digest;
}

uint64
mix_varlena(uint64 hash, int cache, HeapTuple row, AttrNumber column)
{
	bool isnull;
	Datum value = SysCacheGetAttr(cache, row, column, &isnull);
	struct varlena *plain = isnull ? NULL : PG_DETOAST_DATUM_PACKED(value);

	return isnull ? mix(hash, 0) : mix_bytes(hash, VARDATA_ANY(plain), VARSIZE_ANY_EXHDR(plain));
}

/* Follow a pg_node_tree, and return its hash. */
uint64
read_tree(Surveyor *surveyor, Datum value, bool isnull)
{
	char *tree = isnull ? NULL : TextDatumGetCString(value);

	if (tree == NULL)
		return 0;
	references_in_tree(stringToNode(tree), &surveyor->sink);
	return mix_string(0, tree);
}

uint64
read_tree_column(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor, AttrNumber column)
{
	bool isnull;
	Datum value = heap_getattr(row, column, descriptor, &isnull);

	return read_tree(surveyor, value, isnull);
}
