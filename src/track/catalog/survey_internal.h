/*
 * survey_internal.h
 *	  What survey.c, which walks the catalog, and definitions.c, which reads it, share.
 */
#ifndef ASHMEMO_SURVEY_INTERNAL_H
#define ASHMEMO_SURVEY_INTERNAL_H

#include "utils/hsearch.h"

#include "track/catalog/references.h"
#include "track/catalog/survey.h"

typedef struct Surveyor
{
	ReferenceSink sink; /* first, so that a sink is its surveyor */
	Survey survey;
	HTAB *seen_roots;
	HTAB *seen_words;
	List *queue;	  /* of Root, still to be read */
	List *words;	  /* each is looked up in each of the namespaces */
	List *namespaces; /* on the search path, or mentioned */

	/* See plans.c. */
	bool calls_sql_function;
	const char *unsettled;
} Surveyor;

extern void surveyor_reach(Surveyor *surveyor, RootKind kind, Oid oid);
extern void surveyor_mention(Surveyor *surveyor, const char *word);

extern void definitions_init(void);
extern uint64 definition_read(Surveyor *surveyor, Root root);

#endif
