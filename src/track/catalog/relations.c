/*
 * relations.c
 *	  What in a relation's definition can change a result.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "catalog/pg_attrdef.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_index.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_policy.h"
#include "catalog/pg_rewrite.h"
#include "partitioning/partbounds.h"
#include "partitioning/partdesc.h"
#include "rewrite/rewriteSupport.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "base/digest.h"
#include "base/generation.h"
#include "track/catalog/foreign.h"
#include "track/catalog/plans.h"
#include "track/catalog/relations.h"
#include "track/write/watch.h"

uint64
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
	digest = mix_varlena(digest, ATTNUM, row, Anum_pg_attribute_attfdwoptions);
	return mix_varlena(digest, ATTNUM, row, Anum_pg_attribute_attacl);
}

/* A virtual generated column is computed when it is read. */
static uint64
read_default(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_attrdef form = (Form_pg_attrdef) GETSTRUCT(row);
	HeapTuple column =
		SearchSysCache2(ATTNUM, ObjectIdGetDatum(form->adrelid), Int16GetDatum(form->adnum));
	bool is_virtual;

	if (column == NULL)
		return 0;
	is_virtual = ((Form_pg_attribute) GETSTRUCT(column))->attgenerated == 'v';
	ReleaseSysCache(column);
	return is_virtual ? read_tree_column(surveyor, row, descriptor, Anum_pg_attrdef_adbin) : 0;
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
	surveyor_add_source(surveyor, RELATION_CACHE, form->inhparent);
	surveyor_reach(surveyor, ROOT_RELATION, form->inhrelid);
	return whole_row(surveyor, row, descriptor);
}

static uint64
read_descendants(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Oid child = ((Form_pg_inherits) GETSTRUCT(row))->inhrelid;

	if (get_rel_relkind(child) == RELKIND_PARTITIONED_TABLE)
		surveyor_reach(surveyor, ROOT_PARTITIONS, child);
	return read_child(surveyor, row, descriptor);
}

/* All partitions of a table, at any depth. */
uint64
read_partitions(Surveyor *surveyor, Oid table)
{
	surveyor_add_source(surveyor, RELATION_CACHE, table);
	return read_rows(surveyor, InheritsRelationId, InheritsParentIndexId,
					 Anum_pg_inherits_inhparent, table, read_descendants);
}

/* One partition, and the table that it belongs to. */
uint64
read_attachment(Surveyor *surveyor, Oid partition)
{
	surveyor_add_source(surveyor, RELATION_CACHE, partition);
	return read_rows(surveyor, InheritsRelationId, InheritsRelidSeqnoIndexId,
					 Anum_pg_inherits_inhrelid, partition, read_child);
}

/* The next partition in one direction, or InvalidOid. */
static Oid
neighbour_of(PartitionDesc partitions, Oid partition, int step)
{
	const PartitionBoundInfoData *bounds = partitions->boundinfo;
	Oid last = InvalidOid;

	/* Towards the partition, from that end. */
	for (int n = 0; n < bounds->nindexes; n++)
	{
		int index = bounds->indexes[step < 0 ? n : bounds->nindexes - 1 - n];

		if (index >= 0 && partitions->oids[index] == partition)
			break;
		if (index >= 0)
			last = partitions->oids[index];
	}
	return last;
}

static uint64
read_parent(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	return ((Form_pg_inherits) GETSTRUCT(row))->inhparent;
}

/* What lies beyond a gap beside a partition, and the default partition, which would fill that. */
uint64
read_neighbour(Surveyor *surveyor, Oid partition, int step)
{
	Oid parent = get_rel_relispartition(partition)
					 ? (Oid) read_rows(surveyor, InheritsRelationId, InheritsRelidSeqnoIndexId,
									   Anum_pg_inherits_inhrelid, partition, read_parent)
					 : InvalidOid;
	Relation table = NULL;
	PartitionDesc partitions;
	Oid next = InvalidOid;
	Oid fallback = InvalidOid;

	surveyor_reach(surveyor, ROOT_PARTITION, partition);
	if (OidIsValid(parent) && ConditionalLockRelationOid(parent, AccessShareLock))
	{
		surveyor_add_source(surveyor, RELATION_CACHE, parent);
		table = try_relation_open(parent, NoLock);
		partitions = table != NULL && table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE
						 ? RelationGetPartitionDesc(table, false)
						 : NULL;
		if (partitions != NULL && partitions->nparts > 0)
		{
			next = neighbour_of(partitions, partition, step);
			fallback = get_default_oid_from_partdesc(partitions);
		}
		if (table != NULL)
			relation_close(table, NoLock);
		UnlockRelationOid(parent, AccessShareLock);
	}

	if (table == NULL)
	{
		surveyor->survey.refusal = "a partitioned table is being altered";
		surveyor->survey.fleeting = true;
		generation_end(); /* no message tells of a lock's release */
		return 0;
	}
	if (OidIsValid(next))
		surveyor_reach(surveyor, ROOT_PARTITION, next);
	return mix(mix(parent, next), fallback);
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

uint64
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

	/* Cached views name an empty materialized view of ours, which nothing reads. */
	if (noun != NULL && form->relkind != RELKIND_MATVIEW)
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
	if (form->relkind == RELKIND_FOREIGN_TABLE)
		digest += read_object(surveyor, FOREIGNTABLEREL, oid, read_foreign_table);

	/* Which partitions matter is known only once a query runs. */
	if (form->relhassubclass && form->relkind != RELKIND_PARTITIONED_TABLE)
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
	Form_pg_class form = (Form_pg_class) GETSTRUCT(row);

	/* A concurrent refresh keeps the file, but every refresh updates this row. */
	return form->relkind == RELKIND_MATVIEW
			   ? mix(form->relfilenode, HeapTupleHeaderGetRawXmin(row->t_data))
			   : form->relfilenode;
}

/* The digest of a ROOT_READ. */
uint64
read_watched_storage(Surveyor *surveyor, Root root)
{
	bool active = watch_is_active(root.oid, root_watch(root));

	/* Nobody who has since seen the watch begin may put this digest into a proof. */
	surveyor->survey.fleeting |= !active;
	return mix(read_object(surveyor, RELOID, root.oid, read_storage), active);
}
