/*
 * digest.h
 *	  Hashes: a quick one to find things by, and a strong one to stand in for them.
 */
#ifndef ASHMEMO_DIGEST_H
#define ASHMEMO_DIGEST_H

#include "common/hashfn.h"

/* The first half of a SHA-256. */
typedef struct Digest
{
	uint64 words[2];
} Digest;

extern Digest digest_of(const void *data, Size size);

/* Fold a word into a hash, so that every bit of each reaches every bit of the result. */
static inline uint64
mix(uint64 hash, uint64 word)
{
	uint64 x = (hash * UINT64CONST(0x9e3779b97f4a7c15)) ^ word;

	x = (x ^ (x >> 32)) * UINT64CONST(0xd6e8feb86659fd93);
	x = (x ^ (x >> 32)) * UINT64CONST(0xd6e8feb86659fd93);
	return x ^ (x >> 32);
}

/* For keys of eight bytes or more. */
static inline uint64
quick_hash(const char *key, Size size)
{
	uint64 hash = size;
	uint64 word;

	for (Size offset = 0; offset + sizeof(word) < size; offset += sizeof(word))
	{
		memcpy(&word, key + offset, sizeof(word));
		hash = (hash ^ word) * UINT64CONST(0x9e3779b97f4a7c15);
		hash ^= hash >> 29;
	}
	memcpy(&word, key + size - sizeof(word), sizeof(word));
	return mix(hash, word);
}

static inline uint64
mix_bytes(uint64 hash, const void *data, Size size)
{
	return mix(hash, hash_bytes_extended(data, (int) size, 0));
}

static inline uint64
mix_string(uint64 hash, const char *string)
{
	return mix_bytes(hash, string, strlen(string));
}

#endif
