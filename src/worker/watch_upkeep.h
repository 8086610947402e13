/*
 * watch_upkeep.h
 *	  Ending the watches that nothing needs, and bringing back those that users pinned.
 */
#ifndef ASHMEMO_WATCH_UPKEEP_H
#define ASHMEMO_WATCH_UPKEEP_H

#include "track/proof_format.h"

/* The watch_id()s that entries rely on. */
typedef struct NeededWatches
{
	KeySet lasting;
	KeySet brief; /* see brief_need_at() */
} NeededWatches;

extern void watches_note_needed(NeededWatches *all, const Proof *proof, MemoryContext memory);
extern void watches_end_idle(NeededWatches *needed);
extern List *watches_brief_tables(void);
extern void watches_expire_brief(Oid relation);
extern void watches_restore_pinned(void);

#endif
