/*
 * language.h
 *	  The languages that wrapped functions are in.
 */
#ifndef ASHMEMO_LANGUAGE_H
#define ASHMEMO_LANGUAGE_H

#include "access/htup_details.h"
#include "catalog/pg_proc.h"
#include "fmgr.h"

/* For a function whose body is in a delegate, which its source names. */
#define DELEGATING_LANGUAGE "ashmemo_delegate"

extern bool language_is_wrapper(Oid language);
extern Oid language_wrapper_for(Oid language);
extern Oid language_behind(Oid wrapper);
extern Oid language_delegate_of(HeapTuple function);
extern void language_bypass_wrapper(FmgrInfo *info);

#endif
