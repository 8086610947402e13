/*
 * watch_upkeep.h
 *	  Ending the watches that nothing needs, and bringing back those that users pinned.
 */
#ifndef ASHMEMO_WATCH_UPKEEP_H
#define ASHMEMO_WATCH_UPKEEP_H

#include "track/proof_format.h"

extern void watches_note_needed(KeySet *needed, const Proof *proof, MemoryContext memory);
extern void watches_end_idle(KeySet *needed);
extern void watches_restore_pinned(void);

#endif
