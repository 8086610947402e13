/*
 * plans.h
 *	  Keeping the results of a backend's outdated plans out of the cache.
 */
#ifndef ASHMEMO_PLANS_H
#define ASHMEMO_PLANS_H

#include "track/catalog/findings.h"
#include "track/catalog/scope.h"

extern void plans_init(void);
extern uint64 plans_circumstances(void);
extern uint64 plans_stamp(void);
extern void plans_discard_stale(const Scope *scope, Root root, const Survey *survey);
extern bool function_is_unsettled(Oid function);
extern bool relation_is_unsettled(Oid relation);
extern bool relation_may_be_unsettled(Oid relation);

#endif
