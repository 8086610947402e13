/*
 * survey.h
 *	  Everything in the catalog that a root leads to, as one digest.
 */
#ifndef ASHMEMO_SURVEY_H
#define ASHMEMO_SURVEY_H

#include "nodes/pg_list.h"

#include "track/catalog/root.h"

#define VERIFIED_SLOTS 64

/* Where unqualified names are looked up.  It lives as long as its generation. */
typedef struct Scope
{
	uint64 id;
	List *namespaces;
	List *unusable; /* on the search path, but not for this role */
	uint64 generation;
	uint64 verified[VERIFIED_SLOTS]; /* fingerprints that held in that generation */
} Scope;

typedef struct Survey
{
	uint64 digest;
	List *settings; /* that the code reads */

	/* Clauses that complete "not cacheable: ...", or NULL. */
	const char *refusal;	 /* in any mode */
	const char *unwatchable; /* in exact mode */
	const char *doubt;		 /* in exact mode, if the code reads all that it mentions */

	KeySet covered; /* root_id() of all that the digest includes, sorted */
} Survey;

extern void survey_init(void);
extern Scope *scope_capture(void);
extern bool scope_has_verified(const Scope *scope, uint64 fingerprint);
extern void scope_note_verified(Scope *scope, uint64 fingerprint);

extern const Survey *survey_root(const Scope *scope, Root root);
extern const Survey *survey_text(const Scope *scope, const char *text);
extern bool survey_covers(const Survey *survey, Root root);

#endif
