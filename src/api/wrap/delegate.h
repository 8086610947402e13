/*
 * delegate.h
 *	  The second functions in which 0.1 kept bodies in C and with BEGIN ATOMIC.
 */
#ifndef ASHMEMO_DELEGATE_H
#define ASHMEMO_DELEGATE_H

#include "access/htup.h"
#include "nodes/parsenodes.h"

/* The language of a function whose source is the name of its delegate. */
#define DELEGATING_LANGUAGE "ashmemo_delegate"

extern Oid delegate_of(HeapTuple function);
extern void delegate_validate(HeapTuple function);
extern void drop_orphaned_delegates(Oid only);
extern void drop_restored_delegate(const GrantStmt *statement);

#endif
