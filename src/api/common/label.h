/*
 * label.h
 *	  A wrapped object's options, kept as its security label.
 */
#ifndef ASHMEMO_LABEL_H
#define ASHMEMO_LABEL_H

#include "catalog/objectaddress.h"

#include "base/sql.h"
#include "cache/call.h"

typedef struct SecurityLabel
{
	bool exists;
	Options options;
	const char *fold; /* the name of the fold that this function is, or NULL */
} SecurityLabel;

extern void label_init(void);
extern SecurityLabel label_read(ObjectAddress object);
extern Options label_defaults(ObjectAddress object);
extern void label_write(ObjectAddress object, const SecurityLabel *marking);

static inline ObjectAddress
address_of(Oid catalog, Oid object)
{
	return (ObjectAddress){catalog, object, 0};
}

/* The object in a row whose first columns are a catalog's OID and the object's. */
static inline ObjectAddress
address_in_row(const SqlRows *rows, int64 row)
{
	return address_of(DatumGetObjectId(sql_value(rows, row, 1, NULL)),
					  DatumGetObjectId(sql_value(rows, row, 2, NULL)));
}

#endif
