/*
 * explain_reads.h
 *	  Telling a person which columns and rows of each table an entry depends on.
 */
#ifndef ASHMEMO_EXPLAIN_READS_H
#define ASHMEMO_EXPLAIN_READS_H

#include "track/proof_format.h"

extern void explain_reads(StringInfo out, const Proof *proof, Oid computed_by);

#endif
