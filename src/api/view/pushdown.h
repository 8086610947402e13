/*
 * pushdown.h
 *	  Which of a reader's conditions go into a cached view's query.
 */
#ifndef ASHMEMO_PUSHDOWN_H
#define ASHMEMO_PUSHDOWN_H

#include "api/view/request.h"

extern bool push_condition(ViewRequest *request, Expr *condition, List **values);
extern bool uses_parameter(Node *expression, ParamKind kind);

#endif
