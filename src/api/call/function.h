/*
 * function.h
 *	  The front end for functions, whether memo_call or a wrapper leads to them.
 */
#ifndef ASHMEMO_FUNCTION_H
#define ASHMEMO_FUNCTION_H

#include "api/call/body.h"

extern const FrontEnd function_front_end;

extern void site_refresh(Site *site);
extern bool function_call_begin(FunctionCall *call, const FrontEnd *front_end, Site *site,
								FunctionCallInfo fcinfo, const Options *options);
extern Datum function_fetch(Site *site, FunctionCallInfo fcinfo, const Options *options);
extern char *function_explain(Site *site, FunctionCallInfo fcinfo, const Options *options);

extern Tuplestorestate *rows_begin(FunctionCallInfo fcinfo);
extern Datum rows_return(FunctionCallInfo fcinfo, Tuplestorestate *rows, TupleDesc descriptor);

#endif
