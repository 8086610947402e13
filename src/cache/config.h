/*
 * config.h
 *	  The named caches and the observers, as of the current generation.
 */
#ifndef ASHMEMO_CONFIG_H
#define ASHMEMO_CONFIG_H

#include "nodes/pg_list.h"

#define DEFAULT_CACHE "default"

/* A user's function that we call, with the rights and search path of whoever named it. */
typedef struct Callback
{
	const char *function; /* NULL: none */
	Oid role;
	Oid owner; /* of the function, when it was named */
	const char *search_path;
} Callback;

typedef struct Cache
{
	const char *name;
	int64 ttl_us;
	int64 timeout_us; /* 0: none */
	int64 max_entries;
	int64 max_bytes;
	int64 min_bytes;
	bool shared;
	bool lru;
	Callback ranking;
	Callback on_evict;
} Cache;

typedef struct Observer
{
	const char *channel;
	Oid role;
	const char *cache; /* each of these four may be NULL, for any */
	const char *key;
	const char *tag;
	const char *calculation;
} Observer;

extern List *caches_list(void);
extern const Cache *cache_find(const char *name);
extern const Cache *cache_get(const char *name);
extern List *observers_list(void);
extern void config_changed(void);

#endif
