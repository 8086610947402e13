/*
 * function.h
 *	  The front end for functions, whether memo_call or a wrapper leads to them.
 */
#ifndef ASHMEMO_FUNCTION_H
#define ASHMEMO_FUNCTION_H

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

extern const FrontEnd function_front_end;

extern void site_refresh(Site *site);
extern bool function_call_begin(FunctionCall *call, const FrontEnd *front_end, Site *site,
								FunctionCallInfo fcinfo, const Options *options);
extern Datum function_fetch(Site *site, FunctionCallInfo fcinfo, const Options *options);
extern char *function_explain(Site *site, FunctionCallInfo fcinfo, const Options *options);

extern Tuplestorestate *rows_begin(FunctionCallInfo fcinfo);
extern Datum rows_return(FunctionCallInfo fcinfo, Tuplestorestate *rows, TupleDesc descriptor);

#endif
