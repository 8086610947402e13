/*
 * staleness.h
 *	  When an entry that a write has ended may still be served.
 */
#ifndef ASHMEMO_STALENESS_H
#define ASHMEMO_STALENESS_H

#include "cache/find.h"

/* memo_warm() is running.  It is there to leave entries that hold, so it accepts no others. */
extern bool warming;

extern bool is_of_another_time(const Finding *finding);
extern bool staleness_accepts(const Call *call, const Finding *finding);
extern bool staleness_nears_bound(const Call *call, const Finding *finding);

#endif
