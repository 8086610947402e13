/*
 * table.h
 *	  The table tier: finding and changing rows of ashmemo.entries.
 */
#ifndef ASHMEMO_TABLE_H
#define ASHMEMO_TABLE_H

#include "nodes/execnodes.h"

#include "cache/row.h"

/* The table, open for writing. */
typedef struct Table
{
	Relation relation;
	EState *estate;
	ResultRelInfo *indexes;
	TupleTableSlot *slot;
} Table;

/* The sole right to change the row of one hash, until table_release(). */
typedef struct Claim
{
	Table *table;
	uint64 hash;
	bool occupied;
	Row row; /* if occupied: its newest version */
} Claim;

extern bool table_find(uint64 hash, Snapshot snapshot, Row *row);
extern uint64 row_proven(const Proof *proof, Snapshot snapshot);
extern Verdict row_verdict(const Row *row, Snapshot snapshot);

extern void table_begin(Table *table);
extern void table_end(Table *table);
extern bool table_claim(Table *table, uint64 hash, bool wait, Claim *claim);
extern void table_put(Claim *claim, const Entry *entry, Usage usage);
extern void table_touch(Claim *claim, Usage more);
extern void table_remove(Claim *claim);
extern void table_release(Claim *claim);

#endif
