/*
 * body.h
 *	  Running the function behind a call site, when the cache has no answer.
 */
#ifndef ASHMEMO_BODY_H
#define ASHMEMO_BODY_H

#include "nodes/execnodes.h"

#include "api/call/signature.h"

/* One place in a plan where a function is called.  It lives in the caller's fn_extra. */
typedef struct Site
{
	CallShape shape;
	bool in_wrapper;
	uint64 generation;
	CachedFunction *function;
	struct Body *body; /* made at the first miss */
} Site;

typedef struct FunctionCall
{
	Call call;
	Site *site;
	const CachedFunction *function;
	FunctionCallInfo fcinfo;
	const NullableDatum *arguments;
	TupleDesc descriptor; /* of a set's rows, or of a record that the caller describes */

	NullableDatum result;
	Tuplestorestate *rows;
} FunctionCall;

extern Node *site_expression(const Site *site);
extern void body_run(FunctionCall *call);
extern Datum body_pass_through(FunctionCall *call);

#endif
