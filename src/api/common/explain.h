/*
 * explain.h
 *	  Telling a person what the cache would do with a call.
 */
#ifndef ASHMEMO_EXPLAIN_H
#define ASHMEMO_EXPLAIN_H

#include "cache/call.h"

extern char *explain_call(Call *call);

#endif
