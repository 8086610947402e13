/*
 * datum.h
 *	  Values as bytes that mean the same in every backend.
 */
#ifndef ASHMEMO_DATUM_H
#define ASHMEMO_DATUM_H

#include "access/htup_details.h"
#include "lib/stringinfo.h"
#include "utils/tuplestore.h"

#include "cache/entry.h"
#include "track/read/record.h"

typedef enum TypeForm
{
	FORM_PLAIN,
	FORM_COMPOSITE, /* a named row type, or a domain over one */
	FORM_RECORD,	/* a row that names its type by a number which only this backend knows */
	FORM_UNFIT		/* means nothing in another backend */
} TypeForm;

typedef struct TypeInfo
{
	Oid oid;
	int16 length;
	bool by_value;
	TypeForm form;
} TypeInfo;

extern TypeInfo type_info(Oid type);
extern bool descriptor_is_fit(TupleDesc descriptor, Recording *record);
extern void descriptor_append(StringInfo into, TupleDesc descriptor);
extern TupleDesc descriptor_read(const char *data);

extern bool datum_append_reference(StringInfo key, const TypeInfo *type, Datum value);
extern bool datum_encode(StringInfo into, const TypeInfo *type, Datum value, bool isnull,
						 Recording *record, Size limit);
extern Datum datum_decode(const TypeInfo *type, const char *data, Size size, bool *isnull);
extern Node *make_constant(Oid type, Datum value, bool isnull);
extern char *datum_print(Oid type, Datum value);
extern char *datum_print_portably(Oid type, Datum value);
extern Datum datum_read_portably(Oid type, const char *text);

extern void tuple_append(StringInfo into, TupleTableSlot *slot);
extern int64 rows_encode(StringInfo into, Tuplestorestate *rows, TupleDesc descriptor, Size limit);
extern void rows_decode(Tuplestorestate *rows, TupleDesc descriptor, const char *data, Size size);
extern uint64 rows_summarize(TupleDesc descriptor, const char *data, Size size);

/* Append an argument's whole image.  False if it has none that would do, or is too large. */
static inline bool
datum_append_key(StringInfo key, const TypeInfo *type, Datum value, bool isnull)
{
	Datum image = 0;

	append_bytes(key, &isnull, 1);
	if (isnull || type->form == FORM_UNFIT)
		return isnull;
	if (!type->by_value)
		return datum_append_reference(key, type, value);

	store_att_byval(&image, value, type->length);
	append_bytes(key, &image, sizeof(image));
	key->len -= (int) sizeof(image) - type->length;
	return true;
}

/* Encoded rows are minimal tuples, one after the other. */
static inline const char *
tuple_after(const char *tuple)
{
	return tuple + MAXALIGN(((const MinimalTupleData *) tuple)->t_len);
}

#endif
