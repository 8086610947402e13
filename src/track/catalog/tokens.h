/*
 * tokens.h
 *	  Looking at what stands around a place in code, without parsing it.
 */
#ifndef ASHMEMO_TOKENS_H
#define ASHMEMO_TOKENS_H

#include <ctype.h>

static inline bool
starts_word(char c)
{
	return isalpha((unsigned char) c) || c == '_' || IS_HIGHBIT_SET(c);
}

static inline bool
continues_word(char c)
{
	return starts_word(c) || isdigit((unsigned char) c);
}

extern const char *skip_spaces(const char *position);
extern const char *tokens_after(const char *position, const char *tokens);
extern const char *token_before(const char *text, const char *position, const char *token);

#endif
