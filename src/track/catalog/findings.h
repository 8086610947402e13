/*
 * findings.h
 *	  What a survey finds.
 */
#ifndef ASHMEMO_FINDINGS_H
#define ASHMEMO_FINDINGS_H

#include "nodes/pg_list.h"

#include "track/catalog/root.h"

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

#endif
