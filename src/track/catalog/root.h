/*
 * root.h
 *	  The catalog objects that an entry names.  What they lead to is found by survey.c.
 */
#ifndef ASHMEMO_ROOT_H
#define ASHMEMO_ROOT_H

#include "track/depkey.h"

/* Stored in entries: add to the end of both lists only. */
typedef enum RootKind
{
	ROOT_FUNCTION,
	ROOT_RELATION,
	ROOT_TYPE,
	ROOT_ROLE, /* InvalidOid: all roles */
	ROOT_READ, /* a table's storage, and the watch that covers what was read from it */
	ROOT_NAMESPACE,
	ROOT_COLUMNS,	 /* a relation as a row type only */
	ROOT_OPERATORS,	 /* operators, casts and the like, which are used without being named */
	ROOT_CONSTRUCT,	 /* the OID is a Construct */
	ROOT_SERVER,	 /* a foreign server, with its wrapper and user mappings */
	ROOT_PARTITIONS, /* all that a partitioned table has, to which ROOT_RELATION does not lead */
	ROOT_PARTITION,	 /* one of them, and its being attached */
	ROOT_BELOW,		 /* which partition comes before this one in a table of ranges */
	ROOT_ABOVE		 /* ... or after it */
} RootKind;

/* A piece of SQL that is no function, but reads more than its operands.  Stored likewise. */
typedef enum Construct
{
	CONSTRUCT_OBJECT_NAME, /* a value of regclass or its kin */
	CONSTRUCT_LITERAL_NOW,
	CONSTRUCT_CURRENT_TIMESTAMP,
	CONSTRUCT_CURRENT_TIME,
	CONSTRUCT_LOCALTIMESTAMP,
	CONSTRUCT_LOCALTIME,
	CONSTRUCT_CURRENT_CATALOG,
	CONSTRUCT_SYSTEM_USER,
	CONSTRUCT_TABLESAMPLE,
	CONSTRUCT_XMAX,
	CONSTRUCT_CMIN,
	CONSTRUCT_CMAX
} Construct;

#define CONSTRUCT_COUNT (CONSTRUCT_CMAX + 1)

typedef struct Root
{
	Oid oid;
	uint32 kind : 8;
	uint32 column : 12; /* this and the next: for a ROOT_READ of a stream */
	uint32 order : 12;
} Root;

static inline Root
root_of(RootKind kind, Oid oid)
{
	return (Root){.oid = oid, .kind = kind};
}

static inline Watch
root_watch(Root root)
{
	return (Watch){(AttrNumber) root.column, (AttrNumber) root.order};
}

static inline bool
root_equals(Root a, Root b)
{
	return memcmp(&a, &b, sizeof(Root)) == 0;
}

/* A number that differs between any two roots that mean different things. */
static inline uint64
root_id(Root root)
{
	return ((uint64) root.oid << 32) | ((uint64) root.kind << 24) | ((uint64) root.column << 12) |
		   root.order;
}

#endif
