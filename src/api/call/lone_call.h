/*
 * lone_call.h
 *	  Running SELECT f($1), for a cached function, without compiling an expression.
 */
#ifndef ASHMEMO_LONE_CALL_H
#define ASHMEMO_LONE_CALL_H

extern void lone_call_init(void);

#endif
