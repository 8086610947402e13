/*
 * environment.h
 *	  The caller's roles and settings, as part of a key.
 */
#ifndef ASHMEMO_ENVIRONMENT_H
#define ASHMEMO_ENVIRONMENT_H

#include "lib/stringinfo.h"

#include "base/digest.h"
#include "track/catalog/survey.h"

/* It lives as long as its generation. */
typedef struct Environment
{
	Digest settings;		   /* those that can change any result */
	Digest settings_and_roles; /* current, outer and session user too */
	Oid user;
	Scope *scope;
} Environment;

extern const Environment *environment_current(void);
extern void append_settings(StringInfo key, const List *names);
extern void append_settings_except(StringInfo key, const List *names, const List *vary);

#endif
