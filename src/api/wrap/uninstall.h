/*
 * uninstall.h
 *	  Seeing to it that dropping the extension costs nobody a function or a view.
 */
#ifndef ASHMEMO_UNINSTALL_H
#define ASHMEMO_UNINSTALL_H

#include "nodes/nodes.h"

extern void prepare_for_drop(Node *statement);

#endif
