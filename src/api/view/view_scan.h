/*
 * view_scan.h
 *	  A plan node that reads a cached view's rows where they lie.
 */
#ifndef ASHMEMO_VIEW_SCAN_H
#define ASHMEMO_VIEW_SCAN_H

extern void view_scan_init(void);

#endif
