/*
 * fetch.h
 *	  The one look-up path.
 */
#ifndef ASHMEMO_FETCH_H
#define ASHMEMO_FETCH_H

#include "cache/store.h"

extern const char *call_bypass_reason(const Call *call);
extern bool memo_fetch(Call *call, Value *value);
extern bool memo_fetch_if_hit(Call *call, Value *value);
extern bool memo_peek(Call *call, Value *value);
extern void report_mismatch(Call *call);
extern void memo_recompute(Call *call, const Entry *resumed);

#endif
