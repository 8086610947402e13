/*
 * language.h
 *	  The languages that wrapped functions are in.
 */
#ifndef ASHMEMO_LANGUAGE_H
#define ASHMEMO_LANGUAGE_H

#include "fmgr.h"

extern bool language_is_wrapper(Oid language);
extern Oid language_wrapper_for(Oid language);
extern Oid language_named_by(const char *wrapper);
extern Oid language_behind(Oid wrapper);
extern void language_bypass_wrapper(FmgrInfo *info);

#endif
