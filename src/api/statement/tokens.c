/*
 * tokens.c
 *	  Telling comments and literals from the rest of a query string.
 *
 * The server's scanner drops comments, does not say where a token ends, and
 * would repeat its notices.  This one has only to agree with it on strings
 * that it has accepted, and to stay within any other.
 */
#include "postgres.h"

#include <ctype.h>

#include "parser/parser.h"
#include "parser/scansup.h"

#include "api/statement/tokens.h"

static bool
is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static bool
starts_word(char c)
{
	return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || IS_HIGHBIT_SET(c);
}

static const char *
skip_line_comment(const char *position)
{
	return position + strcspn(position, "\r\n");
}

static const char *
skip_block_comment(const char *position)
{
	int depth = 0;

	do
	{
		int step = position[0] == '/' && position[1] == '*'	  ? 1
				   : position[0] == '*' && position[1] == '/' ? -1
															  : 0;

		depth += step;
		position += step != 0 ? 2 : 1;
	} while (depth > 0 && *position != '\0');
	return position;
}

/* Given an opening quote, return what follows the closing one. */
static const char *
skip_quoted(const char *position, bool escapes)
{
	char quote = *position++;

	for (; *position != '\0'; position++)
	{
		if (*position == quote && position[1] != quote)
			return position + 1;
		if (*position == quote || (escapes && *position == '\\' && position[1] != '\0'))
			position++;
	}
	return position;
}

/* A string goes on at a quote that begins a later line. */
static const char *
skip_string(const char *position, bool escapes)
{
	for (;;)
	{
		const char *end = skip_quoted(position, escapes);
		bool new_line = false;

		for (position = end; scanner_isspace(*position) || strncmp(position, "--", 2) == 0;)
		{
			new_line |= *position == '\n' || *position == '\r';
			position = *position == '-' ? skip_line_comment(position) : position + 1;
		}
		if (!new_line || *position != '\'')
			return end;
	}
}

/* A dollar sign starts a parameter or a quoted string. */
static const char *
skip_dollar(const char *start)
{
	const char *position = start + 1;
	size_t length;

	while (is_digit(*position) || (starts_word(*position) && !is_digit(start[1])))
		position++;
	if (*position != '$' || is_digit(start[1]))
		return position;

	length = position + 1 - start;
	for (position++; *position != '\0'; position++)
		if (*position == '$' && strncmp(position, start, length) == 0)
			return position + length;
	return position;
}

static const char *
skip_number(const char *position)
{
	for (position++;; position++)
		if (!is_digit(*position) && !starts_word(*position) && *position != '.' &&
			!((*position == '+' || *position == '-') && pg_ascii_tolower(position[-1]) == 'e' &&
			  is_digit(position[1])))
			return position;
}

/* A word, unless it is the prefix of a string. */
static Token
word_at(const char *start)
{
	const char *end = start + 1;
	char first = (char) pg_ascii_tolower(*start);

	if (*end == '\'' && strchr("bex", first) != NULL)
		return (Token){TOKEN_OTHER, start, skip_string(end, first == 'e')};
	if (first == 'u' && end[0] == '&' && end[1] == '\'')
		return (Token){TOKEN_OTHER, start, skip_string(end + 1, false)};

	while (starts_word(*end) || is_digit(*end) || *end == '$')
		end++;
	return (Token){TOKEN_WORD, start, end};
}

/* The first token at or after a position that is outside any. */
Token
token_at(const char *position)
{
	while (scanner_isspace(*position))
		position++;

	if (*position == '\0')
		return (Token){TOKEN_END, position, position};
	if (starts_word(*position))
		return word_at(position);
	if (position[0] == '-' && position[1] == '-')
		return (Token){TOKEN_COMMENT, position, skip_line_comment(position)};
	if (position[0] == '/' && position[1] == '*')
		return (Token){TOKEN_COMMENT, position, skip_block_comment(position)};
	if (*position == '\'')
		return (Token){TOKEN_OTHER, position, skip_string(position, !standard_conforming_strings)};
	if (*position == '"')
		return (Token){TOKEN_OTHER, position, skip_quoted(position, false)};
	if (*position == '$')
		return (Token){TOKEN_OTHER, position, skip_dollar(position)};
	if (is_digit(*position) || (*position == '.' && is_digit(position[1])))
		return (Token){TOKEN_OTHER, position, skip_number(position)};
	return (Token){TOKEN_OTHER, position, position + 1};
}

/* Is the token this word, in either case? */
bool
token_is(Token token, const char *word)
{
	size_t length = strlen(word);

	return token.kind == TOKEN_WORD && (size_t) (token.end - token.start) == length &&
		   pg_strncasecmp(token.start, word, length) == 0;
}

static Token
skip_comments(const char *position)
{
	Token token = token_at(position);

	while (token.kind == TOKEN_COMMENT)
		token = token_at(token.end);
	return token;
}

static bool
ends_statement(Token token)
{
	return token.kind == TOKEN_END || *token.start == ';';
}

static bool
starts_query(Token token)
{
	while (*token.start == '(')
		token = skip_comments(token.end);
	return token_is(token, "select") || token_is(token, "with") || token_is(token, "values") ||
		   token_is(token, "table") || token_is(token, "execute");
}

/* Given a statement's first token, return that of the query which it prepares or explains. */
static Token
skip_command(Token token)
{
	if (token_is(token, "explain"))
		while (!ends_statement(token) && !starts_query(token))
			token = skip_comments(token.end);
	else if (token_is(token, "prepare"))
	{
		while (!ends_statement(token) && !token_is(token, "as"))
			token = skip_comments(token.end);
		if (!ends_statement(token))
			token = skip_comments(token.end);
	}
	return token;
}

/* The statement that starts at an offset, or that has only spaces and comments before that. */
StatementText
statement_text_at(const char *source, int location)
{
	StatementText text = {.start = source};
	Token token;

	for (token = token_at(source); token.kind != TOKEN_END && token.start - source < location;
		 token = token_at(token.end))
		if (*token.start == ';')
			text.start = token.end;

	token = skip_command(skip_comments(text.start));
	text.query = text.end = token.start;
	for (; !ends_statement(token); token = skip_comments(token.end))
		text.end = token.end;

	/* What follows the last semicolon has no other statement to belong to. */
	text.limit = token.start;
	while (*token.start == ';')
		token = skip_comments(token.end);
	if (token.kind == TOKEN_END)
		text.limit = token.start;
	return text;
}
