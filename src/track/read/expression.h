/*
 * expression.h
 *	  The compact stored form of an expression over one row.
 */
#ifndef ASHMEMO_EXPRESSION_H
#define ASHMEMO_EXPRESSION_H

#include "lib/stringinfo.h"
#include "nodes/primnodes.h"

extern bool expression_node_is_known(const Node *node);
extern void expression_encode(StringInfo into, const Node *expression);
extern Node *expression_decode(const char *data);

#endif
