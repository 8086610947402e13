/*
 * unsettled.h
 *	  The functions and relations that have changed since this transaction began.
 */
#ifndef ASHMEMO_UNSETTLED_H
#define ASHMEMO_UNSETTLED_H

extern void unsettled_init(void);
extern bool function_is_unsettled(Oid function);
extern bool relation_is_unsettled(Oid relation);

#endif
