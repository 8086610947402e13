/*
 * departure.h
 *	  An entry leaves: counting it, and telling those who asked.
 */
#ifndef ASHMEMO_DEPARTURE_H
#define ASHMEMO_DEPARTURE_H

#include "cache/table.h"

typedef enum Reason
{
	REASON_NONE,
	REASON_EXPIRED,
	REASON_SIZE_LIMIT,
	REASON_CHANGED, /* these four follow Verdict */
	REASON_MANUAL,
	REASON_TAG,
	REASON_CLEARED
} Reason;

extern Reason reason_of_verdict(Verdict verdict);
extern Reason row_reason_to_go(const Row *row, Snapshot snapshot);
extern void departure_announce(const Row *row, Reason reason);
extern bool departures_have_listeners(void);
extern bool departure_is_awaited(const Row *row);
extern void departure_count(const Row *row, Reason reason);
extern void table_evict(Claim *claim, Reason reason);

#endif
