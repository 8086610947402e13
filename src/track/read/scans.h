/*
 * scans.h
 *	  Finding which columns and rows of its table one scan can return.
 */
#ifndef ASHMEMO_SCANS_H
#define ASHMEMO_SCANS_H

#include "track/read/execution.h"

extern ObservedScan *scan_observe(Execution *execution, ScanState *state,
								  const List *needed_targets);
extern void scan_bind(Execution *execution, ObservedScan *scan, bool is_ahead);
extern bool scan_is_as_before(const Execution *execution, const ObservedScan *scan);
extern void scan_ran(Execution *execution, ObservedScan *scan);
extern void scan_finish(Execution *execution, ObservedScan *scan);

#endif
