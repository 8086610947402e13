/*
 * names.h
 *	  Finding the function or view that a user names in a string.
 */
#ifndef ASHMEMO_NAMES_H
#define ASHMEMO_NAMES_H

#include "catalog/objectaddress.h"
#include "nodes/primnodes.h"

extern bool name_has_signature(const char *name);
extern ObjectAddress name_resolve(const char *name);
extern FuncExpr *name_resolve_call(const char *name, List *arguments);
extern List *expanded_arguments(const FuncExpr *call);
extern char *qualified_relation_name(Oid relation);
extern char *single_select(const char *query);

#endif
