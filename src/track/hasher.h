/*
 * hasher.h
 *	  Hashing a column's values, and what a query compares them with, alike.
 */
#ifndef ASHMEMO_HASHER_H
#define ASHMEMO_HASHER_H

#include "catalog/pg_attribute.h"
#include "fmgr.h"

typedef struct ValueHasher
{
	FmgrInfo *function; /* NULL: all values hash alike */
	Oid collation;
	bool extended;
} ValueHasher;

extern bool hasher_for_type(ValueHasher *hasher, Oid type, Oid collation);
extern bool hasher_for_operand(ValueHasher *hasher, Form_pg_attribute column, Oid operator,
							   bool column_on_left, Oid collation);
extern uint64 hasher_hash(const ValueHasher *hasher, Datum value);
extern bool function_is_compiled(Oid function);

#endif
