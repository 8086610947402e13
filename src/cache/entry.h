/*
 * entry.h
 *	  An entry as one flat piece of memory.
 */
#ifndef ASHMEMO_ENTRY_H
#define ASHMEMO_ENTRY_H

#include "datatype/timestamp.h"
#include "lib/stringinfo.h"
#include "port/pg_crc32c.h"

#include "base/digest.h"
#include "track/proof.h"

/*
 * In the table a value comes behind its row's hash.  Otherwise a role that may read
 * the table could find it out, by comparing it as a record image with its own.
 */
#define VALUE_OFFSET 8

/* About how much of an entry a hit on a small value reads. */
#define USUAL_HIT_BYTES 256

typedef enum EntryKind
{
	ENTRY_CALL = 'c',  /* computed, and keyed by the call */
	ENTRY_PAGES = 'p', /* likewise, with a value that is read a block at a time */
	ENTRY_NAMED = 'k', /* computed, under a key of the user's choice */
	ENTRY_STORED = 's' /* given to memo_set; the value is text */
} EntryKind;

/* What people see of an entry. */
typedef struct EntryInfo
{
	const char *cache;
	const char *calculation;
	const char *resource; /* may be empty */
	const char *primary_key;
	List *tags;
} EntryInfo;

/* The key, the value, the proof and the EntryInfo follow: first what a hit reads. */
typedef struct Entry
{
	TimestampTz inserted_at; /* also tells two entries of one key apart */
	TimestampTz expires_at;
	uint32 size;
	uint32 key_size;
	uint32 value_size;
	uint32 cost_us; /* what the computation took */
	Oid database;
	Oid role;
	Oid value_type;
	char kind;
	bool value_in_table; /* the value is in the table only */
	uint8 implied;		 /* a bit for each of EntryInfo's first strings that is left out */
} Entry;

/* Entries, by the hashes of their keys. */
typedef struct Hashes
{
	uint64 *items;
	int64 count;
	int64 capacity;
} Hashes;

extern void hashes_add(Hashes *hashes, uint64 hash, MemoryContext memory);

extern Entry *entry_build(const Entry *head, const Proof *proof, const char *key, const char *value,
						  const EntryInfo *info);
extern Entry *entry_without_value(const Entry *entry);
extern EntryInfo entry_info(const Entry *entry);

extern pg_crc32c checksum_of(const void *data, Size size);
extern void block_pack(StringInfo into, const char *data, Size size);
extern char *block_unpack(const char *block, Size block_size, Size *size);

/* A key of a user's choice gets a strong hash, since a collision could lose a stored value. */
static inline uint64
key_hash(EntryKind kind, const char *key, Size size)
{
	if (kind == ENTRY_NAMED || kind == ENTRY_STORED)
		return digest_of(key, size).words[0];
	return quick_hash(key, size);
}

/* appendBinaryStringInfo() without the calls, and without the closing zero byte. */
static inline void
append_bytes(StringInfo into, const void *data, int size)
{
	if (unlikely(size >= into->maxlen - into->len))
		enlargeStringInfo(into, size);
	memcpy(into->data + into->len, data, size);
	into->len += size;
}

/* Append a string with its zero byte. */
static inline void
append_string(StringInfo into, const char *string)
{
	appendBinaryStringInfo(into, string, (int) strlen(string) + 1);
}

/* Each part says where the next begins, so a hit would wait for one cache line after the other. */
static inline void
entry_prefetch(const Entry *entry)
{
#ifdef __GNUC__
	for (int offset = 0; offset < USUAL_HIT_BYTES; offset += 64)
		__builtin_prefetch((const char *) entry + offset);
#endif
}

static inline const char *
entry_key(const Entry *entry)
{
	return (const char *) (entry + 1);
}

static inline const char *
entry_value(const Entry *entry)
{
	return entry_key(entry) + MAXALIGN(entry->key_size);
}

static inline const Proof *
entry_proof(const Entry *entry)
{
	return (const Proof *) (entry_value(entry) + MAXALIGN(entry->value_size));
}

static inline bool
entry_has_key(const Entry *entry, const StringInfoData *key)
{
	return entry->key_size == (uint32) key->len &&
		   memcmp(entry_key(entry), key->data, key->len) == 0;
}

#endif
