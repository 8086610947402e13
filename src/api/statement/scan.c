/*
 * scan.c
 *	  The node of a stand-in, which is the front end for statements.
 *
 * It returns a hit's rows one by one, like any node.  A miss has to run within
 * memo_fetch(), so there the real plan sends its rows straight to the client,
 * and the node returns none.
 *
 * A client may ask for a few rows at a time, and do anything in between, so a
 * recording cannot go on past the first request.  If the client does read a
 * small result to its end, we run the plan once more to store it.
 *
 * Totals do not stream: they are formed in full, and returned like a hit's rows.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "commands/explain.h"
#include "miscadmin.h"
#include "tcop/pquery.h"
#include "utils/snapmgr.h"

#include "api/common/bare_start.h"
#include "api/common/explain.h"
#include "api/common/explain_scan.h"
#include "api/statement/accounts.h"
#include "api/statement/real_run.h"
#include "api/statement/scan.h"
#include "api/statement/stand_in.h"
#include "base/generation.h"
#include "base/settings.h"
#include "cache/datum.h"
#include "cache/fetch.h"
#include "cache/memory.h"
#include "track/read/hooks.h"

#define NODE_NAME "ashmemo statement"

/* A result that nobody asked to have cached may take this fraction of ashmemo.memory. */
#define UNASKED_SHARE 32

typedef struct StatementScan
{
	CustomScanState base;
	QueryDesc *outer;
	Decision decision;
	Oid user;		/* as it started */
	List *held;		/* of Relation; see hold_tables() */
	List *audited;	/* the relations that an auditing extension has heard of */
	uint64 wanted;	/* rows in the client's present request; 0: all */
	bool served;	/* the real plan has answered that request */
	bool looked_up; /* the rest is set */

	Call call;
	Value value;
	const char *next;		 /* among a hit's rows */
	Tuplestorestate *totals; /* the result, unless the real plan has run since */

	QueryDesc *inner; /* NULL in a hit, and for totals */
	Tee tee;
	bool at_end;
	bool was_cut_short; /* and nothing else kept it from being stored */

	Outcome outcome;
	const char *reason;		 /* why nothing was stored */
	const char *forecast;	 /* for EXPLAIN, in the form of explain_call() */
	const char *after_write; /* likewise, if it has groups */
	bool refused;			 /* for what it does, rather than for when or how it was run */
	Visit visit;
} StatementScan;

static inline StatementScan *
scan_of(Call *call)
{
	return (StatementScan *) ((char *) call - offsetof(StatementScan, call));
}

static Size
result_limit(bool asked)
{
	Size limit = (Size) settings.max_value_kb * 1024;

	return asked ? limit : Min(limit, (Size) settings.memory_kb * 1024 / UNASKED_SHARE);
}

/* May a result of the stand-in's own plan be stored?  See Statement.folded. */
static bool
kept_plan_is_sound(PlannedStmt *stand_in, const Statement *statement)
{
	if (statement->folded == 0 || statement->folded == FOLDS_A_READ)
		return statement->folded == 0;
	if (statement->folded == stand_in_note(stand_in)->folded)
		return true;
	stand_in_discard(stand_in);
	return false;
}

/* The stand-in's own plan if it has one that will do, or else a new one. */
static PlannedStmt *
get_real_plan(StatementScan *scan, const Recording *record)
{
	QueryDesc *outer = scan->outer;
	PlannedStmt *stand_in = outer->plannedstmt;
	PlannedStmt *real = scan->decision.plan;
	const Statement *statement = (Statement *) scan->call.calculation;

	if (real != NULL && (record == NULL || kept_plan_is_sound(stand_in, statement)))
	{
		/* Our planner hook would have done this. */
		if (record != NULL && !statement_roots_suffice(statement))
			record_tree(stand_in_part(stand_in, STAND_IN_QUERY));
		return real;
	}

	real = stand_in_plan(stand_in, outer->sourceText, outer->params, statement);
	if (outer->params != NULL)
		account_plan_cost(scan->decision.shape, plan_cost_with_planning(real));
	return real;
}

static Totals *
totals_of(StatementScan *scan)
{
	PlannedStmt *stand_in = scan->outer->plannedstmt;

	return statement_totals((Statement *) scan->call.calculation, stand_in_note(stand_in),
							stand_in_part(stand_in, STAND_IN_QUERY));
}

/* False if there are none. */
static bool
take_totals(StatementScan *scan, Tuplestorestate *rows)
{
	if (scan->totals != NULL)
		tuplestore_end(scan->totals);
	scan->totals = rows;
	return rows != NULL;
}

static bool
refresh(Call *call, Recording *record, const Finding *old)
{
	StatementScan *scan = scan_of(call);

	/* If a child has come or gone since Bind, only the real plan can tell what to do. */
	if (scan->decision.changes != generation_changes() && !IsolationUsesXactSnapshot())
		return false;
	return take_totals(scan, totals_refresh(totals_of(scan), scan->outer->params, call, old));
}

static bool
needs_snapshot(const StatementScan *scan, const PlannedStmt *real)
{
	return real != scan->decision.plan &&
		   real_run_needs_snapshot(real, scan->decision.relations, scan->decision.changes);
}

static void
start_real_plan(StatementScan *scan, PlannedStmt *real, bool renews, bool keeps_rows)
{
	Snapshot snapshot = renews ? real_run_renew_snapshot() : GetActiveSnapshot();

	tee_init(&scan->tee, scan->was_cut_short ? NULL : scan->outer,
			 result_limit(scan->decision.asked), keeps_rows);
	if (scan->inner != NULL)
		real_run_end(scan->inner);
	scan->inner = real_run_start(scan->outer, scan->audited, real, snapshot, &scan->tee, 0);
	if (renews)
		UnregisterSnapshot(snapshot);
}

/*
 * The client has changed roles between Bind and Execute.  The server would have
 * planned and checked rights as the first role, whose policies the query has, and
 * would run as the second.  The result is neither role's, and so is not looked up.
 */
static pg_noinline void
start_as_first_role(StatementScan *scan)
{
	QueryDesc *outer = scan->outer;
	PlannedStmt *real = scan->decision.plan;
	Oid user;
	int security_context;

	/* After an error, the abort restores the role. */
	GetUserIdAndSecContext(&user, &security_context);
	SetUserIdAndSecContext(scan->user, security_context | SECURITY_LOCAL_USERID_CHANGE);
	if (real == NULL)
		real = stand_in_plan(outer->plannedstmt, outer->sourceText, outer->params, NULL);
	start_real_plan(scan, real, needs_snapshot(scan, real), false);
	SetUserIdAndSecContext(user, security_context);
}

static void
compute(Call *call, Recording *record)
{
	StatementScan *scan = scan_of(call);
	QueryDesc *outer = scan->outer;
	bool is_rerun = scan->was_cut_short;
	TimestampTz started_at = GetCurrentTimestamp();
	PlannedStmt *real;
	bool renews;

	if (is_rerun && record == NULL)
		return;
	if (unlikely(scan->user != GetUserId()))
	{
		start_as_first_role(scan);
		scan->at_end = real_run_fetch(scan->inner, scan->wanted);
		scan->visit.plain_us = GetCurrentTimestamp() - started_at;
		return;
	}

	real = get_real_plan(scan, record);
	renews = needs_snapshot(scan, real);

	/* This rules out totals too, which would be formed under the old snapshot. */
	if (record != NULL && renews)
		record_refusal(record, "a table was altered while it was being planned");
	if (take_totals(scan, record != NULL && !plan_is_small_lookup(real)
							  ? totals_compute(totals_of(scan), outer->params, call, record)
							  : NULL))
	{
		if (!is_rerun)
			scan->visit.plain_us = GetCurrentTimestamp() - started_at;
		scan->refused = !TransactionIdIsValid(GetTopTransactionIdIfAny());
		return;
	}

	start_real_plan(scan, real, renews, record != NULL && record->refusal == NULL);
	scan->at_end = real_run_fetch(scan->inner, is_rerun ? 0 : scan->wanted);
	if (!is_rerun)
		scan->visit.plain_us = GetCurrentTimestamp() - started_at;

	scan->refused =
		record != NULL && scan->at_end && !TransactionIdIsValid(GetTopTransactionIdIfAny());
	if (record != NULL && !scan->at_end)
	{
		scan->was_cut_short = record->refusal == NULL;
		record_refusal(record, "its result was read in part");
	}
}

static bool
encode(Call *call, Recording *record, StringInfo value, Size limit)
{
	StatementScan *scan = scan_of(call);
	Size own_limit = result_limit(scan->decision.asked);
	ListCell *cell;

	if (scan->totals != NULL)
		call->rows = rows_encode(value, scan->totals, scan->outer->tupDesc, own_limit);
	else if (scan->tee.rows.data != NULL)
	{
		appendBinaryStringInfo(value, scan->tee.rows.data, scan->tee.rows.len);
		call->rows = scan->tee.count;
	}

	if (scan->totals != NULL ? (Size) value->len > own_limit : scan->tee.rows.data == NULL)
		record_refusal(record, "its result is larger than %s",
					   own_limit < limit ? "the mode auto keeps" : "ashmemo.max_value_size");
	statement_refuse_hazards(stand_in_note(scan->outer->plannedstmt), record);
	if (record->refusal != NULL || !descriptor_is_fit(scan->outer->tupDesc, record))
		return false;

	scan->visit.result_size = value->len;
	foreach (cell, record->reads)
		account_table(scan->decision.shape, ((TableRead *) lfirst(cell))->relation);
	return true;
}

static void
describe(Call *call, Recording *record, EntryInfo *info)
{
	record->never_waits = true;
	info->resource = shape_name(scan_of(call)->decision.shape);
}

static uint64
summarize(Call *call, const char *value, Size size)
{
	return rows_summarize(scan_of(call)->outer->tupDesc, value, size);
}

static const FrontEnd statement_front_end = {compute, encode, describe, NULL, summarize, refresh};

/* In the mode "auto" a key must come twice to be stored, so one-offs push nothing out. */
static bool
is_first_sight(const Call *call)
{
	Slot *slot;

	if (key_was_seen(call->hash))
		return false;
	slot = memory_open(call->hash);
	if (slot != NULL)
		memory_close(slot);
	return slot == NULL;
}

/* Would a snapshot of its own, taken now, be the one that it has?  A client may have dallied. */
static bool
has_just_begun(const StatementScan *scan)
{
	return !IsolationUsesXactSnapshot() && !scan->looked_up &&
		   scan->decision.finished == transactions_finished() &&
		   scan->decision.changes == generation_changes() &&
		   scan->outer->snapshot->curcid == GetCurrentCommandId(false);
}

static void
fetch(StatementScan *scan, Statement *statement)
{
	QueryDesc *outer = scan->outer;
	Call *call = &scan->call;

	statement_begin_call(call, &statement_front_end, statement, stand_in_note(outer->plannedstmt),
						 outer->params);
	call->unasked = true;
	call->may_start_later =
		!settings.verify && !scan->decision.has_computed_values && has_just_begun(scan);
	call->audited = scan->audited;
	call->locked = scan->decision.range_table;

	if (!scan->decision.asked && !scan->was_cut_short && is_first_sight(call))
	{
		scan->visit.first_sight = true;
		scan->outcome = OUTCOME_MISS;
		scan->forecast = "miss: these values are new, and will be stored if they come again";
		compute(call, NULL);
		return;
	}

	if (scan->decision.explained)
		scan->forecast = explain_call(call);
	if (memo_fetch(call, &scan->value) && scan->inner == NULL)
		scan->next = scan->value.data;
	if (scan->decision.explained &&
		query_mentions_groups(stand_in_part(outer->plannedstmt, STAND_IN_QUERY)))
		scan->after_write = totals_explain(totals_of(scan));
	if (scan->looked_up && call->outcome <= OUTCOME_REFRESH)
		return;
	scan->outcome = call->outcome;
	scan->reason = call->setback;
	scan->refused &= call->outcome == OUTCOME_BYPASS;
	scan->visit.stored = call->outcome != OUTCOME_BYPASS && call->setback == NULL;
}

static void
look_up(StatementScan *scan)
{
	PlannedStmt *stand_in = scan->outer->plannedstmt;
	Statement *statement =
		statement_get(stand_in_note(stand_in), stand_in_part(stand_in, STAND_IN_QUERY));

	WITH_GENERATION_PINNED(fetch(scan, statement));
	tee_stop_keeping(&scan->tee);
}

/* Was a result that the client has read in parts small, and would it run again as it did? */
static bool
is_worth_rerunning(const StatementScan *scan)
{
	return scan->was_cut_short && scan->outcome != OUTCOME_HIT &&
		   scan->tee.size <= result_limit(false) && scan->user == GetUserId() &&
		   scan->decision.changes == generation_changes();
}

/* Answer a request that no hit can: the first one, or a later one after a miss. */
static pg_noinline void
serve(StatementScan *scan)
{
	if (!scan->looked_up && (scan->decision.bypass != NULL || scan->user != GetUserId()))
		compute(&scan->call, NULL);
	else if (!scan->looked_up)
		look_up(scan);
	else if (scan->inner != NULL && !scan->at_end)
	{
		scan->at_end = real_run_fetch(scan->inner, scan->wanted);
		if (scan->at_end && is_worth_rerunning(scan))
			look_up(scan);
	}
	scan->looked_up = scan->served = true;
}

static TupleTableSlot *
next_row(CustomScanState *node)
{
	StatementScan *scan = (StatementScan *) node;
	TupleTableSlot *slot = node->ss.ps.ps_ResultTupleSlot;
	const char *row;

	CHECK_FOR_INTERRUPTS();
	if (!scan->served)
		serve(scan);
	if (unlikely(scan->totals != NULL) && scan->inner == NULL)
		return tuplestore_gettupleslot(scan->totals, true, false, slot) ? slot : NULL;
	row = scan->next;
	if (row == NULL || row == scan->value.data + scan->value.size)
		return NULL;
	scan->next = tuple_after(row);
	return ExecStoreMinimalTuple((MinimalTuple) row, slot, false);
}

static void
begin_scan(CustomScanState *node, EState *estate, int flags)
{
}

static void
count_run(StatementScan *scan)
{
	Shape *shape = scan->decision.shape;
	bool was_served = scan->outcome == OUTCOME_HIT || scan->outcome == OUTCOME_REFRESH;

	/* A backend that waits leaves its processor to others. */
	scan->visit.total_us -= Min(scan->call.waited_us, scan->visit.total_us);

	/* If the shape was declined during this run, its reason is to say why. */
	if (shape->account.state != SHAPE_DECLINED)
		shape_set_reason(shape, was_served ? NULL : scan->reason, !was_served && scan->refused);

	if (was_served)
	{
		account_hit(shape, scan->visit.total_us);

		/* What a refresh takes beyond the plain query is booked like a miss's overhead. */
		scan->visit.plain_us = shape->account.cost;
		if (scan->outcome == OUTCOME_REFRESH && scan->visit.total_us > scan->visit.plain_us)
			account_miss(shape, &scan->visit);
		return;
	}
	pg_atomic_fetch_add_u64(scan->outcome == OUTCOME_BYPASS ? &shape->bypasses : &shape->misses, 1);
	account_miss(shape, &scan->visit);
}

static void
end_scan(CustomScanState *node)
{
	StatementScan *scan = (StatementScan *) node;
	ListCell *cell;

	if (scan->inner != NULL)
		real_run_end(scan->inner);
	foreach (cell, scan->held)
		relation_close(lfirst(cell), NoLock);
	(void) take_totals(scan, NULL);
	if (scan->looked_up && scan->decision.bypass == NULL)
		count_run(scan);
}

static void
rescan(CustomScanState *node)
{
	elog(ERROR, "a cached statement cannot be rewound");
}

static void
explain_scan(CustomScanState *node, List *ancestors, ExplainState *state)
{
	StatementScan *scan = (StatementScan *) node;
	QueryDesc *outer = scan->outer;
	ExplainState inner = *state;
	Outcomes outcomes = {0};

	if (!scan->looked_up)
		return;
	outcomes_add(&outcomes, &(Call){.outcome = scan->outcome, .setback = scan->reason},
				 scan->forecast);
	explain_outcomes(&outcomes, state);

	/* After a hit there is no plan, and auto_explain is not worth making one for. */
	if (scan->inner == NULL && scan->decision.explained)
	{
		scan->call.calculation = &statement_get(stand_in_note(outer->plannedstmt),
												stand_in_part(outer->plannedstmt, STAND_IN_QUERY))
									  ->calculation;
		scan->inner = real_run_start(outer, scan->audited, get_real_plan(scan, NULL),
									 outer->snapshot, &scan->tee, EXEC_FLAG_EXPLAIN_ONLY);
	}
	if (scan->inner == NULL)
		return;
	if (scan->after_write != NULL)
		ExplainPropertyText("After a Write",
							plan_is_small_lookup(scan->inner->plannedstmt)
								? "computed whole, because it reads only a few rows, by an index"
								: scan->after_write,
							state);
	inner.settings = false;
	ExplainPrintPlan(&inner, scan->inner);
	state->grouping_stack = inner.grouping_stack;
}

static Node *
create_state(CustomScan *plan)
{
	static const CustomExecMethods methods = {.CustomName = NODE_NAME,
											  .BeginCustomScan = begin_scan,
											  .ExecCustomScan = next_row,
											  .EndCustomScan = end_scan,
											  .ReScanCustomScan = rescan,
											  .ExplainCustomScan = explain_scan};
	StatementScan *scan = palloc0(sizeof(StatementScan));

	NodeSetTag(scan, T_CustomScanState);
	scan->base.methods = &methods;
	return (Node *) scan;
}

const CustomScanMethods stand_in_methods = {NODE_NAME, create_state};

/* Like the real plan, hold the tables open, so that our own transaction cannot alter them. */
static void
hold_tables(StatementScan *scan)
{
	MemoryContext context = MemoryContextSwitchTo(scan->outer->estate->es_query_cxt);
	ListCell *cell;

	foreach (cell, scan->decision.range_table)
		if (lfirst_node(RangeTblEntry, cell)->rtekind == RTE_RELATION)
			scan->held =
				lappend(scan->held, relation_open(lfirst_node(RangeTblEntry, cell)->relid, NoLock));
	MemoryContextSwitchTo(context);
}

/* The unnamed portal seldom lives to see a utility command, so it holds no table until then. */
void
scan_before_utility(void)
{
	Portal portal = GetPortalByName("");
	ResourceOwner owner = CurrentResourceOwner;
	StatementScan *scan;

	if (portal == NULL || portal->queryDesc == NULL || portal->resowner == NULL ||
		portal->status == PORTAL_FAILED || !is_stand_in(portal->queryDesc->plannedstmt))
		return;
	scan = (StatementScan *) portal->queryDesc->planstate;
	if (scan->held != NIL)
		return;
	CurrentResourceOwner = portal->resowner;
	hold_tables(scan);
	CurrentResourceOwner = owner;
}

static bool
is_in_unnamed_portal(const PlannedStmt *plan)
{
	return ActivePortal != NULL && ActivePortal->name[0] == '\0' &&
		   ActivePortal->strategy == PORTAL_ONE_SELECT && linitial(ActivePortal->stmts) == plan;
}

/* Start a stand-in's executor. */
void
scan_start(QueryDesc *outer, int flags, const Decision *decision)
{
	static CustomScan bare = {.scan.plan.type = T_CustomScan, .methods = &stand_in_methods};
	Plan *node = outer->plannedstmt->planTree;
	TupleDesc columns =
		decision->columns != NULL ? decision->columns : ExecTypeFromTL(node->targetlist);
	StatementScan *scan =
		(StatementScan *) bare_start(outer, flags, &bare, columns, &TTSOpsMinimalTuple);
	MemoryContext context = MemoryContextSwitchTo(outer->estate->es_query_cxt);

	scan->base.ss.ps.plan = node;
	scan->outer = outer;
	scan->decision = *decision;
	scan->outcome = OUTCOME_BYPASS;
	scan->forecast = "miss: no entry holds";
	scan->user = GetUserId();
	if (decision->bypass != NULL)
		scan->reason = pstrdup(decision->bypass);
	if (ExecutorCheckPerms_hook != NULL)
		scan->audited = plan_audited_relations(outer->plannedstmt);
	if (!is_in_unnamed_portal(outer->plannedstmt))
		hold_tables(scan);
	MemoryContextSwitchTo(context);
}

void
scan_before_run(QueryDesc *outer, uint64 count)
{
	StatementScan *scan = (StatementScan *) outer->planstate;

	scan->wanted = count;
	scan->served = false;
}

void
scan_after_run(QueryDesc *outer, int64 microseconds)
{
	((StatementScan *) outer->planstate)->visit.total_us += microseconds;
}
