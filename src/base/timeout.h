/*
 * timeout.h
 *	  Cancelling a step that runs too long.
 */
#ifndef ASHMEMO_TIMEOUT_H
#define ASHMEMO_TIMEOUT_H

#include "base/guard.h"

extern void run_with_timeout(GuardedStep step, void *arg, int64 microseconds, int sqlstate,
							 const char *what);

#endif
