/*
 * find.h
 *	  Looking for a call's entry in both tiers, and judging it.
 */
#ifndef ASHMEMO_FIND_H
#define ASHMEMO_FIND_H

#include "cache/call.h"

/* What a hit gives the front end, in the caller's memory. */
typedef struct Value
{
	const char *data; /* aligned; NULL if only "stored" has it */
	Size size;
	Datum stored;		/* ENTRY_PAGES: a TOAST pointer, to be read in slices */
	bool is_chunk;		/* data is a palloc'd chunk of its own */
	const Entry *entry; /* if the call needs_entry */
	uint64 small[8];	/* data may point here */
} Value;

typedef struct Finding
{
	Entry *entry; /* NULL: there is none */
	Datum stored;
	uint64 proven;
	bool expired;
	bool in_memory;
	Verdict verdict;
	TimestampTz changed_at; /* VERDICT_CHANGED: the entry was still exact at this time */
	Oid changed_in;			/* the table whose change or own write is the verdict's cause */
} Finding;

extern bool find_quickly(Call *call, Value *value);
extern bool find_entry(Call *call, Finding *finding);
extern bool find_without_locking(Call *call, Finding *finding);
extern void use_entry(Call *call, const Finding *finding, Value *value);

#endif
