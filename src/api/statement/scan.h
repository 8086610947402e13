/*
 * scan.h
 *	  The node of a stand-in, which is the front end for statements.
 */
#ifndef ASHMEMO_STATEMENT_SCAN_H
#define ASHMEMO_STATEMENT_SCAN_H

#include "api/statement/shapes.h"
#include "executor/executor.h"

/* What was settled as a statement started. */
typedef struct Decision
{
	Shape *shape;
	TupleDesc columns;		  /* Statement.columns, or NULL */
	const char *bypass;		  /* why it runs plainly, or NULL */
	bool asked;				  /* by its comment, or by the mode "all" */
	bool explained;			  /* by EXPLAIN ANALYZE */
	bool has_computed_values; /* those of EXECUTE, which may have used its snapshot */
	uint64 changes;			  /* generation_changes() when it had just got its snapshot */
	uint64 finished;		  /* transactions_finished(), likewise */

	/* What the stand-in had then, and so is locked.  Another portal's miss may change it. */
	PlannedStmt *plan;
	const List *range_table;
	const List *relations;
} Decision;

extern void scan_start(QueryDesc *outer, int flags, const Decision *decision);
extern void scan_before_utility(void);
extern void scan_before_run(QueryDesc *outer, uint64 count);
extern void scan_after_run(QueryDesc *outer, int64 microseconds);

#endif
