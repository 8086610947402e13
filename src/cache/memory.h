/*
 * memory.h
 *	  The shared-memory tier.
 */
#ifndef ASHMEMO_MEMORY_H
#define ASHMEMO_MEMORY_H

#include "cache/entry.h"

/* DSA gives anything larger pages of its own, which may be hard to find in one run. */
#define LARGEST_POOLED_ENTRY 8192

typedef struct Slot
{
	uint64 key; /* the entry's hash, xor its installation's epoch */
	dsa_pointer entry;
	pg_atomic_uint64 proven; /* see track/proof.c */
	pg_atomic_uint64 accessed_at;
	pg_atomic_uint32 touches; /* hits that the table has not heard of */
	bool dirty;				  /* the table has not heard of the entry */
	bool was_hit;			  /* this entry, or one of the same key whose place it took */
} Slot;

/* A slot's contents, in the caller's memory. */
typedef struct Resident
{
	Entry *entry;
	uint64 proven;
	TimestampTz accessed_at;
	uint32 touches;
	bool dirty;
} Resident;

typedef enum Selection
{
	SELECT_DIRTY,
	SELECT_TOUCHED, /* and not dirty */
	SELECT_ALL
} Selection;

extern bool memory_is_available(void);
extern bool memory_may_lack_entries(void);
extern Size memory_largest_entry(void);
extern uint64 memory_bytes_stored(void);

extern Slot *memory_open(uint64 hash);
extern bool memory_touch(Slot *slot, TimestampTz now);
extern void memory_close(Slot *slot);

extern bool memory_put(uint64 hash, const Entry *entry, uint64 proven, bool dirty);
extern bool memory_get(uint64 hash, Resident *resident, bool take_touches);
extern bool memory_confirm(uint64 hash, TimestampTz inserted_at, uint64 proven,
						   TimestampTz touched_at);
extern bool memory_was_hit(uint64 hash, TimestampTz inserted_at);
extern void memory_mark_clean(uint64 hash, TimestampTz inserted_at);
extern void memory_drop(uint64 hash, TimestampTz inserted_at);
extern Hashes memory_select(Selection selection, MemoryContext memory);
extern void memory_drop_database(Oid database);

static inline const Entry *
slot_entry(const Slot *slot)
{
	return dsa_get_address(shared_area, slot->entry);
}

#endif
