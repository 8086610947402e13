/*
 * displace.h
 *	  Choosing the entries that leave shared memory when it is full.
 */
#ifndef ASHMEMO_DISPLACE_H
#define ASHMEMO_DISPLACE_H

#include "datatype/timestamp.h"

/* An age is the power of two of the microseconds since the last use, plus 64 once in the table. */
#define AGE_CLASSES 128

/* Bytes, by whether their entries have had a hit, and by age. */
typedef struct Census
{
	TimestampTz taken_at;
	int64 bytes[2][AGE_CLASSES];
} Census;

extern int64 *census_class(Census *census, bool was_hit, bool unwritten, TimestampTz used_at);
extern void census_choose(Census *census, int64 wanted, int64 budget);

#endif
