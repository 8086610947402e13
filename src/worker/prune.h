/*
 * prune.h
 *	  Keeping the change log bounded.
 */
#ifndef ASHMEMO_PRUNE_H
#define ASHMEMO_PRUNE_H

extern int64 prune(bool leave_recent);

#endif
