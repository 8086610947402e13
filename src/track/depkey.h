/*
 * depkey.h
 *	  Dependency keys: 64-bit names for everything that an entry can depend on.
 */
#ifndef ASHMEMO_DEPKEY_H
#define ASHMEMO_DEPKEY_H

#include "access/attnum.h"
#include "catalog/pg_attribute.h"
#include "fmgr.h"

typedef uint64 DepKey;

/* A key's two low bits.  All but DEP_DATA are logged by a user's invalidation. */
typedef enum DepKind
{
	DEP_DATA,
	DEP_MANUAL,
	DEP_TAG,
	DEP_CLEARED
} DepKind;

#define DEP_KIND_BITS 2

/*
 * The keys of one function's calls, or of one table's records, are a family:
 * DEP_MANUAL keys that have the next bit set, and agree in their upper bits.
 */
#define DEP_FAMILY_BIT ((DepKey) 1 << DEP_KIND_BITS)
#define DEP_FAMILY_SHIFT 40
#define DEP_MEMBER_MASK (((DepKey) 1 << DEP_FAMILY_SHIFT) - (DEP_FAMILY_BIT << 1))

/*
 * One thing that writers report of a table.  Watches are stored, in the
 * triggers' arguments and in ashmemo.watches.
 *
 *	{0, 0}			the rows that come and go
 *	{c, LOGGED}		a column's values, in those rows and when they change
 *	{c, 0}			that too, and the filter hears of each value: a key column
 *	{c, order}		for folds: each stream's lowest position in the column "order"
 */
typedef struct Watch
{
	AttrNumber column;
	AttrNumber order;
} Watch;

#define WATCH_LOGGED (-1)

/* With WATCH_LOGGED, two more columns: all of them, and one that each UPDATE changes. */
#define EVERY_COLUMN 0
#define ROW_VERSION (-1)

#define WATCH_ROWS ((Watch){0, 0})
#define WATCH_COLUMN(column) ((Watch){(column), WATCH_LOGGED})
#define WATCH_KEY(column) ((Watch){(column), 0})

/* Whose stored values a tag's key reaches.  A role's OID stands for that role's. */
#define TAG_COMMON InvalidOid
#define TAG_EVERY_ROLE OID_MAX

typedef struct KeySet
{
	DepKey *keys;
	int count;
	int capacity;
} KeySet;

extern DepKey depkey_all_rows(Oid relation, Watch watch);
extern DepKey depkey_stream(Oid relation, Watch watch, uint64 value_hash);
extern DepKey depkey_table(Oid relation);
extern DepKey depkey_value(Oid relation, AttrNumber column, uint32 value_hash);
extern DepKey depkey_any_value(Oid relation);
extern DepKey depkey_calculation(Oid catalog, Oid object);
extern DepKey depkey_call(Oid function, uint64 arguments_hash);
extern DepKey depkey_resource(Oid table);
extern DepKey depkey_record(Oid relation, uint64 primary_key_hash);
extern DepKey depkey_named(uint64 key_hash);
extern DepKey depkey_named_value(uint64 key_hash);
extern DepKey depkey_any_named_value(void);
extern DepKey depkey_tag(const char *tag, Oid whose);
extern DepKey depkey_cache(const char *cache);
extern DepKey depkey_any_invalidation(void);

extern int64 position_mark(Oid type, Datum value);

extern void keyset_add(KeySet *set, DepKey key, MemoryContext memory);
extern void keyset_compact(KeySet *set);
extern void keyset_merge_families(KeySet *set, int most);
extern bool keyset_contains(const KeySet *set, DepKey key);

static inline DepKind
depkey_kind(DepKey key)
{
	return (DepKind) (key & ((1 << DEP_KIND_BITS) - 1));
}

/* The key that is logged with each of a family's.  Any other key is its own. */
static inline DepKey
depkey_family(DepKey key)
{
	bool is_member = depkey_kind(key) == DEP_MANUAL && (key & DEP_FAMILY_BIT) != 0;

	return is_member ? key & ~DEP_MEMBER_MASK : key;
}

static inline bool
watch_is_stream(Watch watch)
{
	return watch.order > 0;
}

static inline bool
watch_is_key(Watch watch)
{
	return watch.column > 0 && watch.order == 0;
}

static inline bool
watch_equals(Watch a, Watch b)
{
	return a.column == b.column && a.order == b.order;
}

#endif
