/*
 * batch.c
 *	  Upkeep in bounded steps, whether a worker runs it or a user's transaction.
 *
 * In a worker each batch is a transaction.  Within a user's, it only bounds memory.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_extension.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "base/generation.h"
#include "base/helper.h"
#include "base/schema.h"
#include "cache/callback.h"
#include "worker/batch.h"

void
batch_begin(Batch *batch)
{
	batch->own_transaction = !IsTransactionState();
	batch->memory =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo batch", ALLOCSET_DEFAULT_SIZES);
	batch->outer = MemoryContextSwitchTo(batch->memory);
	if (batch->own_transaction)
	{
		/* DROP EXTENSION takes this lock first too, and then our tables' in an order of its own. */
		helper_begin();
		LockDatabaseObject(ExtensionRelationId, schema_get()->extension, 0, AccessShareLock);
	}

	generation_refresh();
	table_begin(&batch->table);
	batch->snapshot = snapshot_take_newest();
}

void
batch_end(Batch *batch)
{
	UnregisterSnapshot(batch->snapshot);
	table_end(&batch->table);
	if (batch->own_transaction)
	{
		if (TransactionIdIsValid(GetTopTransactionIdIfAny()) && !callbacks_have_run())
			declare_transaction_harmless();
		helper_commit();
	}
	MemoryContextSwitchTo(batch->outer);
	MemoryContextDelete(batch->memory);
}
