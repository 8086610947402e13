/*
 * wrap_function.h
 *	  Putting a function behind the cache, and back, in place.
 */
#ifndef ASHMEMO_WRAP_FUNCTION_H
#define ASHMEMO_WRAP_FUNCTION_H

extern bool function_is_wrapped(Oid function);
extern const char *function_why_unwrappable(Oid function);
extern void function_wrap(Oid function);
extern void function_unwrap(Oid function);

#endif
