/*
 * invoke.h
 *	  The two ways into function.c: a rewritten memo_call, and a wrapper's handler.
 */
#ifndef ASHMEMO_INVOKE_H
#define ASHMEMO_INVOKE_H

#include "fmgr.h"

extern bool is_way_into_cache(PGFunction address);

#endif
