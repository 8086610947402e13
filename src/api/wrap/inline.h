/*
 * inline.h
 *	  Inlining a wrapped SQL function where PostgreSQL relies on that.
 */
#ifndef ASHMEMO_INLINE_H
#define ASHMEMO_INLINE_H

#include "access/htup.h"

/* The planner support function, in the schema ashmemo. */
#define INLINE_SUPPORT "plan_wrapped"

extern Oid inline_support(void);
extern bool inline_may_be_needed(HeapTuple function);

#endif
