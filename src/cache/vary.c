/*
 * vary.c
 *	  Keying an entry by one field of a setting that holds JSON.
 *
 * Wherever settings are listed by name, "setting->field->field" stands for that
 * field alone.  A call that names it in "vary" is not keyed by the rest of the
 * setting.  That is the caller's word for this call, and for no call around it.
 *
 * Where there is no such field, the whole setting counts after all.  A misspelt
 * name thus costs hits, and does not give one user the result of another.
 */
#include "postgres.h"

#include "common/jsonapi.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "base/compat.h"
#include "cache/entry.h"
#include "cache/vary.h"
#include "track/catalog/references.h"

/* The parser recurses, and would raise an error at the end of the stack. */
#define MAX_CONTAINERS 256

#define REMEMBERED_FIELDS 4

/* A field that we have looked for.  The strings are in one chunk, which starts with the name. */
typedef struct KnownField
{
	char *name;
	const char *setting_value;
	const char *json; /* empty if there is no such field */
} KnownField;

/* The setting that a name stands for, in whole or in part. */
char *
vary_setting_of(const char *name)
{
	return pnstrdup(name, setting_name_length(name));
}

/* Does the list name a field of this setting? */
bool
vary_narrows(const List *vary, const char *setting)
{
	Size length = strlen(setting);
	ListCell *cell;

	foreach (cell, vary)
	{
		const char *name = lfirst(cell);

		if (setting_name_length(name) == length && name[length] != '\0' &&
			pg_strncasecmp(name, setting, length) == 0)
			return !names_contain(vary, setting);
	}
	return false;
}

/* The names, but for the settings of which only a field matters. */
List *
vary_without_narrowed(const List *vary, const List *names)
{
	List *kept = NIL;
	ListCell *cell;

	foreach (cell, names)
		if (!vary_narrows(vary, lfirst(cell)))
			kept = lappend(kept, lfirst(cell));
	return kept;
}

/* Can the server's functions for json read this without an error? */
static bool
is_json(char *value)
{
	int containers = 0;

	for (const char *c = value; *c != '\0'; c++)
		containers += *c == '{' || *c == '[';
	if (containers > MAX_CONTAINERS ||
		(GetDatabaseEncoding() != PG_UTF8 && strstr(value, "\\u") != NULL))
		return false;
	return pg_parse_json(makeJsonLexContextCstringLen(NULL, value, strlen(value),
													  GetDatabaseEncoding(), true),
						 &nullSemAction) == JSON_SUCCESS;
}

/* The JSON text at the end of a path such as "->a->b", or "" if there is none. */
static const char *
find_field(const char *value, const char *path)
{
	LOCAL_FCINFO(fcinfo, 2);
	Datum json = CStringGetTextDatum(value);

	if (!is_json(pstrdup(value)))
		return "";
	while (*path != '\0')
	{
		const char *step = path + strlen(FIELD_ARROW);

		path = step + setting_name_length(step);
		InitFunctionCallInfoData(*fcinfo, NULL, 2, InvalidOid, NULL, NULL);
		fcinfo->args[0] = (NullableDatum){json};
		fcinfo->args[1] =
			(NullableDatum){PointerGetDatum(cstring_to_text_with_len(step, (int) (path - step)))};
		json = json_object_field(fcinfo);
		if (fcinfo->isnull)
			return "";
	}
	return TextDatumGetCString(json);
}

/* find_field(), but a statement that makes many calls parses the setting once. */
static const char *
recall_field(const char *name, const char *value)
{
	static KnownField known[REMEMBERED_FIELDS];
	static int oldest;
	KnownField *field = &known[oldest];
	StringInfoData strings;
	char *chunk;

	for (int i = 0; i < REMEMBERED_FIELDS && known[i].name != NULL; i++)
		if (strcmp(known[i].name, name) == 0 && strcmp(known[i].setting_value, value) == 0)
			return known[i].json;

	initStringInfo(&strings);
	append_string(&strings, name);
	append_string(&strings, value);
	append_string(&strings, find_field(value, name + setting_name_length(name)));
	chunk = memcpy(MemoryContextAlloc(TopMemoryContext, strings.len), strings.data, strings.len);

	if (field->name != NULL)
		pfree(field->name);
	field->name = chunk;
	field->setting_value = chunk + strlen(name) + 1;
	field->json = field->setting_value + strlen(value) + 1;
	oldest = (oldest + 1) % REMEMBERED_FIELDS;
	return field->json;
}

/* Append a field's name and its JSON text, or else its setting's whole value. */
void
vary_append_field(StringInfo key, const char *name)
{
	const char *value = GetConfigOption(vary_setting_of(name), true, false);
	const char *json = value != NULL ? recall_field(name, value) : "";

	append_string(key, name);
	appendStringInfoChar(key, value == NULL ? '!' : json[0] == '\0' ? '=' : '>');
	if (value != NULL)
		append_string(key, json[0] == '\0' ? value : json);
}
