/*
 * settings.c
 *	  The ashmemo.* settings, and the clock that one of them moves.
 */
#include "postgres.h"

#include <limits.h>
#include <math.h>

#include "utils/datetime.h"
#include "utils/guc.h"

#include "base/settings.h"

Settings settings;

static char *clock_offset_text;

static int64
span_microseconds(double months, double days, int64 microseconds)
{
	double total =
		(months * DAYS_PER_MONTH + days) * (double) USECS_PER_DAY + (double) microseconds;

	if (fabs(total) > (double) LONGEST_SPAN_US)
		return total > 0 ? LONGEST_SPAN_US : -LONGEST_SPAN_US;
	return (int64) total;
}

/* The length of an interval, with months of 30 days. */
int64
interval_microseconds(const Interval *interval)
{
	return span_microseconds(interval->month, interval->day, interval->time);
}

/* When a TTL that starts at the given time ends. */
TimestampTz
clock_add(TimestampTz time, int64 microseconds)
{
	return time + Max(microseconds, 0);
}

/* Read an interval without raising an error, as a setting's hooks must. */
bool
span_parse(const char *text, int64 *microseconds)
{
	char buffer[256];
	char *fields[MAXDATEFIELDS];
	int types[MAXDATEFIELDS];
	int count;
	int kind;
	struct pg_itm_in span = {0};

	if (ParseDateTime(text, buffer, sizeof(buffer), fields, types, MAXDATEFIELDS, &count) != 0 ||
		DecodeInterval(fields, types, count, INTERVAL_FULL_RANGE, &kind, &span) != 0 ||
		kind != DTK_DELTA)
		return false;

	*microseconds = span_microseconds((double) span.tm_year * MONTHS_PER_YEAR + span.tm_mon,
									  span.tm_mday, span.tm_usec);
	return true;
}

static bool
check_clock_offset(char **value, void **extra, GucSource source)
{
	int64 microseconds;

	if (span_parse(*value, &microseconds))
		return true;
	GUC_check_errhint("Give an interval, such as '90min' or '2 hours'.");
	return false;
}

static void
assign_clock_offset(const char *value, void *extra)
{
	(void) span_parse(value, &settings.clock_offset_us);
}

static void
define_switch(const char *name, const char *purpose, bool *variable, bool initial,
			  GucContext context)
{
	DefineCustomBoolVariable(name, purpose, NULL, variable, initial, context, 0, NULL, NULL, NULL);
}

static void
define_amount(const char *name, const char *purpose, int *variable, int initial, int least,
			  int most, GucContext context, int unit)
{
	DefineCustomIntVariable(name, purpose, NULL, variable, initial, least, most, context, unit,
							NULL, NULL, NULL);
}

void
settings_define(void)
{
	define_switch("ashmemo.enabled", "Serves calls from the cache.", &settings.enabled, true,
				  PGC_USERSET);
	define_switch("ashmemo.verify", "Computes each exact hit too, and reports a difference.",
				  &settings.verify, false, PGC_USERSET);
	define_switch("ashmemo.auto_watch", "Starts tracking a table when a calculation reads it.",
				  &settings.auto_watch, true, PGC_SUSET);
	define_switch("ashmemo.log_events", "Logs hits, misses, stores and sweeps.",
				  &settings.log_events, false, PGC_SUSET);

	define_amount("ashmemo.memory", "Bounds the shared-memory tier.", &settings.memory_kb,
				  32 * 1024, 1024, MAX_KILOBYTES, PGC_SIGHUP, GUC_UNIT_KB);
	define_amount("ashmemo.max_value_size", "Bounds the size of one cached result.",
				  &settings.max_value_kb, 128 * 1024, 1, 512 * 1024, PGC_SUSET, GUC_UNIT_KB);
	define_amount("ashmemo.flush_interval", "Sets how often new entries reach the table.",
				  &settings.flush_interval_ms, 1000, 1, INT_MAX, PGC_SIGHUP, GUC_UNIT_MS);
	define_amount("ashmemo.ttl_sweep_interval", "Sets how often expired entries are removed.",
				  &settings.ttl_sweep_interval_ms, 15 * 60 * 1000, 1, INT_MAX, PGC_SIGHUP,
				  GUC_UNIT_MS);
	define_amount("ashmemo.size_sweep_interval", "Sets how often caches are cut to their limits.",
				  &settings.size_sweep_interval_ms, 60 * 60 * 1000, 1, INT_MAX, PGC_SIGHUP,
				  GUC_UNIT_MS);
	define_amount("ashmemo.watch_idle_timeout", "Sets how long a watch outlives its last entry.",
				  &settings.watch_idle_s, SECS_PER_DAY, 0, INT_MAX, PGC_SUSET, GUC_UNIT_S);
	define_amount("ashmemo.sweep_batch", "Sets the rows that a sweep deletes in one transaction.",
				  &settings.sweep_batch, 1000, 1, 1000000, PGC_SUSET, 0);

	DefineCustomStringVariable("ashmemo.clock_offset", "Moves the cache's clock, for tests.", NULL,
							   &clock_offset_text, "0", PGC_SUSET, 0, check_clock_offset,
							   assign_clock_offset, NULL);
}
