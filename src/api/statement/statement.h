/*
 * statement.h
 *	  A statement as a calculation: its key, and whether it is fit to be cached.
 */
#ifndef ASHMEMO_STATEMENT_H
#define ASHMEMO_STATEMENT_H

#include "nodes/params.h"

#include "api/statement/comment.h"
#include "api/statement/outline.h"
#include "totals/totals.h"

#define STATEMENT_CALCULATION "statement"

/* For Statement.folded: a plan that was made outside a recording may hold what a table did. */
#define FOLDS_A_READ PG_UINT64_MAX

/*
 * What the planner hook tells the executor of one statement.  It is a varlena.  Any
 * role can have it printed with the plan, so it holds no address.
 */
typedef struct Note
{
	int32 header;
	Comment comment;
	uint64 shape;
	uint32 shape_row;		  /* where that was last found */
	bool is_for_custom_plans; /* although the plan cache takes it for a generic one */
	bool is_unfit;			  /* then the reason takes the place of the constants */
	Oid permitted_role;		  /* was found to have the rights on the stand-in's range table */
	uint64 permitted_as_of;	  /* ... at this generation_changes() */
	uint64 folded;			  /* Statement.folded, as of when the real plan was made */
	double generic_cost;	  /* if it is for custom plans: of the plan that lost to them */
	double custom_cost;		  /* ... of those that it has had, in all */
	int64 custom_plans;
	Digest tree;
	char constants[FLEXIBLE_ARRAY_MEMBER];
} Note;

/* What all statements with one tree share, constants apart.  It lives as long as its generation. */
typedef struct Statement
{
	Calculation calculation;
	List *parameters;
	TupleDesc columns; /* their modifiers may be those of other constants */
	Totals *totals;	   /* set once they are known, if constants make no difference to them */

	/* For the environment that it was last asked for in. */
	const Environment *judged_for;
	const char *unfit;			/* why it is not cached, or NULL */
	const char *unfit_with_ttl; /* the same, if its comment gives a TTL */
	uint64 folded;				/* a digest of the functions that a plan may have built in, or 0 */
} Statement;

extern Note *note_create(const Outline *outline, const Comment *comment, bool with_key);
extern Statement *statement_get(const Note *note, Query *query);
extern Statement *statement_as_last_judged(const Note *note, Query *query);
extern Totals *statement_totals(Statement *statement, const Note *note, const Query *query);
extern const char *statement_unfit(const Statement *statement, const Note *note);
extern void statement_refuse_hazards(const Note *note, Recording *record);
extern void statement_begin_call(Call *call, const FrontEnd *front_end, Statement *statement,
								 const Note *note, ParamListInfo parameters);

/* Do its roots cover all that a tree of it refers to?  Only a setting's name can be a constant. */
static inline bool
statement_roots_suffice(const Statement *statement)
{
	return statement->calculation.settings == NIL;
}

/* As in Outline. */
static inline const char *
note_unfit(const Note *note)
{
	return note->is_unfit ? note->constants : NULL;
}

#endif
