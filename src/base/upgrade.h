/*
 * upgrade.h
 *	  Living beside the library of 0.1, which open connections keep after ours is installed.
 */
#ifndef ASHMEMO_UPGRADE_H
#define ASHMEMO_UPGRADE_H

extern bool old_library_ruled_out;

extern bool old_library_may_run_slowly(void);
extern bool upgrade_is_pending(void);
extern void upgrade_disable_old_filter(void);
extern void upgrade_stop_old_launcher(void);
extern PGDLLEXPORT void ashmemo_errand_main(Datum arg);

/* Could a connection to this database still be running the library of 0.1? */
static inline bool
old_library_may_run(void)
{
	return unlikely(!old_library_ruled_out) && old_library_may_run_slowly();
}

#endif
