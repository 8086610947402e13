/*
 * grant_lock.h
 *	  Making GRANT wait while a table gets its first trigger.
 */
#ifndef ASHMEMO_GRANT_LOCK_H
#define ASHMEMO_GRANT_LOCK_H

extern void hold_off_grants(Oid relation);

#endif
