/*
 * environment.c
 *	  The caller's roles and settings, as part of a key.
 *
 * Every call compares the settings' variables with those of an environment
 * that it has seen, which is much cheaper than looking them up by name.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "miscadmin.h"
#include "pgtime.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "base/compat.h"
#include "base/generation.h"
#include "cache/environment.h"
#include "track/catalog/pseudo_settings.h"
#include "cache/vary.h"
#include "track/catalog/references.h"

#define MAX_ENVIRONMENTS 64

/*
 * A foreign key's action suspends forced row security, and a restricted
 * operation refuses some of what a function may do.
 */
#define KEYED_SECURITY_CONTEXT (SECURITY_NOFORCE_RLS | SECURITY_RESTRICTED_OPERATION)

/* With TimeZone and DateStyle, these are the settings that built-in functions and casts read. */
static const char *const string_names[] = {"search_path", "timezone_abbreviations",
										   "lc_monetary", "lc_numeric",
										   "lc_time",	  "default_text_search_config"};
static const char *const number_names[] = {"IntervalStyle", "extra_float_digits",
										   "bytea_output",	"xmlbinary",
										   "xmloption",		"gin_fuzzy_search_limit"};
static const char *const switch_names[] = {"row_security", "standard_conforming_strings",
										   "array_nulls", "transform_null_equals",
										   "quote_all_identifiers"};

static struct config_string *string_settings[lengthof(string_names)];
static char **string_variables[lengthof(string_names)];
static int *number_variables[lengthof(number_names)];
static bool *switch_variables[lengthof(switch_names)];

typedef struct Scalars
{
	Oid roles[3];
	int numbers[lengthof(number_names)];
	int date_style;
	int date_order;
	uint32 switches;
	int security_context;
} Scalars;

typedef struct Known
{
	Environment environment;
	Scalars scalars;
	const pg_tz *zone; /* the server never frees one */

	/* A session's default is known by its address, since only a reload frees it. */
	TimestampTz reloaded_at;
	const char *addresses[lengthof(string_names)];
	const char *strings[lengthof(string_names)];
} Known;

static Known *seen[MAX_ENVIRONMENTS]; /* the latest first */
static int seen_count;
static uint64 seen_in; /* the generation */

static struct config_generic *
find_setting(const char *name)
{
	int count;
	struct config_generic **all = all_guc_variables(&count);

	for (int i = 0; i < count; i++)
		if (strcmp(all[i]->name, name) == 0)
			return all[i];
	elog(ERROR, "the server has no setting \"%s\"", name);
}

static void
find_variables(void)
{
	for (size_t i = 0; i < lengthof(number_names); i++)
	{
		struct config_generic *setting = find_setting(number_names[i]);

		number_variables[i] = setting->vartype == PGC_ENUM
								  ? ((struct config_enum *) setting)->variable
								  : ((struct config_int *) setting)->variable;
	}
	for (size_t i = 0; i < lengthof(switch_names); i++)
		switch_variables[i] = ((struct config_bool *) find_setting(switch_names[i]))->variable;
	for (size_t i = 0; i < lengthof(string_names); i++)
	{
		string_settings[i] = (struct config_string *) find_setting(string_names[i]);
		string_variables[i] = string_settings[i]->variable;
	}
}

static inline const char *
string_setting(size_t i)
{
	return *string_variables[i] != NULL ? *string_variables[i] : "";
}

static inline void
read_scalars(Scalars *scalars)
{
	GetUserIdAndSecContext(&scalars->roles[0], &scalars->security_context);
	scalars->security_context &= KEYED_SECURITY_CONTEXT;
	scalars->roles[1] = GetOuterUserId();
	scalars->roles[2] = GetSessionUserId();
#pragma GCC unroll 8
	for (size_t i = 0; i < lengthof(number_names); i++)
		scalars->numbers[i] = *number_variables[i];
	scalars->date_style = DateStyle;
	scalars->date_order = DateOrder;
	scalars->switches = 0;
#pragma GCC unroll 8
	for (size_t i = 0; i < lengthof(switch_names); i++)
		scalars->switches |= (uint32) *switch_variables[i] << i;
}

/* Not by memcmp(), whose wide loads would have to wait for the narrow stores before it. */
static inline bool
scalars_differ(const Scalars *a, const Scalars *b)
{
	uint32 bits = (a->date_style ^ b->date_style) | (a->date_order ^ b->date_order) |
				  (a->switches ^ b->switches) | (a->security_context ^ b->security_context);

#pragma GCC unroll 8
	for (size_t i = 0; i < lengthof(a->roles); i++)
		bits |= a->roles[i] ^ b->roles[i];
#pragma GCC unroll 8
	for (size_t i = 0; i < lengthof(a->numbers); i++)
		bits |= a->numbers[i] ^ b->numbers[i];
	return bits != 0;
}

static pg_attribute_always_inline bool
matches(const Known *known, const Scalars *scalars)
{
	if (scalars_differ(&known->scalars, scalars) || known->zone != session_timezone)
		return false;
#pragma GCC unroll 8
	for (size_t i = 0; i < lengthof(string_names); i++)
		if ((known->addresses[i] != *string_variables[i] || known->reloaded_at != PgReloadTime) &&
			strcmp(known->strings[i], string_setting(i)) != 0)
			return false;
	return true;
}

static Known *
capture(const Scalars *scalars)
{
	Known *known = MemoryContextAlloc(generation_memory(), sizeof(Known));
	Scope *scope = scope_capture();
	StringInfoData all;
	ListCell *cell;

	initStringInfo(&all);
	appendBinaryStringInfo(&all, (const char *) scalars, sizeof(Scalars));
	appendStringInfo(&all, "%s%c", pg_get_timezone_name(session_timezone), '\0');
	for (size_t i = 0; i < lengthof(string_names); i++)
	{
		const char *value = string_setting(i);

		known->strings[i] = MemoryContextStrdup(generation_memory(), value);
		known->addresses[i] = value == string_settings[i]->reset_val ? value : known->strings[i];
		appendStringInfo(&all, "%s%c", known->strings[i], '\0');
	}

	/* One search_path can mean different schemas, by "$user" or because one was created. */
	foreach (cell, scope->namespaces)
		if (!isTempNamespace(lfirst_oid(cell)))
			appendStringInfo(&all, "%u,", lfirst_oid(cell));

	known->scalars = *scalars;
	known->zone = session_timezone;
	known->reloaded_at = PgReloadTime;
	known->environment = (Environment){
		.settings = digest_of(all.data + sizeof(scalars->roles), all.len - sizeof(scalars->roles)),
		.settings_and_roles = digest_of(all.data, all.len),
		.user = GetUserId(),
		.scope = scope};
	return known;
}

static pg_noinline const Environment *
find_or_capture(void)
{
	Scalars scalars;
	Known *known;
	int position = 0;

	if (seen_in != current_generation)
	{
		if (string_variables[lengthof(string_names) - 1] == NULL)
			find_variables();
		seen_in = current_generation;
		seen_count = 0;
	}

	read_scalars(&scalars);
	while (position < seen_count && !matches(seen[position], &scalars))
		position++;

	known = position < seen_count ? seen[position] : capture(&scalars);
	if (position == MAX_ENVIRONMENTS)
	{
		/* Only a new generation frees them. */
		generation_end();
		position--;
	}
	seen_count = Max(seen_count, position + 1);
	memmove(&seen[1], &seen[0], position * sizeof(Known *));
	seen[0] = known;
	return &known->environment;
}

const Environment *
environment_current(void)
{
	Scalars scalars;

	if (unlikely(seen_in != current_generation || seen_count == 0))
		return find_or_capture();
	read_scalars(&scalars);
	return likely(matches(seen[0], &scalars)) ? &seen[0]->environment : find_or_capture();
}

static void
append_setting(StringInfo key, const char *name)
{
	const char *value = pseudo_setting_value(name);

	if (value == NULL)
		value = GetConfigOption(name, true, false);
	appendBinaryStringInfo(key, name, (int) strlen(name) + 1);
	appendStringInfoChar(key, value != NULL ? '=' : '!');
	if (value != NULL)
		appendBinaryStringInfo(key, value, (int) strlen(value) + 1);
}

/* Append a digest of every setting that is custom or not at its default, but for our own. */
static void
append_every_setting(StringInfo key, const List *vary)
{
	int count;
	struct config_generic **all = all_guc_variables(&count);
	StringInfoData values;
	Digest digest;

	initStringInfo(&values);
	for (int i = 0; i < count; i++)
		if ((all[i]->source != PGC_S_DEFAULT || (all[i]->flags & GUC_CUSTOM_PLACEHOLDER) != 0) &&
			pg_strncasecmp(all[i]->name, "ashmemo.", strlen("ashmemo.")) != 0 &&
			!vary_narrows(vary, all[i]->name))
			append_setting(&values, all[i]->name);

	digest = digest_of(values.data, values.len);
	appendBinaryStringInfo(key, EVERY_SETTING, sizeof(EVERY_SETTING));
	appendBinaryStringInfo(key, (char *) &digest, sizeof(digest));
	pfree(values.data);
}

/* Append settings' names and values, but for those of which "vary" names a field. */
void
append_settings_except(StringInfo key, const List *names, const List *vary)
{
	ListCell *cell;

	foreach (cell, names)
	{
		const char *name = lfirst(cell);

		if (strcmp(name, EVERY_SETTING) == 0)
			append_every_setting(key, vary);
		else if (strstr(name, FIELD_ARROW) != NULL)
			vary_append_field(key, name);
		else if (!vary_narrows(vary, name))
			append_setting(key, name);
	}
}

void
append_settings(StringInfo key, const List *names)
{
	append_settings_except(key, names, NIL);
}
