/*
 * pseudo_settings.c
 *	  Facts that are no settings, but that go into a key as if they were.
 *
 * The settings that a computation reads are found by surveys and recordings,
 * and pass from a nested call to the outer one.  By going along with them, the
 * date needs no machinery of its own: after midnight a call has another key.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/datetime.h"
#include "utils/fmgrprotos.h"
#include "utils/guc.h"

#include "base/settings.h"
#include "track/catalog/pseudo_settings.h"

/* In the session's time zone, and by the clock that tests can move. */
static DateADT
date_at(TimestampTz time)
{
	return DatumGetDateADT(DirectFunctionCall1(
		timestamptz_date, TimestampTzGetDatum(time + settings.clock_offset_us)));
}

DateADT
transaction_date(void)
{
	return date_at(GetCurrentTransactionStartTimestamp());
}

/* Once a transaction has passed midnight its clocks disagree, and no two calls share a value. */
static const char *
date_by_all_clocks(void)
{
	TimestampTz now = GetCurrentTimestamp();
	DateADT date = transaction_date();

	return psprintf(INT64_FORMAT, date_at(now) == date ? date : now);
}

/* For a function with SET TimeZone, whose midnight is not the caller's. */
static const char *
date_in_zone(const char *zone)
{
	int level = NewGUCNestLevel();
	const char *date;

	(void) set_config_option("TimeZone", zone, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true,
							 DEBUG1, false);
	date = date_by_all_clocks();
	AtEOXact_GUC(true, level);
	return date;
}

/* NULL if the name is not that of a pseudo-setting. */
const char *
pseudo_setting_value(const char *name)
{
	if (strcmp(name, TRANSACTION_DATE) == 0)
		return psprintf("%d", transaction_date());
	if (strcmp(name, CLOCK_DATE) == 0)
		return date_by_all_clocks();
	if (strncmp(name, DATE_IN_ZONE, strlen(DATE_IN_ZONE)) == 0)
		return date_in_zone(name + strlen(DATE_IN_ZONE));
	return NULL;
}
