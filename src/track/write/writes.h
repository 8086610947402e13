/*
 * writes.h
 *	  Gathering what a transaction writes to watched tables, and logging it.
 */
#ifndef ASHMEMO_WRITES_H
#define ASHMEMO_WRITES_H

#include "track/log/row_record.h"

/* Returns whether to go on. */
typedef bool (*RecordVisitor)(const RowRecord *record, Size size, void *arg);

extern bool writes_note_row(Oid relation, TupleTableSlot *old, TupleTableSlot *new);
extern void writes_note_all_rows(Oid relation);

extern int writes_count(Oid relation);
extern bool writes_visit(Oid relation, RecordVisitor visit, void *arg);

#endif
