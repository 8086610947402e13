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
#include "access/table.h"
#include "catalog/pg_aggregate.h"
#include "catalog/pg_attrdef.h"
#include "catalog/pg_auth_members.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_cast.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_database.h"
#include "catalog/pg_enum.h"
#include "catalog/pg_index.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_opclass.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_policy.h"
#include "catalog/pg_rewrite.h"
#include "catalog/pg_ts_config.h"
#include "catalog/pg_ts_config_map.h"
#include "catalog/pg_ts_dict.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "rewrite/rewriteSupport.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "base/digest.h"
#include "track/catalog/plans.h"
#include "track/catalog/survey_internal.h"
#include "track/write/watch.h"

/* Returns one row's share of a digest. */
typedef uint64 (*RowReader)(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor);

/* The catalogs of ROOT_OPERATORS change rarely and are slow to read, so we keep the result. */
static bool operators_known;
static uint64 operator_changes;
static uint64 operators_digest;
static List *operator_functions;

static uint64
whole_row(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	return mix_bytes(0, GETSTRUCT(row), row->t_len - row->t_data->t_hoff);
}

/* Sum over a catalog's rows with this OID in a column.  Without an index, over all its rows. */
static uint64
read_rows(Surveyor *surveyor, Oid catalog, Oid index, AttrNumber column, Oid oid, RowReader read)
{
	Relation table = table_open(catalog, AccessShareLock);
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;
	uint64 sum = 0;

	ScanKeyInit(&key, column, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(oid));
	scan = systable_beginscan(table, index, OidIsValid(index), NULL, OidIsValid(index), &key);
	while ((row = systable_getnext(scan)) != NULL)
		sum += read(surveyor, row, RelationGetDescr(table));
	systable_endscan(scan);
	table_close(table, AccessShareLock);
	return sum;
}

/* Sum over the rows of a syscache that have this OID as their first key. */
static uint64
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
static uint64
read_object(Surveyor *surveyor, int cache, Oid oid, RowReader read)
{
	HeapTuple row = SearchSysCache1(cache, ObjectIdGetDatum(oid));
	uint64 digest;

	if (row == NULL)
		return 0;
	digest = read(surveyor, row, NULL);
	ReleaseSysCache(row);
	return digest;
}

static uint64
mix_varlena(uint64 hash, int cache, HeapTuple row, AttrNumber column)
{
	bool isnull;
	Datum value = SysCacheGetAttr(cache, row, column, &isnull);
	struct varlena *plain = isnull ? NULL : PG_DETOAST_DATUM_PACKED(value);

	return isnull ? mix(hash, 0) : mix_bytes(hash, VARDATA_ANY(plain), VARSIZE_ANY_EXHDR(plain));
}

/* Follow a pg_node_tree, and return its hash. */
static uint64
read_tree(Surveyor *surveyor, Datum value, bool isnull)
{
	char *tree = isnull ? NULL : TextDatumGetCString(value);

	if (tree == NULL)
		return 0;
	references_in_tree(stringToNode(tree), &surveyor->sink);
	return mix_string(0, tree);
}

static uint64
read_tree_column(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor, AttrNumber column)
{
	bool isnull;
	Datum value = heap_getattr(row, column, descriptor, &isnull);

	return read_tree(surveyor, value, isnull);
}

static void
reach_name(Surveyor *surveyor, const NameData *name, Oid namespace)
{
	surveyor_mention(surveyor, NameStr(*name));
	surveyor_reach(surveyor, ROOT_NAMESPACE, namespace);
}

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

static void
follow_function_code(Surveyor *surveyor, HeapTuple row)
{
	static const AttrNumber trees[] = {Anum_pg_proc_prosqlbody, Anum_pg_proc_proargdefaults};
	bool isnull;
	Datum value = SysCacheGetAttr(PROCOID, row, Anum_pg_proc_prosrc, &isnull);

	references_in_text(TextDatumGetCString(value), &surveyor->sink);
	for (size_t i = 0; i < lengthof(trees); i++)
	{
		value = SysCacheGetAttr(PROCOID, row, trees[i], &isnull);
		(void) read_tree(surveyor, value, isnull);
	}

	/* For the schemas in SET search_path. */
	value = SysCacheGetAttr(PROCOID, row, Anum_pg_proc_proconfig, &isnull);
	if (!isnull)
	{
		ArrayIterator items = array_create_iterator(DatumGetArrayTypeP(value), 0, NULL);

		while (array_iterate(items, &value, &isnull))
			if (!isnull)
				references_in_text(TextDatumGetCString(value), &surveyor->sink);
	}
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

	follow_function_code(surveyor, row);
	follow_function_types(surveyor, row);
	if (form->prosecdef)
	{
		/* The owner's name may be a schema's too, through "$user". */
		surveyor_reach(surveyor, ROOT_ROLE, form->proowner);
		surveyor_mention(surveyor, GetUserNameFromId(form->proowner, false));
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
read_column(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_attribute form = (Form_pg_attribute) GETSTRUCT(row);
	uint64 traits[] = {form->attnum,	 form->atttypid,	 (uint32) form->atttypmod,
					   form->attnotnull, form->attcollation, (uint8) form->attgenerated};
	uint64 digest = mix_string(mix_bytes(0, traits, sizeof(traits)), NameStr(form->attname));

	if (form->attnum > 0 && !form->attisdropped)
		surveyor_reach(surveyor, ROOT_TYPE, form->atttypid);

	/* Recent servers keep a version among the options, and refuse a row value of an older one. */
	digest = mix_varlena(digest, ATTNUM, row, Anum_pg_attribute_attoptions);
	return mix_varlena(digest, ATTNUM, row, Anum_pg_attribute_attacl);
}

/* A virtual generated column is computed when it is read. */
static uint64
read_default(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_attrdef form = (Form_pg_attrdef) GETSTRUCT(row);

	if (get_attgenerated(form->adrelid, form->adnum) != 'v')
		return 0;
	return read_tree_column(surveyor, row, descriptor, Anum_pg_attrdef_adbin);
}

static uint64
read_policy(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	return mix(whole_row(surveyor, row, descriptor),
			   read_tree_column(surveyor, row, descriptor, Anum_pg_policy_polqual));
}

/* The planner leaves out a child that its constraints rule out, and a join that a key does. */
static uint64
read_table_constraint(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_constraint form = (Form_pg_constraint) GETSTRUCT(row);

	return form->contype == CONSTRAINT_CHECK ? mix(0, form->oid) : 0;
}

static uint64
read_index(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_index form = (Form_pg_index) GETSTRUCT(row);

	return form->indisunique && form->indisvalid ? mix(0, form->indexrelid) : 0;
}

static uint64
read_child(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_inherits form = (Form_pg_inherits) GETSTRUCT(row);

	/* Whether such a partition belongs to its table depends on the snapshot. */
	if (form->inhdetachpending)
		surveyor->survey.unwatchable = "a partition is being detached";
	surveyor_reach(surveyor, ROOT_RELATION, form->inhrelid);
	return whole_row(surveyor, row, descriptor);
}

static uint64
read_view_query(Surveyor *surveyor, Oid view)
{
	HeapTuple row =
		SearchSysCache2(RULERELNAME, ObjectIdGetDatum(view), CStringGetDatum(ViewSelectRuleName));
	bool isnull;
	Datum action;
	uint64 digest;

	if (row == NULL)
		return 0;
	action = SysCacheGetAttr(RULERELNAME, row, Anum_pg_rewrite_ev_action, &isnull);
	digest = read_tree(surveyor, action, isnull);
	ReleaseSysCache(row);
	return digest;
}

static uint64
read_relation(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_class form = (Form_pg_class) GETSTRUCT(row);
	Oid oid = form->oid;
	uint64 traits[] = {form->relnamespace,		  form->relowner,
					   (uint8) form->relkind,	  form->relrowsecurity,
					   form->relforcerowsecurity, (uint8) form->relpersistence};
	uint64 digest = mix_string(mix_bytes(0, traits, sizeof(traits)), NameStr(form->relname));
	const char *noun = relation_unwatchable(oid);

	if (form->relkind == RELKIND_INDEX || form->relkind == RELKIND_PARTITIONED_INDEX)
		return 0;
	if (noun != NULL)
		surveyor->survey.doubt = psprintf("%s %s", noun, quote_identifier(NameStr(form->relname)));

	if ((form->relkind == RELKIND_VIEW || form->relhassubclass) && relation_is_unsettled(oid))
		surveyor->unsettled = pstrdup(NameStr(form->relname));

	reach_name(surveyor, &form->relname, form->relnamespace);
	surveyor_reach(surveyor, ROOT_COLUMNS, oid);
	digest = mix_varlena(digest, RELOID, row, Anum_pg_class_relacl);
	if (form->relkind == RELKIND_VIEW)
	{
		surveyor_reach(surveyor, ROOT_ROLE, form->relowner);
		digest = mix_varlena(digest, RELOID, row, Anum_pg_class_reloptions);
		return mix(digest, read_view_query(surveyor, oid));
	}

	digest = mix_varlena(digest, RELOID, row, Anum_pg_class_relpartbound);
	if (form->relrowsecurity)
		digest += read_rows(surveyor, PolicyRelationId, PolicyPolrelidPolnameIndexId,
							Anum_pg_policy_polrelid, oid, read_policy);
	if (form->relchecks > 0)
		digest += read_rows(surveyor, ConstraintRelationId, ConstraintRelidTypidNameIndexId,
							Anum_pg_constraint_conrelid, oid, read_table_constraint);
	if (form->relhassubclass)
		digest += read_rows(surveyor, InheritsRelationId, InheritsParentIndexId,
							Anum_pg_inherits_inhparent, oid, read_child);
	return digest +
		   read_rows(surveyor, IndexRelationId, IndexIndrelidIndexId, Anum_pg_index_indrelid, oid,
					 read_index) +
		   read_rows(surveyor, AttrDefaultRelationId, AttrDefaultIndexId, Anum_pg_attrdef_adrelid,
					 oid, read_default);
}

static uint64
read_storage(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	return ((Form_pg_class) GETSTRUCT(row))->relfilenode;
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

static uint64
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
definitions_init(void)
{
	static const int caches[] = {OPEROID,	  CASTSOURCETARGET, CLAOID,	   COLLOID,
								 TSCONFIGOID, TSCONFIGMAP,		TSDICTOID, PROCOID};

	for (size_t i = 0; i < lengthof(caches); i++)
		CacheRegisterSyscacheCallback(caches[i], operators_changed, (Datum) 0);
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
			return oid < FirstNormalObjectId ? 0 : read_object(surveyor, TYPEOID, oid, read_type);
		case ROOT_ROLE:
			if (!OidIsValid(oid))
				return read_rows(surveyor, AuthIdRelationId, InvalidOid, 1, InvalidOid, reach_role);
			return read_object(surveyor, AUTHOID, oid, read_role);
		case ROOT_READ:
			return mix(read_object(surveyor, RELOID, oid, read_storage),
					   watch_is_active(oid, root_watch(root)));
		case ROOT_NAMESPACE:
			return read_object(surveyor, NAMESPACEOID, oid, whole_row);
		case ROOT_COLUMNS:
			return read_cached_rows(surveyor, ATTNUM, oid, read_column);
		case ROOT_OPERATORS:
			return read_operators(surveyor);
	}
	return 0;
}
