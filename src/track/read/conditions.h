/*
 * conditions.h
 *	  Finding the equality that limits a scan to some of its table's rows.
 */
#ifndef ASHMEMO_CONDITIONS_H
#define ASHMEMO_CONDITIONS_H

#include "nodes/execnodes.h"

#include "track/catalog/root.h"

/* "column = operand", or "column = ANY (operand)". */
typedef struct Condition
{
	AttrNumber column;
	Expr *operand;
	bool is_array;
	ValueHasher hasher;

	List *parameters;	   /* ids of the PARAM_EXEC parameters in the operand */
	bool computed;		   /* the operand calls a function, and so can fail */
	bool always_evaluated; /* by the scan itself, even if the table is empty */
} Condition;

extern Coarseness condition_find(ScanState *scan, Condition *best);

#endif
