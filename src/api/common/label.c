/*
 * label.c
 *	  A wrapped object's options, kept as its security label.
 *
 * A label is just what we need: only the owner sets it, it follows RENAME and
 * CREATE OR REPLACE, it goes with DROP, and pg_dump carries it even in a dump
 * of the schema alone.  Ours is a JSON object; unknown fields are ignored.
 */
#include "postgres.h"

#include "commands/seclabel.h"
#include "utils/builtins.h"
#include "utils/json.h"
#include "utils/jsonb.h"
#include "utils/lsyscache.h"

#include "api/common/label.h"
#include "api/common/options.h"
#include "base/generation.h"
#include "base/schema.h"
#include "base/settings.h"

#define LABEL_FORMAT 1

static void
report_bad_field(const char *name)
{
	ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("invalid \"%s\" in a security label for ashmemo", name),
					errhint("Set the options with memo_wrap().")));
}

static JsonbValue *
field(Jsonb *object, const char *name, enum jbvType type)
{
	JsonbValue *value = getKeyJsonValueFromContainer(&object->root, name, (int) strlen(name), NULL);

	if (value != NULL && value->type != type)
		report_bad_field(name);
	return value;
}

static char *
string_field(Jsonb *object, const char *name)
{
	JsonbValue *value = field(object, name, jbvString);

	return value != NULL ? pnstrdup(value->val.string.val, value->val.string.len) : NULL;
}

static bool
integer_field(Jsonb *object, const char *name, int64 *number)
{
	JsonbValue *value = field(object, name, jbvNumeric);

	if (value != NULL)
		*number =
			DatumGetInt64(DirectFunctionCall1(numeric_int8, NumericGetDatum(value->val.numeric)));
	return value != NULL;
}

static List *
strings_field(Jsonb *object, const char *name)
{
	JsonbValue *array = field(object, name, jbvBinary);
	List *strings = NIL;

	if (array == NULL)
		return NIL;
	if (!JsonContainerIsArray(array->val.binary.data))
		report_bad_field(name);
	for (uint32 i = 0; i < JsonContainerSize(array->val.binary.data); i++)
	{
		JsonbValue *item = getIthJsonbValueFromContainer(array->val.binary.data, i);

		if (item->type != jbvString)
			report_bad_field(name);
		strings = lappend(strings, pnstrdup(item->val.string.val, item->val.string.len));
	}
	return strings;
}

static SecurityLabel
parse(const char *label)
{
	Jsonb *object = DatumGetJsonbP(DirectFunctionCall1(jsonb_in, CStringGetDatum(label)));
	SecurityLabel marking = {.exists = true};
	Options *options = &marking.options;
	JsonbValue *shared_flag;
	const char *freshness;
	int64 format;

	if (!JB_ROOT_IS_OBJECT(object) || !integer_field(object, "format", &format) ||
		format != LABEL_FORMAT)
		report_bad_field("format");

	options->has_ttl = integer_field(object, "ttl_us", &options->ttl_us);
	if (options->ttl_us > LONGEST_SPAN_US || options->ttl_us < -LONGEST_SPAN_US)
		report_bad_field("ttl_us");
	options->has_max_staleness =
		integer_field(object, "max_staleness_us", &options->max_staleness_us);
	if (options->max_staleness_us > LONGEST_SPAN_US || options->max_staleness_us < 0)
		report_bad_field("max_staleness_us");
	options->tags = tags_normalize(strings_field(object, "tags"));
	options->vary = vary_normalize(strings_field(object, "vary"));
	options->cache = string_field(object, "cache");
	freshness = string_field(object, "freshness");
	options->freshness = freshness != NULL ? freshness_parse(freshness) : FRESHNESS_UNSET;
	shared_flag = field(object, "shared", jbvBool);
	options->shared = shared_flag != NULL && shared_flag->val.boolean;
	marking.fold = string_field(object, "fold");
	return marking;
}

/* SECURITY LABEL, as a restore runs it.  The event trigger then wraps the object if need be. */
static void
check_label(const ObjectAddress *object, const char *label)
{
	if (object->classId != ProcedureRelationId &&
		(object->classId != RelationRelationId || object->objectSubId != 0 ||
		 get_rel_relkind(object->objectId) != RELKIND_VIEW))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("ashmemo labels only functions and views")));
	if (label != NULL)
		(void) parse(label);
	if (schema_find() != NULL)
		config_changed();
}

void
label_init(void)
{
	register_label_provider(ASHMEMO_NAME, check_label);
}

SecurityLabel
label_read(ObjectAddress object)
{
	const char *label = GetSecurityLabel(&object, ASHMEMO_NAME);

	return label != NULL ? parse(label) : (SecurityLabel){0};
}

/* An object's options, in the generation's memory. */
Options
label_defaults(ObjectAddress object)
{
	const char *label = GetSecurityLabel(&object, ASHMEMO_NAME);
	MemoryContext context = MemoryContextSwitchTo(generation_memory());
	Options options = label != NULL ? parse(label).options : (Options){0};

	MemoryContextSwitchTo(context);
	return options;
}

static void
append_string_field(StringInfo json, const char *name, const char *value)
{
	if (value == NULL)
		return;
	appendStringInfo(json, ", \"%s\": ", name);
	escape_json(json, value);
}

static void
append_strings_field(StringInfo json, const char *name, const List *values)
{
	if (values == NIL)
		return;
	appendStringInfo(json, ", \"%s\": [", name);
	for (int i = 0; i < list_length(values); i++)
	{
		appendStringInfoString(json, i > 0 ? ", " : "");
		escape_json(json, list_nth(values, i));
	}
	appendStringInfoChar(json, ']');
}

/* Set the label, or remove it if the marking does not exist. */
void
label_write(ObjectAddress object, const SecurityLabel *marking)
{
	const Options *options = &marking->options;
	StringInfoData json;

	initStringInfo(&json);
	appendStringInfo(&json, "{\"format\": %d", LABEL_FORMAT);
	if (options->has_ttl)
		appendStringInfo(&json, ", \"ttl_us\": " INT64_FORMAT, options->ttl_us);
	if (options->has_max_staleness)
		appendStringInfo(&json, ", \"max_staleness_us\": " INT64_FORMAT, options->max_staleness_us);
	append_strings_field(&json, "tags", options->tags);
	append_strings_field(&json, "vary", options->vary);
	append_string_field(&json, "cache", options->cache);
	append_string_field(&json, "freshness", options->freshness == FRESHNESS_TTL ? "ttl" : NULL);
	append_string_field(&json, "fold", marking->fold);
	appendStringInfoString(&json, options->shared ? ", \"shared\": true}" : "}");

	SetSecurityLabel(&object, ASHMEMO_NAME, marking->exists ? json.data : NULL);
	config_changed();
	CommandCounterIncrement();
}
