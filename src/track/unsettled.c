/*
 * unsettled.c
 *	  The functions and relations that have changed since this transaction began.
 *
 * A SQL function that PL/pgSQL calls keeps its plans to the end of the
 * transaction, whatever is replaced or attached meanwhile, and we cannot reach
 * them.  What they return must not be stored under the new definitions.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/inval.h"
#include "utils/syscache.h"

#include "base/generation.h"
#include "track/unsettled.h"

#define MAX_CHANGED 256

/* Relations' OIDs and functions' syscache hashes.  When it is full, everything counts. */
static uint32 changed[MAX_CHANGED];
static int changed_count;

static bool
has_changed(uint32 id)
{
	for (int i = 0; i < changed_count; i++)
		if (changed[i] == id)
			return true;
	return changed_count == MAX_CHANGED;
}

/* The messages that a transaction reads as it starts come before any plan of its own. */
static void
relation_changed(Datum arg, Oid id)
{
	if (id != 0 && IsTransactionState() && !has_changed(id))
		changed[changed_count++] = id;
}

static void
function_changed(Datum arg, int cache, uint32 hash)
{
	relation_changed(arg, hash);
}

static void
transaction_ended(XactEvent event, void *arg)
{
	if (changed_count > 0)
		generation_end();
	changed_count = 0;
}

void
unsettled_init(void)
{
	CacheRegisterSyscacheCallback(PROCOID, function_changed, (Datum) 0);
	CacheRegisterRelcacheCallback(relation_changed, (Datum) 0);
	RegisterXactCallback(transaction_ended, NULL);
}

bool
function_is_unsettled(Oid function)
{
	return has_changed(GetSysCacheHashValue1(PROCOID, ObjectIdGetDatum(function)));
}

bool
relation_is_unsettled(Oid relation)
{
	return has_changed(relation);
}
