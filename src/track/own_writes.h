/*
 * own_writes.h
 *	  Whether the current transaction's writes, which are in no log yet, matter to an entry.
 */
#ifndef ASHMEMO_OWN_WRITES_H
#define ASHMEMO_OWN_WRITES_H

#include "track/proof_format.h"

extern bool relation_written_by_me(Oid relation);
extern bool proof_may_meet_own_write(const Proof *proof);
extern Oid proof_own_write(const Proof *proof);

#endif
