/*
 * flight.h
 *	  Single flight: of the backends that miss on one key, one computes.
 */
#ifndef ASHMEMO_FLIGHT_H
#define ASHMEMO_FLIGHT_H

#include "utils/resowner.h"

typedef struct Flight
{
	uint64 hash;
	uint64 landing_seen;
	ResourceOwner owner; /* of the lock; NULL while we do not hold it */
} Flight;

typedef enum Boarding
{
	BOARDED_FIRST,		 /* nothing has happened since flight_prepare() */
	BOARDED_LATE,		 /* look again */
	BOARDED_AFTER_OTHERS /* we waited for a computation that ran to its end */
} Boarding;

extern void flight_prepare(Flight *flight, uint64 hash);
extern Boarding flight_board(Flight *flight);
extern void flight_leave(Flight *flight);
extern void flight_land(void *flight);

#endif
