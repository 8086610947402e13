/*
 * explain.c
 *	  Telling a person what the cache would do with a call.
 *
 * The call does not run.  What only running shows, such as a write, comes from
 * the role's last computation of the same calculation.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "api/common/explain.h"
#include "api/common/explain_reads.h"
#include "base/settings.h"
#include "cache/datum.h"
#include "cache/fetch.h"
#include "cache/staleness.h"
#include "track/read/hazards.h"

static const char *const verdict_clauses[] = {
	[VERDICT_AHEAD] = "the entry is newer than this transaction's snapshot",
	[VERDICT_REDEFINED] = "a definition, grant or watch has changed",
	[VERDICT_PRUNED] = "the change log no longer reaches back to the entry",
	[VERDICT_CHANGED] = "rows that it read have changed",
	[VERDICT_MANUAL] = "it was invalidated",
	[VERDICT_TAG] = "one of its tags was invalidated",
	[VERDICT_CLEARED] = "its cache was cleared"};

static char *
relation_text(Oid relation)
{
	return datum_print(REGCLASSOID, ObjectIdGetDatum(relation));
}

static char *
span_text(int64 microseconds)
{
	return datum_print(INTERVALOID,
					   IntervalPGetDatum(&(Interval){.time = microseconds / 1000 * 1000}));
}

static void
append_names(StringInfo out, const char *heading, const List *names)
{
	for (int i = 0; i < list_length(names); i++)
		appendStringInfo(out, "%s%s", i == 0 ? heading : ", ", (char *) list_nth(names, i));
}

static void
append_entry(StringInfo out, const Call *call, const Finding *finding)
{
	const Entry *entry = finding->entry;
	const Proof *proof = entry_proof(entry);
	TimestampTz now = clock_now();
	TimestampTz expires_at = Min(entry->expires_at, clock_add(entry->inserted_at, call->ttl_us));

	/* What an entry names may be gone once a definition has changed. */
	if (proof_check_catalog(proof, call->environment->scope) == VERDICT_HOLDS)
		explain_reads(out, proof, entry->role);
	append_names(out, "\nsettings: ", proof_settings(proof));
	append_names(out, "\ntags: ", entry_info(entry).tags);
	appendStringInfo(out, "\nage: %s\nsize: %zu bytes, in %s", span_text(now - entry->inserted_at),
					 entry->size +
						 (entry->value_in_table ? toast_raw_datum_size(finding->stored) : 0),
					 finding->in_memory ? "memory" : "the table");
	if (expires_at > now)
		appendStringInfo(out, "\nexpires in: %s", span_text(expires_at - now));
}

/* What the definitions alone rule out, or NULL.  *doubt is what they make unlikely. */
static const char *
static_refusal(const Call *call, const char **doubt)
{
	ListCell *cell;

	foreach (cell, call->calculation->roots)
	{
		const Survey *survey = survey_root(call->environment->scope, *(Root *) lfirst(cell));

		if (survey->refusal != NULL)
			return survey->refusal;
		if (call->exact && survey->unwatchable != NULL)
			return psprintf(UNWATCHABLE_FORMAT, survey->unwatchable);
		if (call->exact && survey->doubt != NULL)
			*doubt = survey->doubt;
	}
	return NULL;
}

static void
append_miss(StringInfo out, const Call *call, const Finding *finding)
{
	const char *doubt = NULL;
	const char *refusal = static_refusal(call, &doubt);
	Setback setback;
	bool set_back = stats_get_setback(call->stats, &setback);

	if (refusal != NULL)
		appendStringInfo(out, "not cacheable: %s", refusal);
	else if (finding->entry != NULL && finding->verdict == VERDICT_OWN_WRITE)
		appendStringInfo(out, "not cacheable: this transaction has written to %s",
						 relation_text(finding->changed_in));
	else if (set_back && setback.refused)
		appendStringInfo(out, "not cacheable when it last ran: %s", setback.reason);
	else if (finding->verdict == VERDICT_CHANGED && OidIsValid(finding->changed_in))
		appendStringInfo(out, "miss: %s\nended by a change to %s", verdict_clauses[VERDICT_CHANGED],
						 relation_text(finding->changed_in));
	else if (finding->entry != NULL)
		appendStringInfo(out, "miss: %s",
						 finding->expired ? "the entry has expired"
										  : verdict_clauses[finding->verdict]);
	else if (set_back)
		appendStringInfo(out, "miss: the last result was not stored, because %s", setback.reason);
	else if (doubt != NULL)
		appendStringInfo(out, "miss: there is no entry\nnot cacheable if it reads %s", doubt);
	else
		appendStringInfoString(out, "miss: there is no entry");
}

/* What only the TTL bounds, or NULL.  An entry also knows what its dynamic SQL used. */
static const char *
inexact_names(const Call *call, const Entry *entry)
{
	const Scope *scope = call->environment->scope;
	const Proof *proof = entry != NULL ? entry_proof(entry) : NULL;
	Hazards hazards = {0};
	ListCell *cell;

	foreach (cell, call->calculation->roots)
		hazards_add_root(&hazards, scope, *(Root *) lfirst(cell));
	for (int i = 0; proof != NULL && i < proof->root_count; i++)
		hazards_add_root(&hazards, scope, proof_roots(proof)[i]);
	return hazards.inexact;
}

/* The first line starts with "hit", "miss" or "not cacheable". */
char *
explain_call(Call *call)
{
	const char *bypass = call_bypass_reason(call);
	Finding finding = {0};
	const char *inexact;
	StringInfoData out;

	initStringInfo(&out);
	if (bypass != NULL)
		appendStringInfo(&out, "not cacheable: %s", bypass);
	else if (find_without_locking(call, &finding))
		appendStringInfoString(&out, "hit");
	else if (staleness_accepts(call, &finding))
		appendStringInfoString(&out, "hit: stale, but within max_staleness");
	else
		append_miss(&out, call, &finding);

	inexact = inexact_names(call, finding.entry);
	appendStringInfo(&out, "\ncalculation: %s, in cache %s, freshness %s, %s",
					 call->calculation->name, call->cache->name,
					 !call->exact	   ? "ttl"
					 : inexact != NULL ? "bounded by the TTL"
									   : "exact",
					 call->shared ? "for all roles" : "for this role");
	if (inexact != NULL)
		appendStringInfo(&out, "\nonly the TTL bounds: %s", inexact);
	if (finding.entry != NULL)
		append_entry(&out, call, &finding);
	return out.data;
}
