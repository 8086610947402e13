/*
 * proof_format.c
 *	  What an entry keeps to show that it is still right, as it is stored.
 */
#include "postgres.h"

#include "track/proof_format.h"

const ProofTables no_tables;

static char *
append(char *position, const void *data, Size size)
{
	if (size > 0)
		memcpy(position, data, size);
	return position + size;
}

/* NULL if a part is too large for the format. */
Proof *
proof_build(const ProofParts *parts)
{
	int key_count = parts->bounded_keys.count + parts->keys.count;
	Size settings_size = 0;
	ListCell *cell;
	Proof head;
	Proof *proof;
	char *position;

	foreach (cell, parts->settings)
		settings_size += strlen(lfirst(cell)) + 1;
	if (key_count > PG_UINT16_MAX || parts->root_count > PG_UINT16_MAX ||
		parts->snapshot.running_count > PG_UINT16_MAX || settings_size > PG_UINT16_MAX)
		return NULL;

	head = (Proof){.xmin = parts->snapshot.xmin,
				   .fingerprint = parts->fingerprint,
				   .bound = parts->bound,
				   .xmax_offset = (uint32) (parts->snapshot.xmax - parts->snapshot.xmin),
				   .flags = parts->flags | (parts->tables != NULL ? PROOF_HAS_TABLES : 0),
				   .key_count = key_count,
				   .bounded_count = parts->bounded_keys.count,
				   .root_count = parts->root_count,
				   .running_count = parts->snapshot.running_count,
				   .settings_size = settings_size};
	proof = palloc0(MAXALIGN(proof_head_size(&head)) +
					(parts->tables != NULL ? parts->tables->size : 0));

	position = append((char *) proof, &head, offsetof(Proof, keys));
	position = append(position, parts->bounded_keys.keys, head.bounded_count * sizeof(DepKey));
	position = append(position, parts->keys.keys, parts->keys.count * sizeof(DepKey));
	position = append(position, parts->roots, head.root_count * sizeof(Root));
	position =
		append(position, parts->snapshot.running, head.running_count * sizeof(TransactionId));
	foreach (cell, parts->settings)
		position = append(position, lfirst(cell), strlen(lfirst(cell)) + 1);
	if (parts->tables != NULL)
		memcpy((char *) proof + MAXALIGN(proof_head_size(proof)), parts->tables,
			   parts->tables->size);
	return proof;
}

/* Is it safe to read these bytes as a proof? */
bool
proof_is_well_formed(const Proof *proof, Size size)
{
	if (size < offsetof(Proof, keys) || size < proof_head_size(proof) ||
		((proof->flags & PROOF_HAS_TABLES) != 0 &&
		 size < MAXALIGN(proof_head_size(proof)) + sizeof(ProofTables)))
		return false;
	return proof_size(proof) == size && proof->bounded_count <= proof->key_count &&
		   (proof->settings_size == 0 ||
			((const char *) proof)[proof_head_size(proof) - 1] == '\0');
}

/* The snapshot that the entry was computed under.  It points into the proof. */
FullSnapshot
proof_snapshot(const Proof *proof)
{
	return (FullSnapshot){proof->xmin, proof->xmin + proof->xmax_offset, proof->running_count,
						  (const TransactionId *) (proof_roots(proof) + proof->root_count)};
}

/* The settings that the computation read.  The names point into the proof. */
List *
proof_settings(const Proof *proof)
{
	const char *end = (const char *) proof + proof_head_size(proof);
	List *names = NIL;

	for (const char *name = end - proof->settings_size; name < end; name += strlen(name) + 1)
		names = lappend(names, unconstify(char *, name));
	return names;
}
