/*
 * launcher.h
 *	  The one long-lived process, which starts a worker wherever upkeep is due.
 */
#ifndef ASHMEMO_LAUNCHER_H
#define ASHMEMO_LAUNCHER_H

extern void launcher_init(void);

extern PGDLLEXPORT void ashmemo_launcher_main(Datum arg);

#endif
