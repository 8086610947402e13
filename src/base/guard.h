/*
 * guard.h
 *	  Running a step whose failure must not reach the caller.
 */
#ifndef ASHMEMO_GUARD_H
#define ASHMEMO_GUARD_H

typedef void (*GuardedStep)(void *arg);

typedef struct MessageLevels
{
	int client;
	int log;
} MessageLevels;

extern MessageLevels messages_silence(void);
extern void messages_restore(MessageLevels levels);

extern bool guard_subtransaction(GuardedStep step, void *arg, int elevel, const char *what);
extern bool guard_silently(GuardedStep step, void *arg);
extern bool guard_shared_memory(GuardedStep step, void *arg);

#endif
