/*
 * keys.h
 *	  Values under keys of the user's choice.
 */
#ifndef ASHMEMO_KEYS_H
#define ASHMEMO_KEYS_H

#include "api/call/function.h"

extern char *key_argument(FunctionCallInfo fcinfo, int n);
extern Datum named_fetch(Site *site, FunctionCallInfo fcinfo, const Options *options,
						 const char *name);
extern void named_key_changed(uint64 hash);
extern Entry *stored_entry_build(Entry head, const StringInfoData *key, bool is_shared,
								 const char *value, const EntryInfo *info);

#endif
