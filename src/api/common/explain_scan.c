/*
 * explain_scan.c
 *	  What EXPLAIN shows of a plan node that reads from the cache.
 */
#include "postgres.h"

#include "commands/explain.h"
#include "mb/pg_wchar.h"
#include "utils/snapmgr.h"

#include "api/common/explain_scan.h"
#include "base/compat.h"

static const char *const outcome_names[] = {"hit", "miss", "bypass"};
static const char *const outcome_counters[] = {"Hits", "Misses", "Bypasses"};

/* Count a look-up, by what explain_call() said before it and the refusal, if any, that it met. */
void
outcomes_add(Outcomes *outcomes, const char *explanation, const char *refusal)
{
	const char *reason;
	int length;

	if (strncmp(explanation, "hit", strlen("hit")) == 0)
	{
		outcomes->counts[SCAN_HIT]++;
		return;
	}

	outcomes->counts[refusal != NULL ? SCAN_BYPASS : SCAN_MISS]++;
	reason = refusal != NULL ? refusal : strchr(explanation, ':') + strlen(": ");
	length = pg_mbcliplen(reason, (int) strcspn(reason, "\n"), sizeof(outcomes->reason) - 1);
	snprintf(outcomes->reason, sizeof(outcomes->reason), "%.*s", length, reason);
}

/* Name the worst outcome, and count them if there were several look-ups. */
void
explain_outcomes(const Outcomes *outcomes, ExplainState *state)
{
	ScanOutcome worst = SCAN_HIT;
	int64 total = 0;

	for (ScanOutcome outcome = 0; outcome < SCAN_COUNT; outcome++)
	{
		total += outcomes->counts[outcome];
		if (outcomes->counts[outcome] > 0)
			worst = outcome;
	}
	if (total == 0)
		return;

	ExplainPropertyText("Cache", outcome_names[worst], state);
	if (worst != SCAN_HIT)
		ExplainPropertyText("Reason", outcomes->reason, state);
	for (ScanOutcome outcome = 0; outcome < SCAN_COUNT && total > 1; outcome++)
		if (outcomes->counts[outcome] > 0)
			ExplainPropertyInteger(outcome_counters[outcome], NULL, outcomes->counts[outcome],
								   state);
}

/* Show below the node the plan that a miss would run.  Call this last. */
void
explain_miss_plan(PlannedStmt *plan, ParamListInfo parameters, ExplainState *state)
{
	QueryDesc *execution = CreateQueryDesc(plan, "", GetActiveSnapshot(), InvalidSnapshot,
										   None_Receiver, parameters, NULL, 0);
	ExplainState inner = *state;

	inner.analyze = inner.buffers = inner.wal = inner.timing = inner.settings = false;
	ExecutorStart(execution, EXEC_FLAG_EXPLAIN_ONLY);
	ExplainPrintPlan(&inner, execution);
	state->grouping_stack = inner.grouping_stack;
	ExecutorEnd(execution);
	FreeQueryDesc(execution);
}
