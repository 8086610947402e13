/*
 * schema.h
 *	  Where this database keeps the extension's objects.
 */
#ifndef ASHMEMO_SCHEMA_H
#define ASHMEMO_SCHEMA_H

#include "utils/rel.h"

#define ASHMEMO_NAME "ashmemo"

typedef struct Schema
{
	Oid extension;
	Oid api_namespace;		/* holds memo_* */
	Oid internal_namespace; /* "ashmemo" */
	Oid owner;
	Oid installation;
	Oid entries;
	Oid changes;
	Oid changed_rows;
	Oid caches;
	Oid observers;
	Oid track_write; /* the function of our triggers */

	/* Differs between any two installations in which xids or OIDs mean different things. */
	uint64 epoch;
} Schema;

extern void schema_init(void);
extern const Schema *schema_find(void);
extern const Schema *schema_get(void);
extern Oid schema_function(Oid namespace, const char *name);
extern bool schema_is_uncommitted(void);

/* Make rd_indexlist and rd_pkindex valid.  An administrator may reindex our tables at any time. */
static inline void
table_load_indexes(Relation table)
{
	if (unlikely(!table->rd_indexvalid))
		list_free(RelationGetIndexList(table));
}

/* Between installing the library and ALTER EXTENSION UPDATE, the catalog is still that of 0.1. */
static inline bool
schema_is_outdated(const Schema *schema)
{
	return !OidIsValid(schema->changed_rows);
}

#endif
