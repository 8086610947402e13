/*
 * generation.h
 *	  Backend memory that lasts until the catalog next changes.
 */
#ifndef ASHMEMO_GENERATION_H
#define ASHMEMO_GENERATION_H

#include "utils/hsearch.h"

/* The limit for a table whose keys are made of users' text. */
#define GENERATION_LIMIT 1000

/* A map from keys to pointers that is found empty in each new generation. */
typedef struct GenerationTable
{
	Size key_size;
	long limit; /* on the keys; 0: the catalog bounds them */
	uint64 generation;
	HTAB *table;
	char *last; /* the entry that was asked for last */
} GenerationTable;

/* Gets a syscache and a hash value, or RELATION_CACHE and an OID.  An id of 0 means all. */
typedef void (*CatalogListener)(int cache, uint32 id);

#define RELATION_CACHE (-1)

/* For the functions below, which every hit calls. */
typedef struct GenerationState
{
	uint64 changes;
	int pins;
	bool has_ended;
} GenerationState;

extern uint64 current_generation;
extern GenerationState generation_state;

extern void generation_init(void);
extern void generation_listen(CatalogListener listener);
extern void generation_refresh(void);
extern void generation_end(void);
extern MemoryContext generation_memory(void);
extern void *generation_recall(GenerationTable *table, const void *key);
extern void *generation_remember(GenerationTable *table, const void *key, void *value);

/* Has no message that was read so far ended the generation? */
static inline bool
generation_lasts(void)
{
	return !generation_state.has_ended;
}

/* A number above 0 that moves with each invalidation message, refresh or not. */
static inline uint64
generation_changes(void)
{
	return generation_state.changes;
}

static inline void
generation_pin(void)
{
	generation_state.pins++;
}

static inline void
generation_unpin(void)
{
	generation_state.pins--;
}

/* Run a statement, which may run users' code, with the generation's memory pinned. */
#define WITH_GENERATION_PINNED(statement)                                                          \
	do                                                                                             \
	{                                                                                              \
		generation_pin();                                                                          \
		PG_TRY();                                                                                  \
		{                                                                                          \
			statement;                                                                             \
		}                                                                                          \
		PG_CATCH();                                                                                \
		{                                                                                          \
			generation_unpin();                                                                    \
			PG_RE_THROW();                                                                         \
		}                                                                                          \
		PG_END_TRY();                                                                              \
		generation_unpin();                                                                        \
	} while (0)

#endif
