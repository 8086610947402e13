/*
 * builtins.h
 *	  What the server's own functions and constructs read, besides their arguments.
 */
#ifndef ASHMEMO_BUILTINS_H
#define ASHMEMO_BUILTINS_H

#include "track/catalog/reach.h"

extern bool calls_users_function(Node *node, void *unused);
extern bool builtin_is_pure(Oid function);
extern void builtin_note_call(Surveyor *surveyor, Oid function);
extern void builtin_note_name(Surveyor *surveyor, const char *name);
extern void builtin_note_construct(Surveyor *surveyor, Construct construct);

#endif
