/*
 * locks.h
 *	  The heavyweight locks that we define.  They show in pg_locks as "userlock".
 */
#ifndef ASHMEMO_LOCKS_H
#define ASHMEMO_LOCKS_H

#include "miscadmin.h"
#include "storage/lock.h"

typedef enum LockPurpose
{
	LOCK_FLIGHT = 0x4d01, /* computing one key; see cache/flight.c */
	LOCK_ROW,			  /* changing one row of ashmemo.entries; see cache/table.c */
	LOCK_FLUSH,			  /* see worker/flush.c */
	LOCK_PRUNE			  /* see worker/prune.c */
} LockPurpose;

static inline LOCKTAG
lock_tag(LockPurpose purpose, uint64 id)
{
	return (LOCKTAG){.locktag_field1 = MyDatabaseId,
					 .locktag_field2 = (uint32) (id >> 32),
					 .locktag_field3 = (uint32) id,
					 .locktag_field4 = purpose,
					 .locktag_type = LOCKTAG_USERLOCK,
					 .locktag_lockmethodid = USER_LOCKMETHOD};
}

#endif
