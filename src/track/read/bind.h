/*
 * bind.h
 *	  Turning a clause of a running plan into an expression of columns and constants.
 */
#ifndef ASHMEMO_BIND_H
#define ASHMEMO_BIND_H

#include "track/read/execution.h"

extern bool compares_column_with_constant(const Node *clause);
extern Node *bind_clause(const Execution *execution, Node *clause, bool is_ahead,
						 bool *has_subqueries);
extern Node *bind_subqueries(Execution *execution, Node *bound);

#endif
