/*
 * request.h
 *	  What a statement asks of a cached view.
 */
#ifndef ASHMEMO_REQUEST_H
#define ASHMEMO_REQUEST_H

#include "nodes/params.h"
#include "nodes/parsenodes.h"

#include "base/digest.h"

/* All but the values in its conditions, which may differ from one look-up to the next. */
typedef struct ViewRequest
{
	Oid view;
	bool is_barrier;
	bool runs_readers_code; /* a condition has a function that is not built in */
	bool has_parameters;	/* a value comes from a parameter of the statement's plan */
	bool is_pruned;			/* a constant value may have spared a partition its lock */
	Digest query_digest;
	Digest part_digest; /* of the conditions and columns; zeroes for the whole view */

	Query *query;	  /* the view's, rewritten */
	List *conditions; /* on relation 1, with $1, $2, ... for values */
	List *unused;	  /* the numbers of the columns that may be null instead */
	List *relations;  /* the OIDs of those whose rights the statement's plan checks */
	List *unnamed;	  /* the OIDs of the other relations that it locks */
} ViewRequest;

/* A request's digests, under which a backend remembers things of it. */
typedef struct PartKey
{
	Digest query;
	Digest part;
} PartKey;

extern void request_finish(ViewRequest *request);
extern ParamListInfo constants_among(const List *values);
extern List *request_pack(const ViewRequest *request);
extern ViewRequest request_unpack(const List *packed);
extern Query *request_query(const ViewRequest *request);

#endif
