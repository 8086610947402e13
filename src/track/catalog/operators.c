/*
 * operators.c
 *	  Operators, casts and the like, which code uses without naming them.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_cast.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_opclass.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_ts_config.h"
#include "catalog/pg_ts_config_map.h"
#include "catalog/pg_ts_dict.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "track/catalog/digests.h"
#include "track/catalog/operators.h"

/* The catalogs of ROOT_OPERATORS change rarely and are slow to read, so we keep the result. */
static bool operators_known;
static uint64 operator_changes;
static uint64 operators_digest;
static List *operator_functions;

/* A row that initdb did not make, in a catalog whose first column is an OID. */
static uint64
read_added_row(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	return *(Oid *) GETSTRUCT(row) >= FirstNormalObjectId ? whole_row(surveyor, row, descriptor)
														  : 0;
}

/* A function that is not written in C can be replaced, and can read tables and settings. */
static void
keep_operator_function(Oid function)
{
	HeapTuple row = function >= FirstNormalObjectId ? SearchSysCache1(PROCOID, function) : NULL;
	MemoryContext context;
	Oid language;

	if (row == NULL)
		return;
	language = ((Form_pg_proc) GETSTRUCT(row))->prolang;
	ReleaseSysCache(row);
	if (language == ClanguageId || language == INTERNALlanguageId)
		return;

	context = MemoryContextSwitchTo(TopMemoryContext);
	operator_functions = lappend_oid(operator_functions, function);
	MemoryContextSwitchTo(context);
}

static uint64
read_operator(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	keep_operator_function(((Form_pg_operator) GETSTRUCT(row))->oprcode);
	return read_added_row(surveyor, row, descriptor);
}

static uint64
read_cast(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	keep_operator_function(((Form_pg_cast) GETSTRUCT(row))->castfunc);
	return read_added_row(surveyor, row, descriptor);
}

uint64
read_operators(Surveyor *surveyor)
{
	static const struct
	{
		Oid catalog;
		RowReader read;
	} sources[] = {{OperatorRelationId, read_operator},		  {CastRelationId, read_cast},
				   {OperatorClassRelationId, read_added_row}, {CollationRelationId, read_added_row},
				   {TSConfigRelationId, whole_row},			  {TSConfigMapRelationId, whole_row},
				   {TSDictionaryRelationId, whole_row}};
	static uint64 changes_at_start;
	ListCell *cell;

	if (!operators_known || changes_at_start != operator_changes)
	{
		operators_known = false;
		changes_at_start = operator_changes;
		list_free(operator_functions);
		operator_functions = NIL;
		operators_digest = 0;
		for (size_t i = 0; i < lengthof(sources); i++)
			operators_digest +=
				read_rows(surveyor, sources[i].catalog, InvalidOid, 1, InvalidOid, sources[i].read);
		operators_known = true;
	}
	foreach (cell, operator_functions)
		surveyor_reach(surveyor, ROOT_FUNCTION, lfirst_oid(cell));
	return operators_digest;
}

static void
operators_changed(Datum arg, int cache, uint32 hash)
{
	operator_changes++;
}

void
operators_init(void)
{
	static const int caches[] = {OPEROID,	  CASTSOURCETARGET, CLAOID,	   COLLOID,
								 TSCONFIGOID, TSCONFIGMAP,		TSDICTOID, PROCOID};

	for (size_t i = 0; i < lengthof(caches); i++)
		CacheRegisterSyscacheCallback(caches[i], operators_changed, (Datum) 0);
}
