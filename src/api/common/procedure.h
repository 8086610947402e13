/*
 * procedure.h
 *	  A function's catalog row, and whether it can be cached or called.
 */
#ifndef ASHMEMO_PROCEDURE_H
#define ASHMEMO_PROCEDURE_H

#include "access/htup_details.h"
#include "catalog/pg_proc.h"

extern void function_check_cacheable(Oid function);
extern void function_check_executable(Oid function);
extern void function_check_overloaded(Oid overload, const Oid *types, int count);
extern HeapTuple function_tuple(Oid function);
extern char *function_text(HeapTuple function, AttrNumber column);

static inline Form_pg_proc
function_form(Oid function)
{
	HeapTuple tuple = function_tuple(function);

	return (Form_pg_proc) GETSTRUCT(tuple);
}

#endif
