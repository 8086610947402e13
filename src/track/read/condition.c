/*
 * condition.c
 *	  A scan's condition as an entry keeps it, and which conditions are safe to keep.
 *
 * A condition is run later, by another process, on rows that its role may not
 * see.  So it may call only functions in C, and only those whose result follows
 * from their arguments and from a few settings, whose values it takes along.
 * To leave a condition out is always safe.
 */
#include "postgres.h"

#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"

#include "base/sql.h"
#include "track/hasher.h"
#include "track/read/condition.h"
#include "track/read/expression.h"

#define MAX_CONDITION_SIZE (1024 * 1024)

static const char *const setting_names[] = {
	"TimeZone", "DateStyle",  "IntervalStyle", "extra_float_digits", "default_text_search_config",
	"lc_time",	"lc_numeric", "lc_monetary"};

/* Built-in functions that are STABLE for those settings alone, by how their names start. */
static const char *const stable_prefixes[] = {
	"date",		  "timestamp",		 "interval_pl_timestamptz",
	"extract",	  "to_tsvector",	 "to_tsquery",
	"ts_match_t", "plainto_tsquery", "phraseto_tsquery",
	"to_json",	  "textanycat",		 "websearch_to_tsquery",
	"anytextcat", "concat",			 "array_to_string",
	"to_char"};

/* Do the type's text form and its casts depend on nothing but those settings? */
static bool
is_plain_type(Oid type)
{
	switch (type)
	{
		case BOOLOID:
		case INT2OID:
		case INT4OID:
		case INT8OID:
		case NUMERICOID:
		case FLOAT4OID:
		case FLOAT8OID:
		case TEXTOID:
		case VARCHAROID:
		case BPCHAROID:
		case UUIDOID:
		case JSONOID:
		case JSONBOID:
		case DATEOID:
		case TIMESTAMPOID:
		case TIMESTAMPTZOID:
		case INTERVALOID:
		case TSQUERYOID:
		case TEXTARRAYOID:
			return true;
		default:
			return false;
	}
}

static bool
is_stable_in_settings(Oid function, const List *arguments)
{
	const char *name = function < FirstGenbkiObjectId ? get_func_name(function) : NULL;
	ListCell *cell;

	foreach (cell, arguments)
		if (!is_plain_type(exprType(lfirst(cell))))
			return false;
	for (size_t i = 0; i < lengthof(stable_prefixes) && name != NULL; i++)
		if (strncmp(name, stable_prefixes[i], strlen(stable_prefixes[i])) == 0)
			return true;
	return false;
}

/*
 * Might a call run code that a user wrote?  An extension's function that takes any type
 * can, whatever it is marked: hstore's populate_record() checks a domain's constraints.
 */
bool
function_may_run_users_code(Oid function)
{
	Oid *types;
	int count;

	if (!function_is_compiled(function))
		return true;
	if (function < FirstGenbkiObjectId)
		return false;
	(void) get_func_signature(function, &types, &count);
	for (int i = 0; i < count; i++)
		if (get_typtype(types[i]) == TYPTYPE_PSEUDO && types[i] != CSTRINGOID)
			return true;
	return false;
}

typedef struct Inspection
{
	Node *node;
	bool uses_settings;
} Inspection;

static bool
is_unsafe_function(Oid function, void *arg)
{
	Inspection *inspection = arg;
	Node *node = inspection->node;
	char volatility;

	if (function_may_run_users_code(function))
		return true;
	volatility = func_volatile(function);
	if (volatility == PROVOLATILE_IMMUTABLE)
		return false;

	inspection->uses_settings = true;
	return volatility != PROVOLATILE_STABLE || !(IsA(node, FuncExpr) || IsA(node, OpExpr)) ||
		   !is_stable_in_settings(function, IsA(node, FuncExpr) ? ((FuncExpr *) node)->args
																: ((OpExpr *) node)->args);
}

static bool
is_unsafe(Node *node, Inspection *inspection)
{
	if (node == NULL)
		return false;
	if (!expression_node_is_known(node))
		return true;

	/* Only this backend knows what an anonymous record's columns are. */
	if (IsA(node, Var))
		return ((Var *) node)->varattno <= 0;
	if (IsA(node, Const))
		return ((Const *) node)->consttype == RECORDOID ||
			   ((Const *) node)->consttype == RECORDARRAYOID;

	/* Some output functions read settings, although they are marked IMMUTABLE. */
	if (IsA(node, CoerceViaIO))
	{
		Oid type = exprType((Node *) ((CoerceViaIO *) node)->arg);

		if (!is_plain_type(type))
			return true;
		inspection->uses_settings |= type == FLOAT4OID || type == FLOAT8OID;
	}

	inspection->node = node;
	return check_functions_in_node(node, is_unsafe_function, inspection) ||
		   expression_tree_walker(node, is_unsafe, inspection);
}

/* May an expression of columns and constants be run on logged rows? */
bool
condition_is_safe(Node *expression, bool *uses_settings)
{
	Inspection inspection = {0};
	bool unsafe = is_unsafe(expression, &inspection);

	*uses_settings = inspection.uses_settings;
	return !unsafe;
}

ConditionSettings
condition_settings_now(void)
{
	StringInfoData values;

	initStringInfo(&values);
	for (size_t i = 0; i < lengthof(setting_names); i++)
	{
		appendStringInfoString(&values, GetConfigOption(setting_names[i], false, false));
		appendStringInfoChar(&values, '\0');
	}
	return (ConditionSettings){values.len, values.data};
}

bool
condition_settings_hold(ConditionSettings settings)
{
	ConditionSettings now = condition_settings_now();

	return now.size == settings.size && memcmp(now.values, settings.values, now.size) == 0;
}

/* Adopt a condition's settings, until the caller's nest level is restored. */
void
condition_settings_pin(const Condition *condition)
{
	const char *value = condition->data;

	for (size_t i = 0; i < lengthof(setting_names); i++, value += strlen(value) + 1)
		if (strcmp(value, GetConfigOption(setting_names[i], false, false)) != 0)
			pin_setting(setting_names[i], value);
}

/* The stored form of a safe expression, or NULL if it is too large. */
Condition *
condition_make(const Node *expression, ConditionSettings settings, bool is_key)
{
	StringInfoData image = {.data = palloc0(128), .maxlen = 128, .len = offsetof(Condition, data)};
	Condition *condition;

	if (settings.size > 0)
		appendBinaryStringInfo(&image, settings.values, settings.size);
	expression_encode(&image, expression);
	appendStringInfoSpaces(&image, (int) INTALIGN(image.len) - image.len);

	condition = (Condition *) image.data;
	condition->size = image.len;
	condition->settings_size = settings.size;
	condition->is_key = is_key;
	return image.len <= MAX_CONDITION_SIZE && settings.size <= PG_UINT16_MAX ? condition : NULL;
}

Node *
condition_expression(const Condition *condition)
{
	return expression_decode(condition->data + condition->settings_size);
}
