/*
 * comment.c
 *	  The comment by which a statement asks to be cached, or not to be.
 *
 * It is a block comment before or after the query.  It has the word "memo", and
 * then either "off" or any number of options, each of the form name='interval'.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"
#include "parser/scansup.h"

#include "api/statement/comment.h"
#include "api/statement/tokens.h"
#include "base/settings.h"

#define COMMENT_WORD "memo"
#define LONGEST_QUOTE 60

/* A piece of the comment, short enough for a message. */
static char *
excerpt(const char *start, const char *end)
{
	return pnstrdup(start, pg_mbcliplen(start, (int) (end - start), LONGEST_QUOTE));
}

/* Read "='interval'" after an option's name, and move on.  Returns the mistake, or NULL. */
static const char *
read_span(Token *token, int64 *span, bool *given)
{
	const char *name = excerpt(token->start, token->end);
	Token sign = token_at(token->end);
	Token value = token_at(sign.end);
	const char *text;

	if (*given)
		return psprintf("option \"%s\" is given twice", name);
	if (*sign.start != '=' || *value.start != '\'')
		return psprintf("option \"%s\" needs \"=\" and a value in single quotes", name);
	if (value.end - value.start < 2 || value.end[-1] != '\'')
		return psprintf("the value of option \"%s\" lacks its closing quote", name);

	text = pnstrdup(value.start + 1, value.end - value.start - 2);
	if (!span_parse(text, span))
		return psprintf("the value \"%s\" of option \"%s\" is not an interval",
						excerpt(value.start + 1, value.end - 1), name);
	if (*span < 0)
		return psprintf("the value of option \"%s\" is negative", name);

	*given = true;
	*token = token_at(value.end);
	return NULL;
}

/* Read what follows the word "memo".  Returns the mistake, or NULL. */
static const char *
read_options(const char *text, Comment *comment)
{
	Options *options = &comment->options;
	Token token = token_at(text);
	const char *mistake = NULL;

	if (token_is(token, "off"))
	{
		comment->wish = WISH_OFF;
		return token_at(token.end).kind == TOKEN_END ? NULL : "nothing may follow \"off\"";
	}
	if (comment->wish == WISH_NONE)
		comment->wish = WISH_CACHE;

	while (token.kind != TOKEN_END && mistake == NULL)
	{
		if (token_is(token, "ttl"))
			mistake = read_span(&token, &options->ttl_us, &options->has_ttl);
		else if (token_is(token, "max_staleness"))
			mistake = read_span(&token, &options->max_staleness_us, &options->has_max_staleness);
		else
			mistake = psprintf("there is no option \"%s\"", excerpt(token.start, token.end));
	}
	return mistake;
}

/* Add to the comment what a token says, if it is one of ours. */
static void
read_token(Token token, Comment *comment)
{
	const char *mistake;
	char *inside;
	Token word;

	if (token.kind != TOKEN_COMMENT || *token.start != '/' || token.end - token.start < 4)
		return;
	inside = pnstrdup(token.start + 2, token.end - token.start - 4);
	word = token_at(inside);
	if (word.end - word.start != strlen(COMMENT_WORD) ||
		strncmp(word.start, COMMENT_WORD, strlen(COMMENT_WORD)) != 0 ||
		(*word.end != '\0' && !scanner_isspace(*word.end)))
		return;

	mistake = read_options(word.end, comment);
	if (mistake == NULL)
		return;
	comment->wish = WISH_OFF;
	ereport(
		WARNING,
		(errcode(ERRCODE_SYNTAX_ERROR), errmsg("malformed memo comment: %s", mistake),
		 errdetail("The statement runs, and is not cached."),
		 errhint(
			 "Write /* memo */, /* memo off */ or /* memo ttl='5 min' max_staleness='2 s' */.")));
}

static void
read_between(const char *start, const char *end, Comment *comment)
{
	for (Token token = token_at(start); token.start < end; token = token_at(token.end))
		read_token(token, comment);
}

/* A quick test that spares nearly all statements comment_read(). */
bool
comment_may_be_in(const char *source)
{
	const char *opening = strstr(source, "/*");

	return opening != NULL && strstr(opening, COMMENT_WORD) != NULL;
}

/* What the comments around one statement of a query string ask for.  Warns of a mistake. */
Comment
comment_read(const char *source, int location)
{
	Comment comment = {WISH_NONE};
	StatementText text = statement_text_at(source, location);

	read_between(text.start, text.query, &comment);
	read_between(text.end, text.limit, &comment);
	return comment;
}
