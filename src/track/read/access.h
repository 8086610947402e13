/*
 * access.h
 *	  What a hit owes for the tables that the computation opened: locks and an audit.
 */
#ifndef ASHMEMO_ACCESS_H
#define ASHMEMO_ACCESS_H

#include "nodes/bitmapset.h"
#include "nodes/pg_list.h"

/* Stored in entries. */
typedef struct TableAccess
{
	uint64
		columns; /* the selected ones, by their numbers; bit 0 for the whole row, or any others */
	Oid relation;
	uint16 is_checked; /* the executor checked the rights on it; not so for a partition */
	uint16 is_scanned;
} TableAccess;

extern uint64 access_columns(const Bitmapset *selected);
extern bool accesses_are_locked(uint64 id);
extern bool accesses_lock(const TableAccess *accesses, int count, uint64 id, bool wait);
extern void accesses_audit(const TableAccess *accesses, int count, const List *audited);

#endif
