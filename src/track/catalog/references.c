/*
 * references.c
 *	  Finding what a piece of code may refer to, be it text or a node tree.
 *
 * Text may be in any language, and may build SQL in its strings, so we do not
 * parse it: every word counts, in comments and strings too.  A word too many
 * can cost a recomputation, while a word missed could cost a wrong hit.
 */
#include "postgres.h"

#include <ctype.h>

#include "access/transam.h"
#include "catalog/pg_type.h"
#include "mb/pg_wchar.h"
#include "nodes/nodeFuncs.h"
#include "parser/scansup.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"

#include "track/catalog/references.h"

static bool
starts_word(char c)
{
	return isalpha((unsigned char) c) || c == '_' || IS_HIGHBIT_SET(c);
}

static const char *
skip_spaces(const char *position)
{
	while (scanner_isspace(*position))
		position++;
	return position;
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
	for (end = start; starts_word(*end) || isdigit((unsigned char) *end) || *end == '.'; end++)
		;
	if (start == position || end == start || strspn(end, "'") != (size_t) (start - position))
		return EVERY_SETTING;

	position = skip_spaces(end + (start - position));
	if (strncmp(position, "::text", strlen("::text")) == 0)
		position += strlen("::text");
	return *position == ')' || *position == ',' ? pnstrdup(start, end - start) : EVERY_SETTING;
}

static void
found_word(ReferenceSink *sink, char *word, const char *after)
{
	after = skip_spaces(after);
	if (strcmp(word, "current_setting") == 0)
		sink->setting(sink, setting_argument(after));
	sink->word(sink, word, *after == '(');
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
		found_word(sink, pnstrdup(word, pg_mbcliplen(word, length, NAMEDATALEN - 1)), position + 1);
}

/* A dollar sign may be part of a word, or the quote that starts after it. */
static const char *
scan_word(const char *start, ReferenceSink *sink)
{
	const char *end = start;
	const char *first_end = NULL;

	for (;; end++)
	{
		if (starts_word(*end) || isdigit((unsigned char) *end))
			continue;
		found_word(sink, downcase_truncate_identifier(start, (int) (end - start), false), end);
		if (first_end == NULL)
			first_end = end;
		if (*end != '$' || end - start >= NAMEDATALEN)
			return first_end;
	}
}

void
references_in_text(const char *text, ReferenceSink *sink)
{
	while (*text != '\0')
	{
		if (*text == '"')
			scan_quoted(text, sink);
		text = starts_word(*text) ? scan_word(text, sink) : text + 1;
	}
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
found_types(const List *types, ReferenceSink *sink)
{
	ListCell *cell;

	foreach (cell, types)
		sink->object(sink, root_of(ROOT_TYPE, lfirst_oid(cell)));
}

static bool
walk_tree(Node *node, ReferenceSink *sink)
{
	if (node == NULL)
		return false;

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
		case T_Const:
		case T_CoerceToDomain:
		case T_CoerceViaIO:
		case T_RowExpr:
			if (exprType(node) >= FirstNormalObjectId)
				sink->object(sink, root_of(ROOT_TYPE, exprType(node)));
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

bool
names_contain(const List *names, const char *name)
{
	ListCell *cell;

	foreach (cell, names)
		if (pg_strcasecmp(lfirst(cell), name) == 0)
			return true;
	return false;
}

/* Add a setting's name to a sorted list, so that equal sets make equal keys. */
List *
names_add(List *names, const char *name)
{
	int position = 0;

	if (names_contain(names, name))
		return names;
	while (position < list_length(names) && pg_strcasecmp(list_nth(names, position), name) < 0)
		position++;
	return list_insert_nth(names, position,
						   downcase_identifier(name, (int) strlen(name), false, false));
}
