/*
 * wrap.h
 *	  memo_wrap, memo_view and memo_unwrap.
 */
#ifndef ASHMEMO_WRAP_H
#define ASHMEMO_WRAP_H

#include "catalog/objectaddress.h"

extern void object_wrap(ObjectAddress object);
extern void object_unwrap(ObjectAddress object);

#endif
