/*
 * watches.h
 *	  Ending the watches that nothing needs, and bringing back those that users pinned.
 */
#ifndef ASHMEMO_WATCHES_H
#define ASHMEMO_WATCHES_H

#include "track/depkey.h"

extern void watches_end_idle(KeySet *needed);
extern void watches_restore_pinned(void);

#endif
