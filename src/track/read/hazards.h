/*
 * hazards.h
 *	  What keeps a query or a computation from being exact, or from being cached unasked.
 */
#ifndef ASHMEMO_HAZARDS_H
#define ASHMEMO_HAZARDS_H

#include "track/read/record.h"

/* The names in a result live as long as the current generation. */
extern void hazards_add_root(Hazards *hazards, const Scope *scope, Root root);
extern Hazards hazards_of_tree(const Scope *scope, Node *tree);
extern Hazards hazards_of_recording(const Recording *finished);

extern void hazards_warn(Root root, const char *name);

#endif
