/*
 * replay.h
 *	  Keeping the filter up on a standby, from the WAL that has been replayed.
 */
#ifndef ASHMEMO_REPLAY_H
#define ASHMEMO_REPLAY_H

extern uint64 replay_floor(void);
extern uint64 replay_catch_up(void);

#endif
