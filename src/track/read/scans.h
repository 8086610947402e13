/*
 * scans.h
 *	  Recording which rows the scans of a running plan can return.
 */
#ifndef ASHMEMO_SCANS_H
#define ASHMEMO_SCANS_H

#include "executor/execdesc.h"

extern void scans_observe(QueryDesc *query);
extern bool scans_are_observed(const QueryDesc *query);

#endif
