/*
 * store.h
 *	  Computing a call under a recording, and keeping the result.
 */
#ifndef ASHMEMO_STORE_H
#define ASHMEMO_STORE_H

#include "cache/find.h"
#include "cache/flight.h"

/* Larger results of memo_page stay in the table, where one page can be read without the rest. */
#define LARGEST_PAGES_IN_MEMORY ((Size) 128 * 1024)

/* The request of ashmemo_task_store(). */
typedef struct StoreRequest
{
	uint64 hash;
	uint64 proven;
	Entry entry;
} StoreRequest;

extern void compute_and_store(Call *call, Flight *flight, const Entry *resumed);
extern bool refresh_and_store(Call *call, const Finding *old, StringInfo result);
extern bool compute_for_comparison(Call *call, StringInfo value);
extern const char *finding_state(const Finding *finding, Size *size);

#endif
