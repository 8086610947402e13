/*
 * view_scan.h
 *	  The plan node that reads a cached view.
 */
#ifndef ASHMEMO_VIEW_SCAN_H
#define ASHMEMO_VIEW_SCAN_H

#include "nodes/extensible.h"

extern const CustomScanMethods view_scan_methods;

extern char *view_scan_explain(PlanState *node);

#endif
