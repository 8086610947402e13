/*
 * row.c
 *	  An entry as a row of ashmemo.entries.
 *
 * A row is not trusted: one of another format or installation, or whose
 * checksums fail, gives no proof and no entry.  docs/architecture.md describes
 * the format.
 *
 * Only a superuser can print the columns "proof" and "value".  So a computed row
 * keeps its key, arguments and tags in "proof" too, and leaves their own columns
 * empty.  A value of memo_set has to get into any dump, and is in the open.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "port/pg_crc32c.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "base/schema.h"
#include "cache/row.h"

#define STORED_FORMAT 1
#define COMPUTED_FORMAT 2

/* What a row takes besides its key, proof and value, roughly. */
#define ROW_OVERHEAD 128

/* How a computed row's "proof" starts.  The proof, the key, the arguments and the tags follow. */
typedef struct SealedHead
{
	uint32 proof_size;
	uint32 key_size;
} SealedHead;

typedef struct Bytes
{
	const char *data;
	Size size;
} Bytes;

/* What the two formats keep in different places.  Empty if the row is malformed. */
typedef struct RowParts
{
	Bytes proof;
	Bytes key;
	Bytes strings; /* of a computed row: the arguments and the tags, each with its zero byte */
} RowParts;

Datum
strings_to_array(const List *strings)
{
	Datum *elements = palloc(list_length(strings) * sizeof(Datum));

	for (int i = 0; i < list_length(strings); i++)
		elements[i] = CStringGetTextDatum(list_nth(strings, i));
	return PointerGetDatum(
		construct_array(elements, list_length(strings), TEXTOID, -1, false, TYPALIGN_INT));
}

/* A null element comes out as a null pointer. */
List *
strings_from_array(Datum array)
{
	ArrayIterator elements = array_create_iterator(DatumGetArrayTypeP(array), 0, NULL);
	List *strings = NIL;
	Datum element;
	bool isnull;

	while (array_iterate(elements, &element, &isnull))
		strings = lappend(strings, isnull ? NULL : TextDatumGetCString(element));
	return strings;
}

bool
strings_contain(const List *strings, const char *string)
{
	ListCell *cell;

	foreach (cell, strings)
		if (strcmp(lfirst(cell), string) == 0)
			return true;
	return false;
}

/* The row gets a copy of the tuple. */
void
row_from_tuple(Row *row, HeapTuple tuple, TupleDesc descriptor)
{
	if (descriptor->natts != ENTRY_COLUMNS)
		ereport(ERROR,
				(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				 errmsg("ashmemo.entries does not have the columns that the library expects"),
				 errhint("Run ALTER EXTENSION ashmemo UPDATE.")));
	row->tid = tuple->t_self;
	heap_deform_tuple(heap_copytuple(tuple), descriptor, row->values, row->nulls);
}

static Datum
bytes_datum(const void *data, Size size)
{
	return PointerGetDatum(cstring_to_text_with_len(data, (int) size));
}

static int16
format_of(const Row *row)
{
	return row_kind(row) == ENTRY_STORED ? STORED_FORMAT : COMPUTED_FORMAT;
}

static Bytes
row_bytes(const Row *row, EntryColumn column)
{
	bytea *bytes = row->nulls[column] ? NULL : DatumGetByteaPP(row->values[column]);

	return bytes != NULL ? (Bytes){VARDATA_ANY(bytes), VARSIZE_ANY_EXHDR(bytes)} : (Bytes){"", 0};
}

static RowParts
row_parts(const Row *row)
{
	RowParts parts = {row_bytes(row, COLUMN_PROOF), row_bytes(row, COLUMN_KEY), {"", 0}};
	Bytes sealed = parts.proof;
	SealedHead head;

	if (DatumGetInt16(row->values[COLUMN_FORMAT]) != COMPUTED_FORMAT)
		return parts;

	parts.proof.size = 0;
	if (sealed.size <= sizeof(head) || sealed.data[sealed.size - 1] != '\0')
		return parts;
	memcpy(&head, sealed.data, sizeof(head));
	if ((uint64) head.proof_size + head.key_size >= sealed.size - sizeof(head))
		return parts;

	parts.proof = (Bytes){sealed.data + sizeof(head), head.proof_size};
	parts.key = (Bytes){parts.proof.data + head.proof_size, head.key_size};
	parts.strings.data = parts.key.data + head.key_size;
	parts.strings.size = sealed.data + sealed.size - parts.strings.data;
	return parts;
}

static int32
row_checksum(const Row *row, const RowParts *parts)
{
	char kind = (char) row_kind(row);
	pg_crc32c crc;

	INIT_CRC32C(crc);
	COMP_CRC32C(crc, &kind, sizeof(kind));
	COMP_CRC32C(crc, &row->values[COLUMN_HASH], sizeof(Datum));
	COMP_CRC32C(crc, parts->key.data, parts->key.size);
	COMP_CRC32C(crc, parts->proof.data, parts->proof.size);
	COMP_CRC32C(crc, parts->strings.data, parts->strings.size);
	FIN_CRC32C(crc);
	return (int32) crc;
}

static Datum
seal(const Entry *entry, const EntryInfo *info)
{
	SealedHead head = {(uint32) proof_size(entry_proof(entry)), entry->key_size};
	StringInfoData sealed;
	ListCell *cell;

	initStringInfo(&sealed);
	appendStringInfoSpaces(&sealed, VARHDRSZ);
	append_bytes(&sealed, &head, sizeof(head));
	append_bytes(&sealed, entry_proof(entry), (int) head.proof_size);
	append_bytes(&sealed, entry_key(entry), (int) head.key_size);
	append_string(&sealed, info->primary_key);
	foreach (cell, info->tags)
		append_string(&sealed, lfirst(cell));
	SET_VARSIZE(sealed.data, sealed.len);
	return PointerGetDatum(sealed.data);
}

static void
set_parts(Row *row, const Entry *entry, const EntryInfo *info)
{
	const Proof *proof = entry_proof(entry);
	bool is_open = entry->kind == ENTRY_STORED;
	RowParts parts;

	row->values[COLUMN_PRIMARY_KEY] = CStringGetTextDatum(is_open ? info->primary_key : "");
	row->values[COLUMN_TAGS] = strings_to_array(is_open ? info->tags : NIL);
	row->values[COLUMN_KEY] = bytes_datum(entry_key(entry), is_open ? entry->key_size : 0);
	row->values[COLUMN_PROOF] = is_open ? bytes_datum(proof, proof_size(proof)) : seal(entry, info);

	parts = row_parts(row);
	row->values[COLUMN_CHECKSUM] = Int32GetDatum(row_checksum(row, &parts));
}

static void
set_value(Row *row, const Entry *entry)
{
	StringInfoData packed;

	row->nulls[COLUMN_VALUE] = entry->kind == ENTRY_STORED;
	row->nulls[COLUMN_TEXT_VALUE] = entry->kind != ENTRY_STORED || entry->value_size == 0;

	if (entry->kind == ENTRY_STORED)
	{
		/* In an entry, the text ends in a zero byte, and a null is no bytes at all. */
		if (entry->value_size > 0)
			row->values[COLUMN_TEXT_VALUE] = bytes_datum(entry_value(entry), entry->value_size - 1);
	}
	else
	{
		initStringInfo(&packed);
		appendStringInfoSpaces(&packed, VARHDRSZ);
		append_bytes(&packed, &row->values[COLUMN_HASH], VALUE_OFFSET);
		if (entry->kind == ENTRY_PAGES)
			appendBinaryStringInfo(&packed, entry_value(entry), (int) entry->value_size);
		else
			block_pack(&packed, entry_value(entry), entry->value_size);
		SET_VARSIZE(packed.data, packed.len);
		row->values[COLUMN_VALUE] = PointerGetDatum(packed.data);
	}
}

void
row_from_entry(Row *row, uint64 hash, const Entry *entry, Usage usage)
{
	const Proof *proof = entry_proof(entry);
	EntryInfo info = entry_info(entry);
	Datum *values = row->values;

	memset(row, 0, sizeof(Row));
	values[COLUMN_HASH] = UInt64GetDatum(hash);
	values[COLUMN_EPOCH] = UInt64GetDatum(schema_get()->epoch);
	values[COLUMN_INSERTED_AT] = TimestampTzGetDatum(entry->inserted_at);
	values[COLUMN_EXPIRES_AT] = TimestampTzGetDatum(entry->expires_at);
	values[COLUMN_ACCESSED_AT] = TimestampTzGetDatum(usage.accessed_at);
	values[COLUMN_ACCESS_COUNT] = Int64GetDatum(usage.access_count);
	values[COLUMN_COST] = Int64GetDatum(entry->cost_us);
	values[COLUMN_ROLE] = ObjectIdGetDatum(entry->role);
	values[COLUMN_VALUE_TYPE] = ObjectIdGetDatum(entry->value_type);
	values[COLUMN_KIND] = CharGetDatum(entry->kind);
	values[COLUMN_FORMAT] = Int16GetDatum(format_of(row));
	values[COLUMN_CACHE] = CStringGetTextDatum(info.cache);
	values[COLUMN_CALCULATION] = CStringGetTextDatum(info.calculation);
	values[COLUMN_RESOURCE] = CStringGetTextDatum(info.resource);
	row->nulls[COLUMN_RESOURCE] = info.resource[0] == '\0';
	set_parts(row, entry, &info);
	set_value(row, entry);
	values[COLUMN_BYTES] =
		Int64GetDatum(ROW_OVERHEAD + entry->key_size + proof_size(proof) +
					  (row->nulls[COLUMN_VALUE] ? entry->value_size
												: VARSIZE(DatumGetPointer(values[COLUMN_VALUE]))));
}

static const char *
row_string(const Row *row, EntryColumn column)
{
	return row->nulls[column] ? "" : TextDatumGetCString(row->values[column]);
}

static EntryInfo
info_of(const Row *row, Bytes strings)
{
	EntryInfo info = {row_string(row, COLUMN_CACHE), row_string(row, COLUMN_CALCULATION),
					  row_string(row, COLUMN_RESOURCE), row_string(row, COLUMN_PRIMARY_KEY)};

	if (!row->nulls[COLUMN_TAGS])
		info.tags = strings_from_array(row->values[COLUMN_TAGS]);
	while (list_member_ptr(info.tags, NULL))
		info.tags = list_delete_ptr(info.tags, NULL);

	for (Size offset = 0; offset < strings.size; offset += strlen(strings.data + offset) + 1)
	{
		if (offset == 0)
			info.primary_key = strings.data;
		else
			info.tags = lappend(info.tags, unconstify(char *, strings.data + offset));
	}
	return info;
}

/* The strings may point into the row. */
EntryInfo
row_info(const Row *row)
{
	return info_of(row, row_parts(row).strings);
}

/* Is it under a key common to all roles?  Such a key has 0 for a role, after its cache's name. */
bool
row_is_shared(const Row *row)
{
	Bytes key = row_is_named(row) ? row_parts(row).key : (Bytes){"", 0};
	const char *end = memchr(key.data, '\0', key.size);

	return end != NULL && end + 1 + sizeof(Oid) <= key.data + key.size &&
		   memcmp(end + 1, &(Oid){InvalidOid}, sizeof(Oid)) == 0;
}

static const Proof *
checked_proof(const Row *row, RowParts *parts)
{
	Proof *proof;

	/* A value of memo_set names no OID but its role's and type's, which an upgrade keeps. */
	if (DatumGetInt16(row->values[COLUMN_FORMAT]) != format_of(row) ||
		(row_kind(row) != ENTRY_STORED &&
		 (uint64) row_int(row, COLUMN_EPOCH) != schema_get()->epoch))
		return NULL;

	*parts = row_parts(row);
	proof = memcpy(palloc(parts->proof.size), parts->proof.data, parts->proof.size);
	if (DatumGetInt32(row->values[COLUMN_CHECKSUM]) != row_checksum(row, parts) ||
		!proof_is_well_formed(proof, parts->proof.size))
		return NULL;
	return proof;
}

const Proof *
row_proof(const Row *row)
{
	RowParts parts;

	return checked_proof(row, &parts);
}

/* NULL if the value is damaged. */
static const char *
read_value(const Row *row, Size *size)
{
	Bytes stored;

	if (row_kind(row) == ENTRY_STORED)
	{
		const char *text = row_string(row, COLUMN_TEXT_VALUE);

		*size = row->nulls[COLUMN_TEXT_VALUE] ? 0 : strlen(text) + 1;
		return text;
	}

	stored = row_bytes(row, COLUMN_VALUE);
	if (stored.size < VALUE_OFFSET ||
		memcmp(stored.data, &row->values[COLUMN_HASH], VALUE_OFFSET) != 0)
		return NULL;
	*size = stored.size - VALUE_OFFSET;
	if (row_kind(row) == ENTRY_PAGES)
		return stored.data + VALUE_OFFSET;
	return block_unpack(stored.data + VALUE_OFFSET, *size, size);
}

/* The row's entry, with its value or without; NULL if the row cannot be trusted. */
Entry *
row_entry(const Row *row, bool with_value)
{
	RowParts parts;
	const Proof *proof = checked_proof(row, &parts);
	const char *value = NULL;
	Size value_size = 0;
	EntryInfo info;

	if (proof != NULL && with_value)
		value = read_value(row, &value_size);
	if (proof == NULL || (with_value && value == NULL))
		return NULL;

	info = info_of(row, parts.strings);
	return entry_build(&(Entry){.inserted_at = row_int(row, COLUMN_INSERTED_AT),
								.expires_at = row_int(row, COLUMN_EXPIRES_AT),
								.key_size = parts.key.size,
								.value_size = value_size,
								.cost_us = (uint32) row_int(row, COLUMN_COST),
								.role = DatumGetObjectId(row->values[COLUMN_ROLE]),
								.value_type = DatumGetObjectId(row->values[COLUMN_VALUE_TYPE]),
								.kind = (char) row_kind(row),
								.value_in_table = !with_value},
					   proof, parts.key.data, value, &info);
}
