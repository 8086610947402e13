/*
 * reach.h
 *	  The objects and names that a survey under way has come to.
 */
#ifndef ASHMEMO_REACH_H
#define ASHMEMO_REACH_H

#include "utils/hsearch.h"

#include "track/catalog/findings.h"
#include "track/catalog/references.h"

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

extern void surveyor_reach_root(Surveyor *surveyor, Root root);
extern void surveyor_reach(Surveyor *surveyor, RootKind kind, Oid oid);
extern void surveyor_add_source(Surveyor *surveyor, int cache, uint32 id);
extern void surveyor_mention(Surveyor *surveyor, const char *word);
extern void surveyor_read_setting(Surveyor *surveyor, const char *name);
extern void surveyor_note_inexact(Surveyor *surveyor, const char *name);
extern void surveyor_note_unfit(Surveyor *surveyor, const char *name);
extern void reach_name(Surveyor *surveyor, const NameData *name, Oid namespace);

#endif
