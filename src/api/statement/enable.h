/*
 * enable.h
 *	  Having a database's new connections cache their statements.
 */
#ifndef ASHMEMO_ENABLE_H
#define ASHMEMO_ENABLE_H

extern void statements_disable(void);

#endif
