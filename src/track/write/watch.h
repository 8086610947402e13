/*
 * watch.h
 *	  Which tables' writes are tracked, and getting a table tracked.
 */
#ifndef ASHMEMO_WATCH_H
#define ASHMEMO_WATCH_H

#include "nodes/pg_list.h"

#include "track/depkey.h"

/* Our triggers on one table. */
typedef struct Watches
{
	Oid row_trigger;
	Oid truncate_trigger;
	bool firing; /* both exist, and are enabled ALWAYS */
	int count;
	Watch *items;
} Watches;

typedef struct WantedWatch
{
	Oid relation;
	Watch watch;
} WantedWatch;

extern const char *relation_unwatchable(Oid relation);
extern Watch watch_parse(const char *argument);
extern char *watch_print(Watch watch);
extern Watches watches_read(Oid relation);
extern bool watches_contain(const Watches *watches, Watch watch);
extern bool watch_is_active(Oid relation, Watch watch);
extern void watch_request(const WantedWatch *wanted, int count);

#endif
