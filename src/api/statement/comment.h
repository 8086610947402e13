/*
 * comment.h
 *	  The comment by which a statement asks to be cached, or not to be.
 */
#ifndef ASHMEMO_COMMENT_H
#define ASHMEMO_COMMENT_H

#include "cache/call.h"

typedef enum Wish
{
	WISH_NONE,
	WISH_CACHE,
	WISH_OFF /* also after a mistake */
} Wish;

typedef struct Comment
{
	Wish wish;
	Options options; /* without pointers */
} Comment;

extern bool comment_may_be_in(const char *source);
extern Comment comment_read(const char *source, int location);

#endif
