/*
 * references.c
 *	  Finding what a piece of code may refer to, be it text or a node tree.
 *
 * Text may be in any language, and may build SQL in its strings, so we do not
 * parse it: every word counts, in comments and strings too.  A word too many
 * can cost a recomputation, while a word missed could cost a wrong hit.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/sysattr.h"
#include "access/transam.h"
#include "catalog/pg_type.h"
#include "mb/pg_wchar.h"
#include "nodes/nodeFuncs.h"
#include "parser/scansup.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/syscache.h"

#include "track/catalog/clock.h"
#include "track/catalog/references.h"
#include "track/catalog/tokens.h"

/* How each is written, and named to users. */
const char *const construct_words[CONSTRUCT_COUNT] = {
	[CONSTRUCT_LITERAL_NOW] = "'now'",
	[CONSTRUCT_CURRENT_TIMESTAMP] = "current_timestamp",
	[CONSTRUCT_CURRENT_TIME] = "current_time",
	[CONSTRUCT_LOCALTIMESTAMP] = "localtimestamp",
	[CONSTRUCT_LOCALTIME] = "localtime",
	[CONSTRUCT_CURRENT_CATALOG] = "current_catalog",
	[CONSTRUCT_SYSTEM_USER] = "system_user",
	[CONSTRUCT_TABLESAMPLE] = "tablesample",
	[CONSTRUCT_XMAX] = "xmax",
	[CONSTRUCT_CMIN] = "cmin",
	[CONSTRUCT_CMAX] = "cmax"};

static void
found_construct(ReferenceSink *sink, Construct construct)
{
	sink->object(sink, root_of(ROOT_CONSTRUCT, construct));
}

/* The name in "('name')" or "('name', ...", however often its quotes were doubled. */
static const char *
setting_argument(const char *position)
{
	const char *start;
	const char *end;

	if (*position != '(')
		return EVERY_SETTING;
	position = skip_spaces(position + 1);
	start = position + strspn(position, "'");
	for (end = start; continues_word(*end) || *end == '.'; end++)
		;
	if (start == position || end == start || strspn(end, "'") != (size_t) (start - position))
		return EVERY_SETTING;

	position = skip_spaces(end + (start - position));
	if (strncmp(position, "::text", strlen("::text")) == 0)
		position += strlen("::text");
	return *position == ')' || *position == ',' ? pnstrdup(start, end - start) : EVERY_SETTING;
}

static void
found_word(ReferenceSink *sink, char *word, const char *after, bool reads_date)
{
	after = skip_spaces(after);
	if (strcmp(word, "current_setting") == 0)
		sink->setting(sink, setting_argument(after));
	for (int i = 0; i < CONSTRUCT_COUNT && !reads_date; i++)
		if (construct_words[i] != NULL && strcmp(word, construct_words[i]) == 0)
			found_construct(sink, (Construct) i);
	sink->word(sink, word, *after == '(' && !reads_date);
	pfree(word);
}

/* Any quote may be an opening one: a comment can hold a stray. */
static void
scan_quoted(const char *quote, ReferenceSink *sink)
{
	char word[NAMEDATALEN * 2];
	int length = 0;
	const char *position = quote + 1;

	for (; *position != '"' || position[1] == '"'; position++)
	{
		if (*position == '\0' || length == sizeof(word) - 1)
			return;
		position += *position == '"';
		word[length++] = *position;
	}
	if (length > 0)
		found_word(sink, pnstrdup(word, pg_mbcliplen(word, length, NAMEDATALEN - 1)), position + 1,
				   false);
}

/* Report a word that reads the given date, or else may be a literal that reads the time. */
static void
scan_time(const char *text, const char *word, const char *date, ReferenceSink *sink)
{
	if (date != NULL)
		sink->setting(sink, date);
	else if (is_literal_now(text, word))
		found_construct(sink, CONSTRUCT_LITERAL_NOW);
}

/* A dollar sign may be part of a word, or the quote that starts after it. */
static const char *
scan_word(const char *text, const char *start, ReferenceSink *sink)
{
	const char *date = date_read_by_word(text, start);
	const char *end = start;
	const char *first_end = NULL;

	scan_time(text, start, date, sink);
	for (;; end++)
	{
		if (continues_word(*end))
			continue;
		found_word(sink, downcase_truncate_identifier(start, (int) (end - start), false), end,
				   date != NULL);
		if (first_end == NULL)
			first_end = end;
		if (*end != '$' || end - start >= NAMEDATALEN)
			return first_end;
	}
}

void
references_in_text(const char *text, ReferenceSink *sink)
{
	for (const char *position = text; *position != '\0';)
	{
		if (*position == '"')
			scan_quoted(position, sink);
		position = starts_word(*position) ? scan_word(text, position, sink) : position + 1;
	}
}

/* Find in a query's text what the parser leaves no trace of in its tree. */
void
references_in_literals(const char *text, ReferenceSink *sink)
{
	/* The first letters of now, today, tomorrow and yesterday. */
	for (const char *word = text; (word = strpbrk(word, "NnTtYy")) != NULL; word++)
		if (word == text || !continues_word(word[-1]))
			scan_time(text, word, date_read_by_literal(text, word), sink);
}

/* Are its values read and printed as names from catalogs that not every survey covers? */
bool
type_prints_names(Oid type)
{
	static const Oid types[] = {
		REGCLASSOID,	 REGCLASSARRAYOID,	   REGCOLLATIONOID, REGCOLLATIONARRAYOID,
		REGNAMESPACEOID, REGNAMESPACEARRAYOID, REGOPEROID,		REGOPERARRAYOID,
		REGOPERATOROID,	 REGOPERATORARRAYOID,  REGPROCOID,		REGPROCARRAYOID,
		REGPROCEDUREOID, REGPROCEDUREARRAYOID, REGROLEOID,		REGROLEARRAYOID,
		REGTYPEOID,		 REGTYPEARRAYOID,	   ACLITEMOID,		ACLITEMARRAYOID};

	for (size_t i = 0; i < lengthof(types); i++)
		if (type == types[i])
			return true;
	return false;
}

static bool
found_function(Oid function, void *arg)
{
	ReferenceSink *sink = arg;

	sink->object(sink, root_of(ROOT_FUNCTION, function));
	return false;
}

static void
found_call(FuncExpr *call, ReferenceSink *sink)
{
	Const *name;

	if (call->funcid != F_CURRENT_SETTING_TEXT && call->funcid != F_CURRENT_SETTING_TEXT_BOOL)
		return;
	name = linitial(call->args);
	sink->setting(sink, IsA(name, Const) && !name->constisnull
							? TextDatumGetCString(name->constvalue)
							: EVERY_SETTING);
}

static void
found_type(Oid type, ReferenceSink *sink)
{
	if (type >= FirstNormalObjectId)
		sink->object(sink, root_of(ROOT_TYPE, type));
	else if (type_prints_names(type))
		found_construct(sink, CONSTRUCT_OBJECT_NAME);
}

static void
found_types(const List *types, ReferenceSink *sink)
{
	ListCell *cell;

	foreach (cell, types)
		found_type(lfirst_oid(cell), sink);
}

static void
found_column(const Var *column, ReferenceSink *sink)
{
	if (column->varattno == MaxTransactionIdAttributeNumber)
		found_construct(sink, CONSTRUCT_XMAX);
	else if (column->varattno == MinCommandIdAttributeNumber)
		found_construct(sink, CONSTRUCT_CMIN);
	else if (column->varattno == MaxCommandIdAttributeNumber)
		found_construct(sink, CONSTRUCT_CMAX);
}

static void
found_keyword(const SQLValueFunction *keyword, ReferenceSink *sink)
{
	if (keyword->op == SVFOP_CURRENT_CATALOG)
		found_construct(sink, CONSTRUCT_CURRENT_CATALOG);
	else if (keyword->type == TIMESTAMPTZOID)
		found_construct(sink, CONSTRUCT_CURRENT_TIMESTAMP);
	else if (keyword->type == TIMETZOID)
		found_construct(sink, CONSTRUCT_CURRENT_TIME);
	else if (keyword->type == TIMESTAMPOID)
		found_construct(sink, CONSTRUCT_LOCALTIMESTAMP);
	else if (keyword->type == TIMEOID)
		found_construct(sink, CONSTRUCT_LOCALTIME);
}

static void
found_io_function(Oid type, AttrNumber column, ReferenceSink *sink)
{
	Oid function = GetSysCacheOid1(TYPEOID, column, ObjectIdGetDatum(type));

	if (OidIsValid(function))
		(void) found_function(function, sink);
}

/*
 * Nothing locks the types in a stored tree.  Of one that has been dropped,
 * check_functions_in_node() would raise an error, and so would exprType() if it
 * is the element of an ARRAY(subquery).
 */
static void
found_cast_by_text(const CoerceViaIO *cast, ReferenceSink *sink)
{
	Node *operand = (Node *) cast->arg;

	while (IsA(operand, CollateExpr))
		operand = (Node *) ((CollateExpr *) operand)->arg;
	if (IsA(operand, SubLink) && ((SubLink *) operand)->subLinkType == ARRAY_SUBLINK)
		(void) found_function(F_ARRAY_OUT, sink);
	else
		found_io_function(exprType(operand), Anum_pg_type_typoutput, sink);
	found_io_function(cast->resulttype, Anum_pg_type_typinput, sink);
	found_type(cast->resulttype, sink);
}

static bool
walk_tree(Node *node, ReferenceSink *sink)
{
	const char *date;

	if (node == NULL)
		return false;
	if ((date = date_read_by_node(node)) != NULL)
	{
		sink->setting(sink, date);
		return false;
	}

	switch (nodeTag(node))
	{
		case T_Query:
			return query_tree_walker((Query *) node, walk_tree, sink, QTW_EXAMINE_RTES_BEFORE);
		case T_RangeTblEntry:
			if (OidIsValid(((RangeTblEntry *) node)->relid))
				sink->object(sink, root_of(ROOT_RELATION, ((RangeTblEntry *) node)->relid));
			return false;
		case T_RangeTblFunction:
			found_types(((RangeTblFunction *) node)->funccoltypes, sink);
			break;
		case T_TableFunc:
			found_types(((TableFunc *) node)->coltypes, sink);
			break;
		case T_FuncExpr:
			found_call((FuncExpr *) node, sink);
			break;
		case T_Var:
			found_column((Var *) node, sink);
			break;
		case T_SQLValueFunction:
			found_keyword((SQLValueFunction *) node, sink);
			break;
		case T_TableSampleClause:
			found_construct(sink, CONSTRUCT_TABLESAMPLE);
			break;
		case T_CoerceViaIO:
			found_cast_by_text((CoerceViaIO *) node, sink);
			return expression_tree_walker(node, walk_tree, sink);
		case T_Const:
		case T_Param:
		case T_ArrayCoerceExpr:
		case T_CoerceToDomain:
		case T_RelabelType:
		case T_RowExpr:
			found_type(exprType(node), sink);
			break;
		default:
			break;
	}
	(void) check_functions_in_node(node, found_function, sink);
	return expression_tree_walker(node, walk_tree, sink);
}

void
references_in_tree(Node *tree, ReferenceSink *sink)
{
	(void) walk_tree(tree, sink);
}

/* The length of a name up to its first FIELD_ARROW, or of all of it. */
Size
setting_name_length(const char *name)
{
	const char *arrow = strstr(name, FIELD_ARROW);

	return arrow != NULL ? (Size) (arrow - name) : strlen(name);
}

/* Case does not matter in a setting's name, but does in a field's. */
static int
names_compare(const char *a, const char *b)
{
	int order = pg_strcasecmp(a, b);

	return order != 0 ? order : strcmp(a + setting_name_length(a), b + setting_name_length(b));
}

bool
names_contain(const List *names, const char *name)
{
	ListCell *cell;

	foreach (cell, names)
		if (names_compare(lfirst(cell), name) == 0)
			return true;
	return false;
}

/* Add a setting's name to a sorted list, so that equal sets make equal keys. */
List *
names_add(List *names, const char *name)
{
	Size length = setting_name_length(name);
	int position = 0;

	if (names_contain(names, name))
		return names;
	while (position < list_length(names) && names_compare(list_nth(names, position), name) < 0)
		position++;
	return list_insert_nth(
		names, position,
		psprintf("%s%s", downcase_identifier(name, (int) length, false, false), name + length));
}
