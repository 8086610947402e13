/*
 * create_function.h
 *	  CREATE FUNCTION in a wrapper language, as a dump or an editor has it.
 */
#ifndef ASHMEMO_CREATE_FUNCTION_H
#define ASHMEMO_CREATE_FUNCTION_H

#include "nodes/parsenodes.h"

extern void create_function_init(void);
extern void create_function_make_plain(CreateFunctionStmt *statement);

#endif
