/*
 * body.h
 *	  Running the function behind a call site, when the cache has no answer.
 */
#ifndef ASHMEMO_BODY_H
#define ASHMEMO_BODY_H

#include "api/call/function.h"

extern Node *site_expression(const Site *site);
extern void body_run(FunctionCall *call);

#endif
