/*
 * transaction.h
 *	  Hearing how the current transaction ends, at next to no cost to all others.
 */
#ifndef ASHMEMO_TRANSACTION_H
#define ASHMEMO_TRANSACTION_H

#include "access/xact.h"

typedef void (*TransactionFollower)(XactEvent event);

extern void transaction_init(void);
extern void transaction_follow(TransactionFollower follower);

#endif
