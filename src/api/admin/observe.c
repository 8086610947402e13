/*
 * observe.c
 *	  memo_observe and memo_unobserve: hearing through LISTEN that entries are gone.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "commands/async.h"
#include "miscadmin.h"
#include "utils/builtins.h"

#include "api/common/options.h"
#include "base/databases.h"
#include "base/generation.h"
#include "base/sql.h"

/* Each departure is matched against every observer. */
#define MAX_OBSERVERS_PER_ROLE 1000

static bool
same(const char *a, const char *b)
{
	return a == NULL || b == NULL ? a == b : strcmp(a, b) == 0;
}

/* The channel on which the role observes this already, or NULL. */
static const char *
existing_channel(const Observer *wanted)
{
	List *observers = observers_list();
	int count = 0;
	ListCell *cell;

	foreach (cell, observers)
	{
		Observer *observer = lfirst(cell);

		if (observer->role != wanted->role)
			continue;
		if (same(observer->cache, wanted->cache) && same(observer->key, wanted->key) &&
			same(observer->tag, wanted->tag) && same(observer->calculation, wanted->calculation))
			return pstrdup(observer->channel);
		count++;
	}
	if (count >= MAX_OBSERVERS_PER_ROLE)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("too many observers"),
						errdetail("A role may have up to %d.", MAX_OBSERVERS_PER_ROLE),
						errhint("Observe a tag instead, or call memo_unobserve().")));
	return NULL;
}

static const char *
add_observer(const Observer *wanted)
{
	SqlRows added = sql_run("INSERT INTO ashmemo.observers (role, cache, key, tag, calculation) "
							"VALUES ($1, $2, $3, $4, $5) RETURNING channel",
							SQL_ARGUMENTS(sql_datum(OIDOID, ObjectIdGetDatum(wanted->role)),
										  sql_text(wanted->cache), sql_text(wanted->key),
										  sql_text(wanted->tag), sql_text(wanted->calculation)));

	config_changed();
	CommandCounterIncrement();
	return TextDatumGetCString(sql_value(&added, 0, 1, NULL));
}

PG_FUNCTION_INFO_V1(ashmemo_observe);
Datum
ashmemo_observe(PG_FUNCTION_ARGS)
{
	Observer wanted = {.role = GetUserId(),
					   .key = optional_text(fcinfo, 0),
					   .tag = PG_ARGISNULL(1) ? NULL : tag_trim(optional_text(fcinfo, 1)),
					   .calculation = optional_text(fcinfo, 2),
					   .cache = optional_text(fcinfo, 3)};
	const char *channel;

	check_writable("memo_observe()");
	if (wanted.key == NULL && wanted.tag == NULL && wanted.calculation == NULL &&
		wanted.cache == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("there is nothing to observe"),
				 errhint("Give a key, a tag, a calculation or a cache.")));
	generation_refresh();
	(void) cache_get(wanted.cache);

	channel = existing_channel(&wanted);
	if (channel == NULL)
		channel = add_observer(&wanted);
	sql_run_as_caller(psprintf("LISTEN %s", quote_identifier(channel)));
	database_request_upkeep_at_commit();
	PG_RETURN_TEXT_P(cstring_to_text(channel));
}

PG_FUNCTION_INFO_V1(ashmemo_unobserve);
Datum
ashmemo_unobserve(PG_FUNCTION_ARGS)
{
	const char *channel = required_text(fcinfo, 0, "channel");
	SqlRows removed;

	check_writable("memo_unobserve()");
	removed =
		sql_run("DELETE FROM ashmemo.observers WHERE channel = $1 AND (role = $2 OR $3)",
				SQL_ARGUMENTS(sql_text(channel), sql_datum(OIDOID, ObjectIdGetDatum(GetUserId())),
							  sql_datum(BOOLOID, BoolGetDatum(superuser()))));
	if (removed.count > 0)
	{
		config_changed();
		CommandCounterIncrement();
		Async_Unlisten(channel);
	}
	PG_RETURN_BOOL(removed.count > 0);
}
