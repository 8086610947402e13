/*
 * outline.h
 *	  What one quick walk tells of a query: its shape, and its constants.
 */
#ifndef ASHMEMO_OUTLINE_H
#define ASHMEMO_OUTLINE_H

#include "nodes/parsenodes.h"

#include "base/digest.h"

typedef struct Outline
{
	Query *query;
	uint64 shape;	 /* equal for queries that differ only in their constants, and for few others */
	List *constants; /* of Const */
	List *parameters;  /* of Param, those that the client gives */
	List *queries;	   /* the query, and all within it */
	const char *unfit; /* a static clause that says why it can never be cached, or NULL */
} Outline;

extern void outline_query(Query *query, Outline *outline);
extern Digest outline_digest(const Outline *outline);
extern char *outline_text(const Outline *outline, const char *source, int location);

#endif
