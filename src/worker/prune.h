/*
 * prune.h
 *	  Keeping the change log bounded.
 */
#ifndef ASHMEMO_PRUNE_H
#define ASHMEMO_PRUNE_H

extern bool prune_is_due_at_start(void);
extern int64 prune(bool leave_recent);

#endif
