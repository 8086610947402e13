/*
 * restore.h
 *	  Rows that reach our tables from another database, by a dump or a subscription.
 */
#ifndef ASHMEMO_RESTORE_H
#define ASHMEMO_RESTORE_H

#include "nodes/parsenodes.h"

extern void refuse_new_layout(const AlterTableStmt *statement);
extern void keep_screen_enabled(const AlterTableStmt *statement);

#endif
