/*
 * generation.h
 *	  Backend memory that lasts until the catalog next changes.
 */
#ifndef ASHMEMO_GENERATION_H
#define ASHMEMO_GENERATION_H

#include "utils/hsearch.h"

/* A hash table that is found empty in each new generation. */
typedef struct GenerationTable
{
	Size key_size;
	Size entry_size;
	uint64 generation;
	HTAB *table;
} GenerationTable;

extern uint64 current_generation;

extern void generation_init(void);
extern void generation_refresh(void);
extern void generation_end(void);
extern uint64 generation_changes(void);
extern void generation_pin(void);
extern void generation_unpin(void);
extern MemoryContext generation_memory(void);
extern HTAB *generation_table(GenerationTable *table);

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
