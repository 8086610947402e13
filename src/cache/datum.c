/*
 * datum.c
 *	  Values as bytes that mean the same in every backend.
 *
 * TOAST pointers and expanded objects are flattened, and an anonymous record
 * takes its columns' descriptions along.  Type OIDs stay: an entry's
 * fingerprint covers the types, and its epoch the cluster.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/heaptoast.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/typcache.h"

#include "base/digest.h"
#include "base/sql.h"
#include "cache/call.h"
#include "cache/datum.h"

typedef struct ColumnImage
{
	Oid type;
	int32 typmod;
	Oid collation;
	NameData name;
} ColumnImage;

TypeInfo
type_info(Oid type)
{
	TypeInfo info = {.oid = type, .form = FORM_PLAIN};
	Oid base = getBaseType(type);
	char kind = get_typtype(base);

	get_typlenbyval(type, &info.length, &info.by_value);
	if (base == RECORDOID)
		info.form = FORM_RECORD;
	else if (kind == TYPTYPE_COMPOSITE)
		info.form = FORM_COMPOSITE;
	else if (base == REFCURSOROID || base == REFCURSORARRAYOID ||
			 (kind == TYPTYPE_PSEUDO && base != CSTRINGOID && base != UNKNOWNOID))
		info.form = FORM_UNFIT;
	return info;
}

/* Can such rows be stored as they are?  If so, the recording comes to depend on their types. */
bool
descriptor_is_fit(TupleDesc descriptor, Recording *record)
{
	for (int i = 0; i < descriptor->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(descriptor, i);

		if (column->attisdropped)
			continue;
		if (type_info(column->atttypid).form >= FORM_RECORD)
		{
			record_refusal(record, "its result has a column of type %s",
						   format_type_be(column->atttypid));
			return false;
		}
		record_root(record, root_of(ROOT_TYPE, column->atttypid));
	}
	return true;
}

void
descriptor_append(StringInfo into, TupleDesc descriptor)
{
	appendBinaryStringInfo(into, (const char *) &descriptor->natts, sizeof(int));
	for (int i = 0; i < descriptor->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(descriptor, i);
		ColumnImage image = {column->atttypid, column->atttypmod, column->attcollation};

		namestrcpy(&image.name, NameStr(column->attname));
		appendBinaryStringInfo(into, (const char *) &image, sizeof(image));
	}
}

TupleDesc
descriptor_read(const char *data)
{
	TupleDesc descriptor;
	int count;

	memcpy(&count, data, sizeof(count));
	descriptor = CreateTemplateTupleDesc(count);
	for (int i = 0; i < count; i++)
	{
		ColumnImage image;

		memcpy(&image, data + sizeof(count) + i * sizeof(image), sizeof(image));
		TupleDescInitEntry(descriptor, (AttrNumber) (i + 1), NameStr(image.name), image.type,
						   image.typmod, 0);
		TupleDescInitEntryCollation(descriptor, (AttrNumber) (i + 1), image.collation);
	}
	return BlessTupleDesc(descriptor);
}

static TupleDesc
descriptor_of(HeapTupleHeader row)
{
	return lookup_rowtype_tupdesc_copy(HeapTupleHeaderGetTypeId(row),
									   HeapTupleHeaderGetTypMod(row));
}

/* Field by field, since a row's header differs with where the row came from. */
static bool
append_row_key(StringInfo key, HeapTupleHeader row, bool anonymous)
{
	TupleDesc descriptor =
		lookup_rowtype_tupdesc(HeapTupleHeaderGetTypeId(row), HeapTupleHeaderGetTypMod(row));
	HeapTupleData tuple = {.t_len = HeapTupleHeaderGetDatumLength(row), .t_data = row};
	Datum *values = palloc(descriptor->natts * sizeof(Datum));
	bool *nulls = palloc(descriptor->natts * sizeof(bool));
	bool fit = true;

	check_stack_depth();
	heap_deform_tuple(&tuple, descriptor, values, nulls);
	if (anonymous)
	{
		appendBinaryStringInfo(key, (const char *) &descriptor->tdtypeid, sizeof(Oid));
		descriptor_append(key, descriptor);
	}
	for (int i = 0; i < descriptor->natts && fit; i++)
	{
		Form_pg_attribute column = TupleDescAttr(descriptor, i);
		TypeInfo type = {column->atttypid, column->attlen, column->attbyval, FORM_PLAIN};

		if (column->attisdropped)
			continue;

		/* Nothing would tell us that a type in an anonymous record was altered. */
		if (anonymous && column->atttypid >= FirstNormalObjectId)
			fit = false;
		else if (anonymous || column->atttypid >= FirstNormalObjectId)
			type = type_info(column->atttypid);
		fit = fit && datum_append_key(key, &type, values[i], nulls[i]);
	}
	ReleaseTupleDesc(descriptor);
	return fit;
}

/* The part of datum_append_key() for a value that is passed by reference. */
bool
datum_append_reference(StringInfo key, const TypeInfo *type, Datum value)
{
	struct varlena *flat;
	int32 size;

	if ((type->length == -1
			 ? toast_raw_datum_size(value)
			 : datumGetSize(value, false, type->length)) > (Size) Max(MAX_KEY_SIZE - key->len, 0))
		return false;
	if (type->form != FORM_PLAIN)
		return append_row_key(key, DatumGetHeapTupleHeader(value), type->form == FORM_RECORD);
	if (type->length != -1)
	{
		appendBinaryStringInfo(key, DatumGetPointer(value),
							   (int) datumGetSize(value, false, type->length));
		return true;
	}

	flat = PG_DETOAST_DATUM_PACKED(value);
	size = (int32) VARSIZE_ANY_EXHDR(flat);
	appendBinaryStringInfo(key, (const char *) &size, sizeof(size));
	appendBinaryStringInfo(key, VARDATA_ANY(flat), size);
	return true;
}

/* Append a result, at an aligned offset.  A null is no bytes.  False after a refusal. */
bool
datum_encode(StringInfo into, const TypeInfo *type, Datum value, bool isnull, Recording *record,
			 Size limit)
{
	if (isnull)
		return true;
	if (type->by_value)
	{
		appendBinaryStringInfo(into, (const char *) &value, sizeof(Datum));
		return true;
	}

	if (type->form == FORM_UNFIT)
		record_refusal(record, "its result is of type %s", format_type_be(type->oid));
	else if (type->length == -1 && toast_raw_datum_size(value) > limit)
		record_refusal(record, "its result is larger than ashmemo.max_value_size");
	if (record->refusal != NULL)
		return false;

	if (type->length == -1)
		value = PointerGetDatum(PG_DETOAST_DATUM(value));
	appendBinaryStringInfo(into, DatumGetPointer(value),
						   (int) datumGetSize(value, false, type->length));

	if (type->form == FORM_RECORD)
	{
		TupleDesc descriptor = descriptor_of((HeapTupleHeader) DatumGetPointer(value));

		if (descriptor->tdtypeid != RECORDOID)
		{
			record_root(record, root_of(ROOT_TYPE, descriptor->tdtypeid));
			return true;
		}
		descriptor_append(into, descriptor);
		return descriptor_is_fit(descriptor, record);
	}
	return true;
}

Datum
datum_decode(const TypeInfo *type, const char *data, Size size, bool *isnull)
{
	*isnull = size == 0;
	if (*isnull)
		return (Datum) 0;
	if (type->by_value)
		return *(const Datum *) data;

	/* Callers may pfree() a result, so it has to start a chunk. */
	data = memcpy(palloc(size), data, size);
	if (type->form == FORM_RECORD && size > VARSIZE(data))
		HeapTupleHeaderSetTypMod((HeapTupleHeader) data,
								 descriptor_read(data + VARSIZE(data))->tdtypmod);
	return PointerGetDatum(data);
}

Node *
make_constant(Oid type, Datum value, bool isnull)
{
	return (Node *) makeConst(type, -1, get_typcollation(type), get_typlen(type), value, isnull,
							  get_typbyval(type));
}

char *
datum_print(Oid type, Datum value)
{
	Oid function;
	bool is_varlena;

	getTypeOutputInfo(type, &function, &is_varlena);
	return OidOutputFunctionCall(function, value);
}

/* The most common types print alike under all settings, so they are spared the change. */
static bool
depends_on_settings(Oid type)
{
	return type != TEXTOID && type != INT4OID && type != INT8OID && type != NUMERICOID &&
		   type != JSONBOID && type != BOOLOID && type != VARCHAROID && type != UUIDOID;
}

/* Text that datum_read_portably() turns into the same value in any session and cluster. */
char *
datum_print_portably(Oid type, Datum value)
{
	int level = depends_on_settings(type) ? settings_make_portable() : 0;
	char *text = datum_print(type, value);

	if (level != 0)
		settings_restore(level);
	return text;
}

Datum
datum_read_portably(Oid type, const char *text)
{
	int level = depends_on_settings(type) ? settings_make_portable() : 0;
	Oid function;
	Oid parameter;
	Datum value;

	getTypeInputInfo(type, &function, &parameter);
	value = OidInputFunctionCall(function, unconstify(char *, text), parameter, -1);
	if (level != 0)
		settings_restore(level);
	return value;
}

/* Append a row as a minimal tuple with no TOAST pointers, and pad it. */
void
tuple_append(StringInfo into, TupleTableSlot *slot)
{
	bool copied;
	MinimalTuple tuple = ExecFetchSlotMinimalTuple(slot, &copied);
	const char *image = (const char *) tuple;
	uint32 size = tuple->t_len;
	HeapTuple flat = NULL;
	int start = into->len;

	if ((tuple->t_infomask & HEAP_HASEXTERNAL) != 0)
	{
		HeapTuple whole = heap_tuple_from_minimal_tuple(tuple);

		flat = toast_flatten_tuple(whole, slot->tts_tupleDescriptor);
		image = (const char *) flat->t_data + MINIMAL_TUPLE_OFFSET;
		size = flat->t_len - MINIMAL_TUPLE_OFFSET;
		heap_freetuple(whole);
	}

	appendBinaryStringInfo(into, image, (int) size);
	appendStringInfoSpaces(into, (int) (MAXALIGN(size) - size));
	memset(into->data + start, 0, MINIMAL_TUPLE_DATA_OFFSET);
	((MinimalTuple) (into->data + start))->t_len = size;

	if (flat != NULL)
		heap_freetuple(flat);
	if (copied)
		pfree(tuple);
}

/* Append rows until the limit is passed, and rewind them.  Returns their number. */
int64
rows_encode(StringInfo into, Tuplestorestate *rows, TupleDesc descriptor, Size limit)
{
	TupleTableSlot *slot = MakeSingleTupleTableSlot(descriptor, &TTSOpsMinimalTuple);
	int64 count = 0;

	for (; (Size) into->len <= limit && tuplestore_gettupleslot(rows, true, false, slot); count++)
	{
		CHECK_FOR_INTERRUPTS();
		tuple_append(into, slot);
	}
	ExecDropSingleTupleTableSlot(slot);
	tuplestore_rescan(rows);
	return count;
}

void
rows_decode(Tuplestorestate *rows, TupleDesc descriptor, const char *data, Size size)
{
	TupleTableSlot *slot = MakeSingleTupleTableSlot(descriptor, &TTSOpsMinimalTuple);

	for (const char *tuple = data; tuple < data + size; tuple = tuple_after(tuple))
	{
		ExecStoreMinimalTuple((MinimalTuple) tuple, slot, false);
		tuplestore_puttupleslot(rows, slot);
	}
	ExecDropSingleTupleTableSlot(slot);
}

/* A hash of the rows as they print, in any order: without ORDER BY, a new plan may change that. */
uint64
rows_summarize(TupleDesc descriptor, const char *data, Size size)
{
	TupleTableSlot *slot = MakeSingleTupleTableSlot(descriptor, &TTSOpsMinimalTuple);
	uint64 sum = 0;

	for (const char *tuple = data; tuple < data + size; tuple = tuple_after(tuple))
	{
		uint64 hash = 1;

		ExecStoreMinimalTuple((MinimalTuple) tuple, slot, false);
		slot_getallattrs(slot);
		for (int i = 0; i < descriptor->natts; i++)
			hash = slot->tts_isnull[i] || TupleDescAttr(descriptor, i)->attisdropped
					   ? mix(hash, 0)
					   : mix_string(hash, datum_print(TupleDescAttr(descriptor, i)->atttypid,
													  slot->tts_values[i]));
		sum += hash;
	}
	ExecDropSingleTupleTableSlot(slot);
	return sum;
}
