/*
 * intercept.c
 *	  The hooks that pick out a client's SELECTs, and settle what to do with each.
 *
 * The planner's hook returns a stand-in for each statement that the mode covers.
 * A prepared one may run long after that, so the choice is made again as the
 * executor starts: either the stand-in runs, or the real plan takes its place
 * and nothing of ours is left in the way.
 *
 * A statement is the client's if its source is, by address, the string that the
 * server has from the client.  That leaves out all that functions, triggers and
 * foreign keys run.  Of the utility commands only EXECUTE and EXPLAIN hand the
 * distinction on, so cursors, COPY and CREATE TABLE AS get their usual plans.
 */
#include "postgres.h"

#include "access/xact.h"
#include "commands/defrem.h"
#include "commands/prepare.h"
#include "miscadmin.h"
#include "optimizer/planner.h"
#include "tcop/pquery.h"
#include "tcop/tcopprot.h"
#include "tcop/utility.h"
#include "utils/guc.h"
#include "utils/snapmgr.h"

#include "api/statement/accounts.h"
#include "api/statement/intercept.h"
#include "api/statement/real_run.h"
#include "api/statement/review.h"
#include "api/statement/scan.h"
#include "api/statement/stand_in.h"
#include "base/generation.h"
#include "base/schema.h"
#include "base/settings.h"
#include "worker/upkeep.h"

/* A longer query string is not looked at. */
#define LONGEST_SOURCE (128 * 1024)

typedef enum StatementMode
{
	MODE_OFF,
	MODE_MARKED,
	MODE_AUTO,
	MODE_ALL
} StatementMode;

/* The innermost utility command under way. */
typedef struct Utility
{
	const char *source; /* of the statement that it may plan for the client, or NULL */
	int location;		/* of that statement; -1: the query knows */
	bool uses_cache;
	bool explains;
} Utility;

/* The plain run that is being timed for an observed shape. */
typedef struct Observation
{
	const QueryDesc *query;
	Shape *shape;
	bool repeated;
	int64 so_far_us;
} Observation;

static int mode = MODE_MARKED;
static int lowest_mode_planned = MODE_OFF; /* plans made before we were loaded count too */
static const Utility *utility;
static Observation observation;
static int64 planning_us; /* of the statement that is about to start */

static planner_hook_type next_planner = standard_planner;
static ExecutorStart_hook_type next_start = standard_ExecutorStart;
static ExecutorRun_hook_type next_run = standard_ExecutorRun;
static ProcessUtility_hook_type next_utility = standard_ProcessUtility;

static bool
is_clients_select(const Query *query, const char *source, int options)
{
	return source == (utility != NULL ? utility->source : debug_query_string) && source != NULL &&
		   query->commandType == CMD_SELECT && query->querySource == QSRC_ORIGINAL &&
		   query->canSetTag && options == CURSOR_OPT_PARALLEL_OK && !is_planning_again &&
		   recording == NULL && MyBackendType == B_BACKEND;
}

/* The library may be loaded in a database without the extension, where looking takes a scan. */
static bool
is_installed(void)
{
	static uint64 absent_as_of;
	const Schema *schema;

	if (absent_as_of == generation_changes())
		return false;
	absent_as_of = generation_changes();
	schema = schema_find();
	if (schema == NULL)
		return false;
	absent_as_of = 0;
	return !schema_is_outdated(schema);
}

static bool
is_covered(const Comment *comment)
{
	return comment->wish != WISH_OFF &&
		   mode >= (comment->wish == WISH_CACHE ? MODE_MARKED : MODE_AUTO) && is_installed() &&
		   shapes_attach();
}

static bool
is_asked_for(const Comment *comment)
{
	return comment->wish == WISH_CACHE || mode == MODE_ALL;
}

/* Why the session's statements run plainly just now, or NULL. */
static const char *
session_bypass(void)
{
	if (!settings.enabled)
		return "ashmemo.enabled is off";
	if (IsolationIsSerializable())
		return "a SERIALIZABLE transaction needs the predicate locks that only computing takes";
	return NULL;
}

/* Would the plan cache make custom plans rather than use this generic one? */
static bool
loses_to_custom_plans(const PlannedStmt *generic, const Shape *shape)
{
	return plan_cache_mode == PLAN_CACHE_MODE_AUTO && shape->account.plans > 0 &&
		   generic->planTree->total_cost >= shape->account.plan_cost;
}

/* Plan for real.  With a key in the note, the stand-in keeps the query as well. */
static PlannedStmt *
plan_now(Query *query, const char *source, ParamListInfo parameters, Shape *shape, Note *note,
		 bool has_key)
{
	Query *kept = has_key ? copyObjectImpl(query) : NULL;
	TimestampTz started_at = GetCurrentTimestamp();
	PlannedStmt *real = next_planner(query, source, CURSOR_OPT_PARALLEL_OK, parameters);
	Outline outline;

	planning_us = GetCurrentTimestamp() - started_at;
	if (parameters != NULL && has_key)
		account_plan_cost(shape, plan_cost_with_planning(real));
	if (parameters != NULL || !has_key || !loses_to_custom_plans(real, shape) ||
		session_bypass() != NULL || statement_unfit(statement_get(note, kept), note) != NULL)
		return stand_in_for_plan(real, kept, note);

	outline_query(kept, &outline);
	note->is_for_custom_plans = outline.parameters != NIL;
	note->generic_cost = real->planTree->total_cost;
	return note->is_for_custom_plans ? stand_in_for_query(&outline, note, 0)
									 : stand_in_for_plan(real, kept, note);
}

/*
 * Can planning wait for a miss?  The plan cache chooses between a generic plan
 * and custom ones by their costs, so the generic plan has to be made, and a custom
 * one is said to cost the mean of those that were.
 */
static bool
can_put_off(const Outline *outline, ParamListInfo parameters, const Shape *shape)
{
	return outline->parameters == NIL || (parameters != NULL && shape->account.plans > 0);
}

static PlannedStmt *
plan_statement(Query *query, const char *source, int location, ParamListInfo parameters,
			   const Comment *comment)
{
	bool asked = is_asked_for(comment);
	const Statement *statement;
	ShapeState state;
	Outline outline;
	Shape *shape;
	Note *note;
	bool is_new;

	outline_query(query, &outline);
	shape = shape_find(outline.shape);
	is_new = shape == NULL;
	if (is_new)
		shape = shape_enter(outline.shape, outline_text(&outline, source, location));
	state = account_state(shape, asked);

	/* A custom plan runs once, so it needs no stand-in to be counted. */
	if (state == SHAPE_DECLINED && parameters != NULL && utility == NULL)
	{
		pg_atomic_fetch_add_u64(&shape->bypasses, 1);
		return next_planner(query, source, CURSOR_OPT_PARALLEL_OK, parameters);
	}

	/* A shape may never come again, so its first run is not worth a key. */
	if (state == SHAPE_DECLINED || outline.unfit != NULL || (is_new && !asked))
		return plan_now(query, source, parameters, shape, note_create(&outline, comment, false),
						false);

	note = note_create(&outline, comment, true);
	if (note_unfit(note) != NULL)
		return plan_now(query, source, parameters, shape, note, false);

	statement = statement_get(note, query);
	note->folded = statement->folded;
	if (state == SHAPE_CACHED && statement_unfit(statement, note) == NULL &&
		session_bypass() == NULL && can_put_off(&outline, parameters, shape))
		return stand_in_for_query(&outline, note, shape->account.plan_cost);
	return plan_now(query, source, parameters, shape, note, true);
}

/* A string that is too long to look at counts as having asked not to be cached. */
static Comment
comment_of(const char *source, int location)
{
	if (mode == MODE_OFF || strnlen(source, LONGEST_SOURCE + 1) > LONGEST_SOURCE)
		return (Comment){WISH_OFF};
	if (likely(!comment_may_be_in(source)) || !is_installed())
		return (Comment){WISH_NONE};
	return comment_read(source, location);
}

static PlannedStmt *
plan_query(Query *query, const char *source, int options, ParamListInfo parameters)
{
	if (is_clients_select(query, source, options))
	{
		int location =
			utility != NULL && utility->location >= 0 ? utility->location : query->stmt_location;
		Comment comment = comment_of(source, location);

		if (is_covered(&comment))
			return plan_statement(query, source, location, parameters, &comment);
	}
	return next_planner(query, source, options, parameters);
}

/* The shape of a prepared statement may have lost its row, or be run by another role now. */
static Shape *
find_shape(const QueryDesc *query, Note *note)
{
	Query *tree = stand_in_part(query->plannedstmt, STAND_IN_QUERY);
	Shape *shape = shape_find_again(note->shape, &note->shape_row);
	Outline outline;

	if (likely(shape != NULL) || tree == NULL)
		return shape;
	outline_query(tree, &outline);
	return shape_enter(note->shape, outline_text(&outline, query->sourceText, tree->stmt_location));
}

static void
begin_observation(const QueryDesc *query, Shape *shape, const Note *note, Query *tree)
{
	Statement *statement = statement_get(note, tree);
	Call call;

	statement_begin_call(&call, NULL, statement, note, query->params);
	observation = (Observation){query, shape, key_was_seen(call.hash)};
	shape_set_reason(shape, NULL, false);
}

/* Why a statement of a shape runs plainly this time, or NULL if it is to be looked up. */
static const char *
find_bypass(const QueryDesc *query, Decision *decision)
{
	Shape *shape = decision->shape;
	PlannedStmt *stand_in = query->plannedstmt;
	Query *tree = stand_in_part(stand_in, STAND_IN_QUERY);
	const Note *note = stand_in_note(stand_in);
	ShapeState state = account_state(shape, decision->asked);
	const char *reason = note_unfit(note);

	if (reason == NULL && state == SHAPE_DECLINED)
		return shape->reason;
	if (reason == NULL && tree != NULL)
	{
		const Statement *statement = statement_as_last_judged(note, tree);

		reason = statement_unfit(statement, note);
		decision->columns = reason == NULL && state == SHAPE_CACHED ? statement->columns : NULL;
	}
	if (reason != NULL)
	{
		account_unfit(shape, reason);
		return reason;
	}

	if (tree == NULL)
	{
		stand_in_discard(stand_in);
		return "its shape is being observed";
	}
	if ((reason = session_bypass()) != NULL)
	{
		shape_set_reason(shape, reason, false);
		return reason;
	}
	if (state == SHAPE_OBSERVED)
	{
		begin_observation(query, shape, note, tree);
		return "its shape is being observed";
	}
	return stand_in_is_permitted(stand_in) ? NULL : "the role lacks a right on one of its tables";
}

/* Settle whether a stand-in runs.  If it does, for EXPLAIN's sake, it may still be a bypass. */
static bool
decide(const QueryDesc *query, int flags, Decision *decision)
{
	PlannedStmt *stand_in = query->plannedstmt;
	Note *note = stand_in_note(stand_in);

	*decision = (Decision){.asked = is_asked_for(&note->comment),
						   .explained = utility != NULL && utility->explains,
						   .has_computed_values = utility != NULL && query->params != NULL,
						   .changes = generation_changes(),
						   .finished = transactions_finished(),
						   .plan = stand_in_part(stand_in, STAND_IN_PLAN),
						   .range_table = stand_in->rtable,
						   .relations = stand_in->relationOids};
	if ((flags & ~EXEC_FLAG_SKIP_TRIGGERS) != 0 || (utility != NULL && !utility->uses_cache) ||
		recording != NULL || !is_covered(&note->comment))
		return false;

	decision->shape = find_shape(query, note);
	if (decision->shape == NULL)
	{
		if (note_unfit(note) == NULL)
			stand_in_discard(stand_in);
		return false;
	}

	decision->bypass = find_bypass(query, decision);
	if (decision->bypass == NULL)
		return true;
	pg_atomic_fetch_add_u64(&decision->shape->bypasses, 1);
	return decision->explained && !stand_in->hasModifyingCTE && decision->plan != NULL;
}

static void
give_way(QueryDesc *query, const Decision *decision)
{
	PlannedStmt *stand_in = query->plannedstmt;
	const Note *note = stand_in_note(stand_in);

	if (decision->plan != NULL)
	{
		query->plannedstmt = decision->plan;
		return;
	}

	/* The choice of plans goes back to the plan cache, if it is going to be for long. */
	if (note->is_for_custom_plans &&
		(!settings.enabled || !is_covered(&note->comment) ||
		 (decision->shape != NULL && decision->shape->account.state == SHAPE_DECLINED)))
		stand_in_discard(stand_in);

	query->plannedstmt = stand_in_plan(stand_in, query->sourceText, query->params, NULL);
	if (real_run_needs_snapshot(query->plannedstmt, decision->relations, decision->changes))
	{
		UnregisterSnapshot(query->snapshot);
		query->snapshot = real_run_renew_snapshot();
		PopActiveSnapshot();
		PushActiveSnapshot(query->snapshot);
	}
}

static pg_noinline void
start_stand_in(QueryDesc *query, int flags)
{
	Decision decision;

	if (decide(query, flags, &decision))
		scan_start(query, flags, &decision);
	else
	{
		bool is_observed = observation.query == query;
		TimestampTz started_at = is_observed ? GetCurrentTimestamp() : 0;

		give_way(query, &decision);
		next_start(query, flags);
		if (is_observed)
			observation.so_far_us = planning_us + (GetCurrentTimestamp() - started_at);
	}
	planning_us = 0;
}

static bool
runs_prepared_statement(void)
{
	return ActivePortal != NULL && ActivePortal->cplan != NULL &&
		   (ActivePortal->prepStmtName != NULL || utility != NULL);
}

static void
executor_start(QueryDesc *query, int flags)
{
	/* An observed statement that failed may have left its address behind. */
	if (unlikely(query == observation.query))
		observation.query = NULL;

	if (is_stand_in(query->plannedstmt))
	{
		start_stand_in(query, flags);
		return;
	}
	if (mode < lowest_mode_planned && runs_prepared_statement())
		lowest_mode_planned = mode;
	next_start(query, flags);
}

static pg_noinline void
run_timed(EXECUTOR_RUN_PARAMETERS)
{
	Observation observed = observation;
	bool is_ours = is_stand_in(query->plannedstmt);
	TimestampTz started_at = GetCurrentTimestamp();
	int64 elapsed;

	observation.query = NULL;
	if (is_ours)
		scan_before_run(query, count);
	next_run(EXECUTOR_RUN_ARGUMENTS);

	elapsed = Max(GetCurrentTimestamp() - started_at, 0);
	if (is_ours)
		scan_after_run(query, elapsed);
	if (observed.query == query)
		account_observed(observed.shape, observed.so_far_us + elapsed, observed.repeated);
}

static void
executor_run(EXECUTOR_RUN_PARAMETERS)
{
	if (query == observation.query || is_stand_in(query->plannedstmt))
		run_timed(EXECUTOR_RUN_ARGUMENTS);
	else
		next_run(EXECUTOR_RUN_ARGUMENTS);
}

static bool
analyzes(const Node *explain)
{
	bool analyze = false;
	ListCell *cell;

	foreach (cell, ((const ExplainStmt *) explain)->options)
		if (strcmp(lfirst_node(DefElem, cell)->defname, "analyze") == 0)
			analyze = defGetBoolean(lfirst(cell));
	return analyze;
}

/* What a utility command may plan and run on the client's behalf. */
static Utility
classify(const PlannedStmt *plan, const char *source, ProcessUtilityContext context)
{
	Node *command = plan->utilityStmt;
	Utility result = {.location = plan->stmt_location, .explains = IsA(command, ExplainStmt)};
	PreparedStatement *prepared;

	if (result.explains && IsA(((ExplainStmt *) command)->query, Query))
		command = castNode(Query, ((ExplainStmt *) command)->query)->utilityStmt;

	if (command == NULL && context == PROCESS_UTILITY_TOPLEVEL && analyzes(plan->utilityStmt))
		result.source = source;
	else if (command != NULL && IsA(command, ExecuteStmt) &&
			 (prepared = FetchPreparedStatement(((ExecuteStmt *) command)->name, false)) != NULL)
	{
		/* Whoever has it planned, the client may run that plan later. */
		result.source = prepared->plansource->query_string;
		result.location = -1;
		if (comment_of(source, plan->stmt_location).wish == WISH_OFF)
			return result;
	}
	result.uses_cache = result.source != NULL && context == PROCESS_UTILITY_TOPLEVEL;
	return result;
}

static void
process_utility(PlannedStmt *plan, const char *source, bool read_only_tree,
				ProcessUtilityContext context, ParamListInfo parameters,
				QueryEnvironment *environment, DestReceiver *receiver, QueryCompletion *completion)
{
	const Utility *outer = utility;
	Utility this = classify(plan, source, context);

	scan_before_utility();
	utility = &this;
	PG_TRY();
	{
		next_utility(plan, source, read_only_tree, context, parameters, environment, receiver,
					 completion);
	}
	PG_FINALLY();
	{
		utility = outer;
	}
	PG_END_TRY();
}

/* Prepared statements that a lower mode passed over have plans without a stand-in. */
static void
assign_mode(int new_mode, void *extra)
{
	if (Min(new_mode, MODE_AUTO) <= lowest_mode_planned)
		return;
	ResetPlanCache();
	lowest_mode_planned = MODE_AUTO;
}

void
statements_init(void)
{
	static const struct config_enum_entry modes[] = {{"off", MODE_OFF, false},
													 {"marked", MODE_MARKED, false},
													 {"auto", MODE_AUTO, false},
													 {"all", MODE_ALL, false},
													 {NULL, 0, false}};

	DefineCustomEnumVariable("ashmemo.statements", "Sets which of a client's SELECTs are cached.",
							 NULL, &mode, MODE_MARKED, modes, PGC_USERSET, 0, NULL, assign_mode,
							 NULL);
	RegisterCustomScanMethods(&stand_in_methods);

	if (planner_hook != NULL)
		next_planner = planner_hook;
	if (ExecutorStart_hook != NULL)
		next_start = ExecutorStart_hook;
	if (ExecutorRun_hook != NULL)
		next_run = ExecutorRun_hook;
	if (ProcessUtility_hook != NULL)
		next_utility = ProcessUtility_hook;

	upkeep_hook = review_shapes;
	planner_hook = plan_query;
	ExecutorStart_hook = executor_start;
	ExecutorRun_hook = executor_run;
	ProcessUtility_hook = process_utility;
}
