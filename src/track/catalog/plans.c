/*
 * plans.c
 *	  Keeping the results of a backend's outdated plans out of the cache.
 *
 * The server keeps a cached plan although a function that was folded into it is
 * replaced, a new object hides one that it uses, a role loses a right, or its
 * literals would now be read in another time zone or on another day.  It also
 * keeps one made while forced row security was suspended.  We discard such plans.
 *
 * A SQL function that PL/pgSQL calls keeps its plans to the end of the
 * transaction, and we cannot reach them.  So what has changed since the
 * transaction began is "unsettled", and results that use it are not stored.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "pgtime.h"
#include "utils/plancache.h"
#include "utils/syscache.h"

#include "base/digest.h"
#include "base/generation.h"
#include "base/transaction.h"
#include "track/catalog/plans.h"
#include "track/catalog/pseudo_settings.h"

#define MAX_CHANGED 256

/* Relations' OIDs and functions' syscache hashes.  When it is full, everything counts. */
static uint32 changed[MAX_CHANGED];
static int changed_count;
static bool messages_lost;

static uint64 surveys_stamped;

static bool
has_changed(uint32 id)
{
	for (int i = 0; i < changed_count; i++)
		if (changed[i] == id)
			return true;
	return changed_count == MAX_CHANGED;
}

static void
transaction_ended(XactEvent event)
{
	if (changed_count > 0)
		generation_end();
	changed_count = 0;
	messages_lost = false;
}

/* The messages that a transaction reads as it starts come before any plan of its own. */
static void
catalog_changed(int cache, uint32 id)
{
	if ((cache != RELATION_CACHE && cache != PROCOID) || !IsTransactionState())
		return;
	if (id == 0)
		messages_lost = true;
	else if (!has_changed(id))
		changed[changed_count++] = id;
	transaction_follow(transaction_ended);
}

void
plans_init(void)
{
	generation_listen(catalog_changed);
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

/* The same, but also true of all if this backend fell behind and had its caches reset. */
bool
relation_may_be_unsettled(Oid relation)
{
	return messages_lost || has_changed(relation);
}

/* All but the catalog that a plan can have built in. */
uint64
plans_circumstances(void)
{
	uint64 formats = (uint64) DateOrder << 32 | IntervalStyle << 1 | InNoForceRLSOperation();

	return mix(mix((uintptr_t) session_timezone, formats), transaction_date());
}

/* Until this changes, plans_discard_stale() need not see a survey a second time. */
uint64
plans_stamp(void)
{
	return mix(plans_circumstances(), surveys_stamped);
}

/* Call before a root's code runs in a recording. */
void
plans_discard_stale(const Scope *scope, Root root, const Survey *survey)
{
	typedef struct
	{
		uint64 key;
		uint64 digest;
	} Planned;
	static HTAB *planned_under;
	static uint64 discarded_at;
	uint64 key = mix(scope->id, root_id(root));
	uint64 circumstances = plans_circumstances();
	uint64 now = mix(circumstances, generation_changes());
	Planned *planned;
	uint64 digest;
	bool known;

	if (survey->planned_under == circumstances)
		return;
	if (planned_under == NULL)
		planned_under =
			hash_create("ashmemo plans", 64,
						&(HASHCTL){.keysize = sizeof(uint64), .entrysize = sizeof(Planned)},
						HASH_ELEM | HASH_BLOBS);
	planned = hash_search(planned_under, &key, HASH_ENTER, &known);
	digest = mix(circumstances, survey->digest);
	if ((!known || planned->digest != digest) && discarded_at != now)
	{
		ResetPlanCache();
		discarded_at = now;
	}
	planned->digest = digest;
	unconstify(Survey *, survey)->planned_under = circumstances;
	surveys_stamped++;
}
