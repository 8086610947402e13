/*
 * scope.h
 *	  Where unqualified names are looked up.
 */
#ifndef ASHMEMO_SCOPE_H
#define ASHMEMO_SCOPE_H

#include "nodes/pg_list.h"

#include "base/generation.h"

#define VERIFIED_SLOTS 64

/* It lives as long as its generation. */
typedef struct Scope
{
	uint64 id;
	List *namespaces;
	List *unusable; /* on the search path, but not for this role */
	uint64 generation;
	uint64 verified[VERIFIED_SLOTS]; /* fingerprints that held in that generation */
} Scope;

extern Scope *scope_capture(void);
extern void scope_note_verified(Scope *scope, uint64 fingerprint);

static inline bool
scope_has_verified(const Scope *scope, uint64 fingerprint)
{
	return scope->generation == current_generation &&
		   scope->verified[fingerprint % VERIFIED_SLOTS] == fingerprint;
}

#endif
