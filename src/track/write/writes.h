/*
 * writes.h
 *	  Gathering the keys that a transaction's writes change.
 */
#ifndef ASHMEMO_WRITES_H
#define ASHMEMO_WRITES_H

#include "nodes/execnodes.h"

extern void writes_take_shortcut(EState *estate);
extern void writes_note_all_rows(Oid relation);

#endif
