/*
 * operators.h
 *	  Operators, casts and the like, which code uses without naming them.
 */
#ifndef ASHMEMO_OPERATORS_H
#define ASHMEMO_OPERATORS_H

#include "track/catalog/reach.h"

extern void operators_init(void);
extern uint64 read_operators(Surveyor *surveyor);
extern void operators_follow_text(Surveyor *surveyor, const char *text);
extern void operators_follow_type(Surveyor *surveyor, Oid type);

#endif
