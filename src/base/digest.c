/*
 * digest.c
 *	  The strong hash, for what is too long to repeat in every key.
 */
#include "postgres.h"

#include "common/cryptohash.h"
#include "common/sha2.h"

#include "base/digest.h"

Digest
digest_of(const void *data, Size size)
{
	pg_cryptohash_ctx *context = pg_cryptohash_create(PG_SHA256);
	uint8 bytes[PG_SHA256_DIGEST_LENGTH];
	Digest digest;

	if (pg_cryptohash_init(context) < 0 || pg_cryptohash_update(context, data, size) < 0 ||
		pg_cryptohash_final(context, bytes, sizeof(bytes)) < 0)
		elog(ERROR, "could not compute SHA-256: %s", pg_cryptohash_error(context));
	pg_cryptohash_free(context);

	memcpy(&digest, bytes, sizeof(digest));
	return digest;
}
