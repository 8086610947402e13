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

/* What writers report of a table: that it changed at all, or the values in one column. */
typedef struct Watch
{
	AttrNumber column; /* 0: the whole table */
	AttrNumber order;  /* for folds: report this column's lowest value too */
} Watch;

#define WHOLE_TABLE ((Watch){0, 0})

/* Whose stored values a tag's key reaches.  A role's OID stands for that role's. */
#define TAG_COMMON InvalidOid
#define TAG_EVERY_ROLE OID_MAX

/* Hashes values so that those equal to a column's value get its hash. */
typedef struct ValueHasher
{
	FmgrInfo *function;
	Oid collation;
	bool extended;
} ValueHasher;

typedef struct KeySet
{
	DepKey *keys;
	int count;
	int capacity;
} KeySet;

extern DepKey depkey_all_rows(Oid relation, Watch watch);
extern DepKey depkey_rows(Oid relation, Watch watch, uint64 value_hash);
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

extern bool hasher_for_type(ValueHasher *hasher, Oid type, Oid collation);
extern bool hasher_for_operand(ValueHasher *hasher, Form_pg_attribute column, Oid operator,
							   bool column_on_left, Oid collation);
extern uint64 hasher_hash(const ValueHasher *hasher, Datum value);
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
watch_equals(Watch a, Watch b)
{
	return a.column == b.column && a.order == b.order;
}

#endif
