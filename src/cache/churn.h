/*
 * churn.h
 *	  Noticing keys that writes end faster than readers can use them.
 */
#ifndef ASHMEMO_CHURN_H
#define ASHMEMO_CHURN_H

extern void churn_note_use(uint64 hash);
extern void churn_note_stored(uint64 hash);
extern void churn_note_unused(uint64 hash, int64 cost_us);
extern void churn_note_vain_flight(uint64 hash, int64 cost_us);

extern bool churn_forbids_waiting(uint64 hash);
extern bool churn_forbids_storing(uint64 hash);
extern bool churn_take_new_entry(uint64 hash);

#endif
