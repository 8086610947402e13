/*
 * entry.c
 *	  An entry as one flat piece of memory, and the blocks that values are stored in.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/toast_compression.h"
#include "access/toast_internals.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"

#include "cache/config.h"
#include "cache/entry.h"

#ifdef USE_LZ4
#define COMPRESSION TOAST_LZ4_COMPRESSION
#else
#define COMPRESSION TOAST_PGLZ_COMPRESSION
#endif

#define SMALLEST_COMPRESSED 128

#define IMPLIED_STRINGS 3

/* What the cache, the calculation and the resource usually are, so most entries need not say. */
static const char *
implied_string(const Proof *proof, int n)
{
	const char *name =
		n == 1 && proof->root_count > 0 && proof_roots(proof)[0].kind == ROOT_FUNCTION
			? get_func_name(proof_roots(proof)[0].oid)
			: NULL;

	return n == 0 ? DEFAULT_CACHE : n == 2 ? "public" : name != NULL ? name : "(dropped)";
}

static void
put_padded(char *into, const char *data, Size size)
{
	if (size > 0)
		memcpy(into, data, size);
	memset(into + size, 0, MAXALIGN(size) - size);
}

/* The head gives the sizes of the key and the value. */
Entry *
entry_build(const Entry *head, const Proof *proof, const char *key, const char *value,
			const EntryInfo *info)
{
	Size info_offset =
		sizeof(Entry) + MAXALIGN(head->key_size) + MAXALIGN(head->value_size) + proof_size(proof);
	const char *first[IMPLIED_STRINGS] = {info->cache, info->calculation, info->resource};
	uint8 implied = 0;
	StringInfoData strings;
	ListCell *cell;
	Entry *entry;

	initStringInfo(&strings);
	for (int n = 0; n < IMPLIED_STRINGS; n++)
	{
		if (strcmp(first[n], implied_string(proof, n)) == 0)
			implied |= 1 << n;
		else
			append_string(&strings, first[n]);
	}
	append_string(&strings, info->primary_key);
	foreach (cell, info->tags)
		append_string(&strings, lfirst(cell));

	entry = palloc(info_offset + strings.len);
	*entry = *head;
	entry->size = info_offset + strings.len;
	entry->implied = implied;
	entry->database = MyDatabaseId;
	put_padded(unconstify(char *, entry_key(entry)), key, head->key_size);
	put_padded(unconstify(char *, entry_value(entry)), value, head->value_size);
	memcpy(unconstify(Proof *, entry_proof(entry)), proof, proof_size(proof));
	memcpy((char *) entry + info_offset, strings.data, strings.len);
	pfree(strings.data);
	return entry;
}

/* A copy without the value. */
Entry *
entry_without_value(const Entry *entry)
{
	EntryInfo info = entry_info(entry);
	Entry head = *entry;

	head.value_size = 0;
	head.value_in_table = true;
	return entry_build(&head, entry_proof(entry), entry_key(entry), NULL, &info);
}

static const char *
next_string(const char **position)
{
	const char *string = *position;

	*position += strlen(string) + 1;
	return string;
}

/* The strings may point into the entry. */
EntryInfo
entry_info(const Entry *entry)
{
	const char *position = (const char *) entry_proof(entry) + proof_size(entry_proof(entry));
	const char *first[IMPLIED_STRINGS];
	EntryInfo info;

	for (int n = 0; n < IMPLIED_STRINGS; n++)
		first[n] = (entry->implied & 1 << n) != 0 ? implied_string(entry_proof(entry), n)
												  : next_string(&position);
	info = (EntryInfo){first[0], first[1], first[2], next_string(&position)};
	while (position < (const char *) entry + entry->size)
		info.tags = lappend(info.tags, unconstify(char *, next_string(&position)));
	return info;
}

pg_crc32c
checksum_of(const void *data, Size size)
{
	pg_crc32c crc;

	INIT_CRC32C(crc);
	COMP_CRC32C(crc, data, size);
	FIN_CRC32C(crc);
	return crc;
}

/* Append a block: a varlena, compressed if that pays, and then its checksum. */
void
block_pack(StringInfo into, const char *data, Size size)
{
	struct varlena *plain = palloc(VARHDRSZ + size);
	struct varlena *packed = NULL;
	pg_crc32c crc;

	SET_VARSIZE(plain, VARHDRSZ + size);
	memcpy(VARDATA(plain), data, size);
	if (size >= SMALLEST_COMPRESSED)
		packed = (struct varlena *) DatumGetPointer(
			toast_compress_datum(PointerGetDatum(plain), COMPRESSION));
	if (packed == NULL)
		packed = plain;

	crc = checksum_of(packed, VARSIZE(packed));
	appendBinaryStringInfo(into, (char *) packed, (int) VARSIZE(packed));
	appendBinaryStringInfo(into, (char *) &crc, sizeof(crc));
	if (packed != plain)
		pfree(packed);
	pfree(plain);
}

/* A block's data, in memory of its own; NULL if the block is damaged. */
char *
block_unpack(const char *block, Size block_size, Size *size)
{
	Size packed_size = block_size - sizeof(pg_crc32c);
	struct varlena *packed;
	struct varlena *plain;
	pg_crc32c crc;

	if (block_size < VARHDRSZ + sizeof(crc))
		return NULL;
	memcpy(&crc, block + packed_size, sizeof(crc));
	if (crc != checksum_of(block, packed_size))
		return NULL;

	packed = memcpy(palloc(packed_size), block, packed_size);
	if (!VARATT_IS_4B(packed) || VARSIZE(packed) != packed_size)
		return NULL;
	plain = detoast_attr(packed);
	if (plain != packed)
		pfree(packed);

	/* Values need their alignment back. */
	*size = VARSIZE(plain) - VARHDRSZ;
	return memmove(plain, VARDATA(plain), *size);
}

void
hashes_add(Hashes *hashes, uint64 hash, MemoryContext memory)
{
	if (hashes->count == hashes->capacity)
	{
		Size size = (hashes->capacity = Max(hashes->capacity * 2, 1024)) * sizeof(uint64);

		hashes->items = hashes->items == NULL ? MemoryContextAlloc(memory, size)
											  : repalloc_huge(hashes->items, size);
	}
	hashes->items[hashes->count++] = hash;
}
