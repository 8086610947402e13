/*
 * intercept.h
 *	  The hooks that pick out a client's SELECTs, and settle what to do with each.
 */
#ifndef ASHMEMO_INTERCEPT_H
#define ASHMEMO_INTERCEPT_H

extern void statements_init(void);

#endif
