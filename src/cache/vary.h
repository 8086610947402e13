/*
 * vary.h
 *	  Keying an entry by one field of a setting that holds JSON.
 */
#ifndef ASHMEMO_VARY_H
#define ASHMEMO_VARY_H

#include "lib/stringinfo.h"
#include "nodes/pg_list.h"

extern char *vary_setting_of(const char *name);
extern bool vary_narrows(const List *vary, const char *setting);
extern List *vary_without_narrowed(const List *vary, const List *names);
extern void vary_append_field(StringInfo key, const char *name);

#endif
