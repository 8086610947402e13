/*
 * settings.h
 *	  The ashmemo.* settings, and the clock that one of them moves.
 */
#ifndef ASHMEMO_SETTINGS_H
#define ASHMEMO_SETTINGS_H

#include "utils/timestamp.h"

/* Spans are cut to about 3,000 years, so that adding one to a time cannot overflow. */
#define LONGEST_SPAN_US INT64CONST(100000000000000000)

typedef struct Settings
{
	bool enabled;
	bool verify;
	bool auto_watch;
	bool log_events;
	int memory_kb;
	int max_value_kb;
	int flush_interval_ms;
	int ttl_sweep_interval_ms;
	int size_sweep_interval_ms;
	int watch_idle_s;
	int sweep_batch;
	int64 clock_offset_us;
} Settings;

extern Settings settings;

extern void settings_define(void);
extern int64 interval_microseconds(const Interval *interval);
extern bool span_parse(const char *text, int64 *microseconds);
extern TimestampTz clock_add(TimestampTz time, int64 microseconds);

/* The time that entries are stamped with and expire by. */
static inline TimestampTz
clock_now(void)
{
	return GetCurrentTimestamp() + settings.clock_offset_us;
}

#endif
