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
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "base/generation.h"
#include "track/catalog/digests.h"
#include "track/catalog/operators.h"

/* An operator or a cast whose function is a user's, and is not both compiled and IMMUTABLE. */
typedef struct Unnamed
{
	Oid function;
	bool compiled;
	NameData symbol; /* empty for a cast */
	Oid source;
	Oid target;
} Unnamed;

/* The catalogs of ROOT_OPERATORS change rarely and are slow to read, so we keep the result. */
static bool operators_known;
static uint64 operator_changes;
static uint64 operators_digest;
static List *unnamed;

/* A row that initdb did not make, in a catalog whose first column is an OID. */
static uint64
read_added_row(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	return *(Oid *) GETSTRUCT(row) >= FirstNormalObjectId ? whole_row(surveyor, row, descriptor)
														  : 0;
}

static void
keep_unnamed(Unnamed use)
{
	HeapTuple row =
		use.function >= FirstNormalObjectId ? SearchSysCache1(PROCOID, use.function) : NULL;
	MemoryContext context;
	Form_pg_proc form;

	if (row == NULL)
		return;
	form = (Form_pg_proc) GETSTRUCT(row);
	use.compiled = form->prolang == ClanguageId || form->prolang == INTERNALlanguageId;

	context = MemoryContextSwitchTo(TopMemoryContext);
	if (!use.compiled || form->provolatile != PROVOLATILE_IMMUTABLE)
		unnamed = lappend(unnamed, memcpy(palloc(sizeof(Unnamed)), &use, sizeof(Unnamed)));
	MemoryContextSwitchTo(context);
	ReleaseSysCache(row);
}

static uint64
read_operator(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_operator form = (Form_pg_operator) GETSTRUCT(row);

	keep_unnamed((Unnamed){.function = form->oprcode, .symbol = form->oprname});
	return read_added_row(surveyor, row, descriptor);
}

static uint64
read_cast(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_cast form = (Form_pg_cast) GETSTRUCT(row);

	keep_unnamed((Unnamed){
		.function = form->castfunc, .source = form->castsource, .target = form->casttarget});
	return read_added_row(surveyor, row, descriptor);
}

static void
load_operators(Surveyor *surveyor)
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

	if (!operators_known || changes_at_start != operator_changes)
	{
		operators_known = false;
		changes_at_start = operator_changes;
		list_free_deep(unnamed);
		unnamed = NIL;
		operators_digest = 0;
		for (size_t i = 0; i < lengthof(sources); i++)
			operators_digest +=
				read_rows(surveyor, sources[i].catalog, InvalidOid, 0, InvalidOid, sources[i].read);
		operators_known = true;
	}
}

/* A function that is not written in C can be replaced, and can read tables and settings. */
uint64
read_operators(Surveyor *surveyor)
{
	ListCell *cell;

	load_operators(surveyor);
	foreach (cell, unnamed)
	{
		Unnamed *use = lfirst(cell);

		if (!use->compiled)
			surveyor_reach(surveyor, ROOT_FUNCTION, use->function);
	}
	return operators_digest;
}

/* Reach, for their hazards, the operators that a text spells and casts between built-in types. */
void
operators_follow_text(Surveyor *surveyor, const char *text)
{
	ListCell *cell;

	load_operators(surveyor);
	foreach (cell, unnamed)
	{
		Unnamed *use = lfirst(cell);

		if (OidIsValid(use->source) ? Max(use->source, use->target) < FirstNormalObjectId
									: strstr(text, NameStr(use->symbol)) != NULL)
			surveyor_reach(surveyor, ROOT_FUNCTION, use->function);
	}
}

/* Likewise the casts to and from a user's type. */
void
operators_follow_type(Surveyor *surveyor, Oid type)
{
	ListCell *cell;

	load_operators(surveyor);
	foreach (cell, unnamed)
	{
		Unnamed *use = lfirst(cell);

		if (use->source == type || use->target == type)
			surveyor_reach(surveyor, ROOT_FUNCTION, use->function);
	}
}

static void
catalog_changed(int cache, uint32 id)
{
	static const int caches[] = {OPEROID,	  CASTSOURCETARGET, CLAOID,	   COLLOID,
								 TSCONFIGOID, TSCONFIGMAP,		TSDICTOID, PROCOID};

	for (size_t i = 0; i < lengthof(caches); i++)
		operator_changes += cache == caches[i];
}

void
operators_init(void)
{
	generation_listen(catalog_changed);
}
