/*
 * signature.h
 *	  What the cache needs to know of a function, as one call site uses it.
 */
#ifndef ASHMEMO_SIGNATURE_H
#define ASHMEMO_SIGNATURE_H

#include "cache/call.h"
#include "cache/datum.h"

/* How a function is called.  The expression may be NULL. */
typedef struct CallShape
{
	Oid function;
	Oid collation;
	Oid result_type; /* InvalidOid: unknown */
	bool variadic;
	int argument_count;
	Node *expression;
	int first_argument; /* the position of the function's arguments in the expression */
} CallShape;

typedef struct PrimaryKey
{
	Oid table;
	int count; /* 0: there is none */
	AttrNumber columns[INDEX_MAX_KEYS];
} PrimaryKey;

typedef struct CachedFunction
{
	Calculation calculation;
	Oid oid;
	bool strict;
	bool returns_set;
	bool wrapped;
	bool polymorphic;
	const char *unkeyable;
	Oid executable_by; /* the last role to pass the check */
	PrimaryKey record; /* of the table whose row is the first argument */
	TypeInfo result;
	int argument_count;
	TypeInfo arguments[FLEXIBLE_ARRAY_MEMBER];
} CachedFunction;

extern CachedFunction *function_lookup(const CallShape *shape);
extern PrimaryKey primary_key_of(Oid table);
extern DepKey record_key_of(const PrimaryKey *key, const Datum *values);
extern void describe_arguments(const CachedFunction *function, const NullableDatum *arguments,
							   Recording *record, EntryInfo *info);
extern char *print_for_display(Oid type, NullableDatum value);
extern char *clip_for_display(char *string);

#endif
