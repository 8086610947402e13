/*
 * callback.h
 *	  Calling a user's function about an entry: to rank it, or to say that it left.
 */
#ifndef ASHMEMO_CALLBACK_H
#define ASHMEMO_CALLBACK_H

#include "cache/config.h"
#include "cache/row.h"

extern void callback_check(Oid function, bool ranks);
extern bool callback_call(const Callback *callback, const Row *row, const char *reason,
						  double *rank);
extern bool callbacks_have_run(void);

#endif
