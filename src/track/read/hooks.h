/*
 * hooks.h
 *	  The server's hooks, through which a recording hears what runs.
 */
#ifndef ASHMEMO_HOOKS_H
#define ASHMEMO_HOOKS_H

#include "executor/executor.h"

/* What our hooks on the executor's start lead to: the server's own, or another extension's. */
extern ExecutorStart_hook_type start_beneath_us;

extern void hooks_init(void);
extern bool running_on_hidden_rows(void);
extern void record_literals(const char *source);
extern void record_tree(Node *tree);

#endif
