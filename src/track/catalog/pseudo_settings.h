/*
 * pseudo_settings.h
 *	  Facts that are no settings, but that go into a key as if they were.
 */
#ifndef ASHMEMO_PSEUDO_SETTINGS_H
#define ASHMEMO_PSEUDO_SETTINGS_H

#include "utils/date.h"

/* No real setting can have one of these names.  memo_explain shows them. */
#define TRANSACTION_DATE "current_date"
#define CLOCK_DATE "clock_timestamp()::date"
#define DATE_IN_ZONE "the date in " /* followed by a value of TimeZone */
#define LARGE_OBJECT_RIGHTS "the rights on large objects"

extern bool large_objects_are_few(void);
extern DateADT transaction_date(void);
extern const char *pseudo_setting_value(const char *name);

#endif
