/*
 * create_function.c
 *	  CREATE FUNCTION in a wrapper language, as a dump or an editor has it.
 *
 * The server takes BEGIN ATOMIC only in the language sql, and a library's name
 * only in c.  So we change the statement into one that makes the plain function.
 * Its security label, which it has already or gets next, then has it wrapped.  A
 * function that is restored without its options is thus not cached at all.
 *
 * The event trigger does this for the statement that loads the library.  The hook
 * does it under pg_upgrade, where no event trigger exists yet.
 */
#include "postgres.h"

#include "catalog/objectaddress.h"
#include "commands/defrem.h"
#include "commands/proclang.h"
#include "miscadmin.h"
#include "parser/parser.h"
#include "parser/scansup.h"
#include "tcop/utility.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "api/common/label.h"
#include "api/wrap/create_function.h"
#include "api/wrap/inline.h"
#include "api/wrap/language.h"
#include "api/wrap/wrap_function.h"
#include "base/compat.h"
#include "base/schema.h"

static ProcessUtility_hook_type next_utility = standard_ProcessUtility;

static DefElem *
option(const CreateFunctionStmt *statement, const char *name)
{
	ListCell *cell;

	foreach (cell, statement->options)
		if (strcmp(lfirst_node(DefElem, cell)->defname, name) == 0)
			return lfirst(cell);
	return NULL;
}

/* The real language, if the statement names a wrapper.  That need not exist here yet. */
static Oid
real_language(const CreateFunctionStmt *statement)
{
	DefElem *language = statement->is_procedure ? NULL : option(statement, "language");
	Oid named = language != NULL ? get_language_oid(strVal(language->arg), true) : InvalidOid;

	if (language == NULL || (OidIsValid(named) && !language_is_wrapper(named)))
		return InvalidOid;
	return language_named_by(strVal(language->arg));
}

static bool
starts_with(const char *text, const char *words)
{
	while (scanner_isspace(*text))
		text++;
	return pg_strncasecmp(text, words, strlen(words)) == 0;
}

/* pg_get_functiondef() puts such a body in quotes, where no body in SQL could start so. */
static void
unquote_standard_body(CreateFunctionStmt *statement)
{
	DefElem *as = option(statement, "as");
	const char *text = as != NULL ? strVal(linitial((List *) as->arg)) : "";
	List *parsed;
	CreateFunctionStmt *model;

	if (statement->sql_body != NULL ||
		!(starts_with(text, "BEGIN ATOMIC") || starts_with(text, "RETURN")))
		return;
	parsed = raw_parser(psprintf("CREATE FUNCTION f() %s", text), RAW_PARSE_DEFAULT);
	model = castNode(CreateFunctionStmt, linitial_node(RawStmt, parsed)->stmt);
	if (list_length(parsed) == 1 && model->returnType == NULL && model->sql_body != NULL)
	{
		statement->sql_body = model->sql_body;
		statement->options = list_delete_ptr(statement->options, as);
	}
}

/* Take out of the statement what wrapping has put into the function's definition. */
void
create_function_make_plain(CreateFunctionStmt *statement)
{
	Oid language = real_language(statement);
	DefElem *support = option(statement, "support");
	MemoryContext context;

	if (!OidIsValid(language))
		return;

	/* An event trigger's own memory is gone by the time that the statement runs. */
	context = MemoryContextSwitchTo(GetMemoryChunkContext(statement));
	option(statement, "language")->arg = (Node *) makeString(get_language_name(language, false));
	if (support != NULL && strcmp(defGetString(support), ASHMEMO_NAME "." INLINE_SUPPORT) == 0)
		statement->options = list_delete_ptr(statement->options, support);
	if (language == SQLlanguageId)
		unquote_standard_body(statement);
	MemoryContextSwitchTo(context);
}

/* What the event trigger does after SECURITY LABEL.  A delegate is left for the update. */
static void
wrap_upgraded(SecLabelStmt *statement)
{
	Relation relation;
	ObjectAddress function;
	SecurityLabel marking;

	if (statement->objtype != OBJECT_FUNCTION)
		return;
	function = get_object_address(OBJECT_FUNCTION, statement->object, &relation,
								  ShareUpdateExclusiveLock, false);
	CommandCounterIncrement();
	marking = label_read(function);
	if (marking.exists && marking.fold == NULL && !function_is_wrapped(function.objectId))
		function_wrap(function.objectId);
}

static void
process_utility(PlannedStmt *plan, const char *source, bool read_only_tree,
				ProcessUtilityContext context, ParamListInfo parameters,
				QueryEnvironment *environment, DestReceiver *receiver, QueryCompletion *completion)
{
	Node *statement = plan->utilityStmt;
	bool labels_upgraded = IsBinaryUpgrade && IsA(statement, SecLabelStmt);

	if (IsA(statement, CreateFunctionStmt) &&
		OidIsValid(real_language((CreateFunctionStmt *) statement)))
	{
		plan = copyObject(plan);
		create_function_make_plain((CreateFunctionStmt *) plan->utilityStmt);
	}
	next_utility(plan, source, read_only_tree, context, parameters, environment, receiver,
				 completion);
	if (labels_upgraded)
		wrap_upgraded((SecLabelStmt *) statement);
}

void
create_function_init(void)
{
	if (ProcessUtility_hook != NULL)
		next_utility = ProcessUtility_hook;
	ProcessUtility_hook = process_utility;
}
