/*
 * builtins.c
 *	  What the server's own functions and constructs read, besides their arguments.
 *
 * A function that is not IMMUTABLE is harmless only if a list here says so.
 * One that a later release adds thus counts as a hazard until somebody looks.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "track/catalog/builtins.h"
#include "track/catalog/pseudo_settings.h"

typedef enum Behaviour
{
	PURE,			/* reads its arguments, and settings that are in every key */
	KEYED,			/* reads roles, settings or types, which are seen to elsewhere */
	DATED,			/* reads the transaction's date */
	PARSES_TIME,	/* and so reads the clock if it is given "now" */
	INEXACT,		/* reads the clock, randomness, or the state of the session or server */
	ACTS,			/* locks, waits, notifies, or is otherwise no function of its arguments */
	UNKNOWN,		/* may do both */
	READS_ROLES,	/* any role's memberships */
	READS_SETTINGS, /* all of them */
	READS_SEQUENCE,
	READS_CATALOG,
	READS_LARGE_OBJECT,
	READS_XID,
	WRITES
} Behaviour;

/* The first row with a matching name counts.  A name may start or end with a "*". */
static const struct
{
	Behaviour behaviour;
	const char *names;
} known[] = {
	{READS_SEQUENCE, "nextval currval lastval pg_sequence_*"},
	{READS_LARGE_OBJECT, "lo_get"},
	{READS_CATALOG, "has_* pg_get_* pg_stat_* to_reg* pg_relation_* pg_table_size "
					"pg_total_relation_size pg_indexes_size pg_database_size row_security_active "
					"*_description format_type *_is_visible"},
	{WRITES, "setval set_config lo_* lowrite"},
	{READS_XID, "txid_current* txid_status pg_current_xact_id* pg_current_snapshot pg_xact_status "
				"mxid_age"},
	{READS_ROLES, "pg_has_role"},
	{READS_SETTINGS, "pg_show_all_settings"},
	{KEYED, "current_setting current_schema current_user session_user getpgusername "
			"domain_in enum_* reg* pg_typeof"},
	{DATED, "age date_in"},
	{PARSES_TIME, "time_in timetz_in timestamp_in timestamptz_in"},
	{INEXACT, "clock_timestamp timeofday random* gen_random_uuid uuidv* array_sample "
			  "array_shuffle current_query *send"},
	{ACTS,
	 "pg_advisory_* pg_try_advisory_* pg_notify pg_sleep* setseed query_to_xml* ts_rewrite ts_stat system bernoulli current_schemas"},
	{PURE, "any* array_* cash_* concat* convert* date* extract format "
		   "generate_series get_current_ts_config getdatabaseencoding in_range interval_* json* "
		   "length make_timestamptz money multirange_* numeric overlaps pg_input_* "
		   "quote_* range_* record_* row_to_json textanycat time* to_char to_date to_json* "
		   "to_number to_timestamp *to_tsquery to_tsvector ts_headline ts_match_* xml*"}};

static bool
matches(const char *name, const char *pattern, size_t length)
{
	size_t name_length = strlen(name);

	if (pattern[length - 1] == '*')
		return strncmp(name, pattern, length - 1) == 0;
	if (pattern[0] == '*')
		return name_length >= length - 1 &&
			   strncmp(name + name_length - (length - 1), pattern + 1, length - 1) == 0;
	return name_length == length && strncmp(name, pattern, length) == 0;
}

static bool
is_listed(const char *name, const char *patterns)
{
	while (*patterns != '\0')
	{
		size_t length = strcspn(patterns, " ");

		if (matches(name, patterns, length))
			return true;
		patterns += length + strspn(patterns + length, " ");
	}
	return false;
}

static Oid
last_argument(Form_pg_proc function)
{
	return function->pronargs > 0 ? function->proargtypes.values[function->pronargs - 1]
								  : InvalidOid;
}

static Behaviour
behaviour_of(Form_pg_proc function)
{
	Behaviour unknown = function->provolatile == PROVOLATILE_STABLE ? INEXACT : UNKNOWN;

	if (function->provolatile == PROVOLATILE_IMMUTABLE)
		return PURE;
	if (function->oid == F_AGE_XID)
		return READS_XID;

	/* A time without a date gets the offset that its zone has at present. */
	if (function->oid == F_TIMETZ_TIME)
		return DATED;
	if (function->prorettype == TIMETZOID && last_argument(function) == TIMETZOID)
		return INEXACT;

	for (size_t i = 0; i < lengthof(known); i++)
		if (is_listed(NameStr(function->proname), known[i].names))
			return known[i].behaviour == PURE && unknown == UNKNOWN ? UNKNOWN : known[i].behaviour;
	return unknown;
}

/* Is this a built-in function that reads just its arguments, and settings that every key holds? */
bool
builtin_is_pure(Oid function)
{
	HeapTuple row = function < FirstNormalObjectId
						? SearchSysCache1(PROCOID, ObjectIdGetDatum(function))
						: NULL;
	bool pure;

	if (row == NULL)
		return false;
	pure = behaviour_of((Form_pg_proc) GETSTRUCT(row)) == PURE;
	ReleaseSysCache(row);
	return pure;
}

static void
note_large_object(Surveyor *surveyor)
{
	surveyor->survey.fleeting = true;
	if (!large_objects_are_few())
	{
		surveyor->survey.refusal = "it reads a large object, and there are too many to check";
		return;
	}
	surveyor_read_setting(surveyor, LARGE_OBJECT_RIGHTS);
	surveyor_read_setting(surveyor, "lo_compat_privileges");
}

static void
note_function(Surveyor *surveyor, Form_pg_proc function)
{
	Survey *survey = &surveyor->survey;
	const char *call = psprintf("%s()", NameStr(function->proname));

	if (type_prints_names(function->prorettype))
		builtin_note_construct(surveyor, CONSTRUCT_OBJECT_NAME);

	switch (behaviour_of(function))
	{
		case PURE:
		case KEYED:
			return;
		case DATED:
			surveyor_read_setting(surveyor, TRANSACTION_DATE);
			return;
		case PARSES_TIME:
			surveyor_read_setting(surveyor, TRANSACTION_DATE);
			call = "a cast from text to a time";
			break;
		case INEXACT:
			surveyor_note_inexact(surveyor, call);
			return;
		case UNKNOWN:
			surveyor_note_inexact(surveyor, call);
			break;
		case ACTS:
			break;
		case READS_ROLES:
			surveyor_reach(surveyor, ROOT_ROLE, InvalidOid);
			return;
		case READS_SETTINGS:
			surveyor_read_setting(surveyor, EVERY_SETTING);
			break;
		case READS_SEQUENCE:
			survey->unwatchable = psprintf("it uses a sequence, through %s", call);
			break;
		case READS_LARGE_OBJECT:
			note_large_object(surveyor);
			survey->unwatchable = psprintf("it reads a system catalog, through %s", call);
			break;
		case READS_CATALOG:
			survey->unwatchable = psprintf("it reads a system catalog, through %s", call);
			break;
		case READS_XID:
			survey->refusal = psprintf("it reads a transaction id, through %s", call);
			break;
		case WRITES:
			survey->refusal = psprintf("it writes, through %s", call);
			break;
	}
	surveyor_note_unfit(surveyor, call);
}

/* Take note of what a built-in function does behind the executor's back. */
void
builtin_note_call(Surveyor *surveyor, Oid function)
{
	HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));

	if (row == NULL)
		return;
	note_function(surveyor, (Form_pg_proc) GETSTRUCT(row));
	ReleaseSysCache(row);
}

/* The same for a call in text.  We take age() and timezone() for those of timestamps. */
void
builtin_note_name(Surveyor *surveyor, const char *name)
{
	CatCList *functions = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(name));

	for (int i = 0; i < functions->n_members; i++)
	{
		Form_pg_proc function = (Form_pg_proc) GETSTRUCT(&functions->members[i]->tuple);

		if (function->oid < FirstNormalObjectId && function->oid != F_AGE_XID &&
			last_argument(function) != TIMETZOID)
			note_function(surveyor, function);
	}
	ReleaseSysCacheList(functions);
}

void
builtin_note_construct(Surveyor *surveyor, Construct construct)
{
	if (construct == CONSTRUCT_OBJECT_NAME)
		surveyor_note_unfit(surveyor, "regclass or a type like it");
	else if (construct < CONSTRUCT_COUNT)
		surveyor_note_inexact(surveyor, construct_words[construct]);
}

static bool
is_users_function(Oid function, void *unused)
{
	return function >= FirstNormalObjectId;
}

/* Does a query or an expression have a function that is not built in? */
bool
calls_users_function(Node *node, void *unused)
{
	if (node == NULL)
		return false;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, calls_users_function, NULL, 0);
	return check_functions_in_node(node, is_users_function, NULL) ||
		   expression_tree_walker(node, calls_users_function, NULL);
}
