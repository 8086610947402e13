/*
 * clock.c
 *	  Telling where code reads the clock just for the date.
 *
 * Each function returns the pseudo-setting that the place reads, or NULL.  A
 * reading that is not recognized here is left to count as one of the time.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/primnodes.h"
#include "parser/scansup.h"
#include "utils/fmgroids.h"

#include "track/catalog/clock.h"
#include "track/catalog/pseudo_settings.h"
#include "track/catalog/tokens.h"

/* With a precision, current_timestamp may round up into the next day, so those are not here. */
static const struct
{
	const char *tokens;
	Oid function;
	const char *date;
} clocks[] = {{"now ( )", F_NOW, TRANSACTION_DATE},
			  {"transaction_timestamp ( )", F_TRANSACTION_TIMESTAMP, TRANSACTION_DATE},
			  {"statement_timestamp ( )", F_STATEMENT_TIMESTAMP, CLOCK_DATE},
			  {"clock_timestamp ( )", F_CLOCK_TIMESTAMP, CLOCK_DATE},
			  {"current_timestamp", InvalidOid, TRANSACTION_DATE},
			  {"localtimestamp", InvalidOid, TRANSACTION_DATE}};

static bool
is_keyword(const Node *node, SQLValueFunctionOp op)
{
	return IsA(node, SQLValueFunction) && ((const SQLValueFunction *) node)->op == op;
}

/* For current_date, or a clock cast to date.  Nothing else is below such a node. */
const char *
date_read_by_node(Node *node)
{
	FuncExpr *cast = (FuncExpr *) node;
	Node *time;

	if (is_keyword(node, SVFOP_CURRENT_DATE))
		return TRANSACTION_DATE;
	if (!IsA(node, FuncExpr) ||
		(cast->funcid != F_DATE_TIMESTAMPTZ && cast->funcid != F_DATE_TIMESTAMP))
		return NULL;

	time = linitial(cast->args);
	if (is_keyword(time, SVFOP_CURRENT_TIMESTAMP) || is_keyword(time, SVFOP_LOCALTIMESTAMP))
		return TRANSACTION_DATE;
	for (size_t i = 0; i < lengthof(clocks) && IsA(time, FuncExpr); i++)
		if (((FuncExpr *) time)->funcid == clocks[i].function)
			return clocks[i].date;
	return NULL;
}

/* Would a parenthesis here start a function's arguments?  We know a few keywords from names. */
static bool
follows_name(const char *text, const char *position)
{
	static const char *const keywords[] = {"select", "return", "where", "and",	  "or",
										   "when",	 "then",   "else",	"between"};

	for (size_t i = 0; i < lengthof(keywords); i++)
		if (token_before(text, position, keywords[i]) != NULL)
			return false;
	while (position > text && scanner_isspace(position[-1]))
		position--;
	return position > text && (continues_word(position[-1]) || position[-1] == '"');
}

/* Is the expression from start to end cast to date, in any of the ways to write that? */
static bool
is_cast_to_date(const char *text, const char *start, const char *end)
{
	for (;;)
	{
		const char *open = token_before(text, start, "(");
		const char *close = tokens_after(end, ")");

		if (tokens_after(end, ":: date") != NULL ||
			(open != NULL && tokens_after(end, "as date )") != NULL))
			return true;
		if (open == NULL || close == NULL)
			return false;
		if (follows_name(text, open))
			return token_before(text, open, "date") != NULL;
		start = open;
		end = close;
	}
}

/* Is this word the type in a cast whose operand may turn out to be the text "today"? */
static bool
may_parse_date(const char *text, const char *word)
{
	const char *cast = token_before(text, word, "::");

	if (tokens_after(word, "date") == NULL && tokens_after(word, "timestamp") == NULL &&
		tokens_after(word, "timestamptz") == NULL)
		return false;
	if (cast == NULL)
		cast = token_before(text, word, "as");
	return cast != NULL ? token_before(text, cast, "'") == NULL
						: tokens_after(word, "date (") != NULL;
}

/* For the word at this place in a text. */
const char *
date_read_by_word(const char *text, const char *word)
{
	const char *schema = token_before(text, token_before(text, word, "."), "pg_catalog");

	for (size_t i = 0; i < lengthof(clocks); i++)
	{
		const char *end = tokens_after(word, clocks[i].tokens);

		if (end != NULL && is_cast_to_date(text, schema != NULL ? schema : word, end))
			return clocks[i].date;
	}
	if (tokens_after(word, "current_date") != NULL || may_parse_date(text, word))
		return TRANSACTION_DATE;
	return date_read_by_literal(text, word);
}

/* Is this the word "now", alone between quotes? */
bool
is_literal_now(const char *text, const char *word)
{
	return (token_before(text, word, "'") != NULL && tokens_after(word, "now '") != NULL) ||
		   (token_before(text, word, "$") != NULL && tokens_after(word, "now $") != NULL);
}

/* For a word that the parser may replace by a date, so that no tree shows it. */
const char *
date_read_by_literal(const char *text, const char *word)
{
	if (is_literal_now(text, word))
	{
		const char *start = word;
		const char *end = word + strlen("now");

		while (start > text && start[-1] == '\'')
			start--;
		end += strspn(end, "'");
		if (token_before(text, start, "date") != NULL || is_cast_to_date(text, start, end))
			return TRANSACTION_DATE;
	}
	if (tokens_after(word, "today") != NULL || tokens_after(word, "tomorrow") != NULL ||
		tokens_after(word, "yesterday") != NULL)
		return TRANSACTION_DATE;
	return NULL;
}
