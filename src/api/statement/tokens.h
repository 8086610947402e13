/*
 * tokens.h
 *	  Telling comments and literals from the rest of a query string.
 */
#ifndef ASHMEMO_TOKENS_H
#define ASHMEMO_TOKENS_H

typedef enum TokenKind
{
	TOKEN_END,
	TOKEN_COMMENT,
	TOKEN_WORD,
	TOKEN_OTHER /* a literal, a quoted name, or one character */
} TokenKind;

typedef struct Token
{
	TokenKind kind;
	const char *start;
	const char *end;
} Token;

/* One statement of a query string. */
typedef struct StatementText
{
	const char *start; /* after the semicolon before it */
	const char *query; /* its first token, not counting EXPLAIN or PREPARE and their options */
	const char *end;   /* after its last token that is no comment or semicolon */
	const char *limit; /* after the comments that follow it */
} StatementText;

extern Token token_at(const char *position);
extern bool token_is(Token token, const char *word);
extern StatementText statement_text_at(const char *source, int location);

#endif
