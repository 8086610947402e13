/*
 * tokens.c
 *	  Looking at what stands around a place in code, without parsing it.
 *
 * Case does not matter.  A NULL position matches nothing, so calls can be nested.
 */
#include "postgres.h"

#include "parser/scansup.h"

#include "track/catalog/tokens.h"

/* Pass white space and comments. */
const char *
skip_spaces(const char *position)
{
	for (;;)
	{
		const char *end;

		if (scanner_isspace(*position))
			position++;
		else if (strncmp(position, "--", 2) == 0)
			position += strcspn(position, "\n");
		else if (strncmp(position, "/*", 2) == 0 && (end = strstr(position + 2, "*/")) != NULL)
			position = end + 2;
		else
			return position;
	}
}

/* Where these tokens, which are separated by spaces, end if they come next; else NULL. */
const char *
tokens_after(const char *position, const char *tokens)
{
	while (position != NULL && *tokens != '\0')
	{
		size_t length = strcspn(tokens, " ");

		position = skip_spaces(position);
		if (pg_strncasecmp(position, tokens, length) != 0 ||
			(continues_word(tokens[0]) && continues_word(position[length])))
			return NULL;
		position += length;
		tokens += length + strspn(tokens + length, " ");
	}
	return position;
}

/* Where a token starts if it comes just before a position in a text; else NULL. */
const char *
token_before(const char *text, const char *position, const char *token)
{
	ptrdiff_t length = (ptrdiff_t) strlen(token);

	if (position == NULL)
		return NULL;
	while (position > text && scanner_isspace(position[-1]))
		position--;
	if (position - text < length || pg_strncasecmp(position - length, token, length) != 0)
		return NULL;
	position -= length;
	return continues_word(token[0]) && position > text && continues_word(position[-1]) ? NULL
																					   : position;
}
