/*
 * hooks.c
 *	  The server's hooks, through which a recording hears what runs.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"

#include "base/compat.h"
#include "track/read/hooks.h"
#include "track/read/observe.h"
#include "track/read/partitions.h"
#include "track/read/record.h"
#include "track/write/capture.h"

/* The queries that are being executed, the innermost first.  The plainest are left out. */
typedef struct Running
{
	const PlannedStmt *plan;
	struct Running *outer;
} Running;

static Running *running;

ExecutorStart_hook_type start_beneath_us = standard_ExecutorStart;
static ExecutorRun_hook_type next_run = standard_ExecutorRun;
static ExecutorEnd_hook_type next_end = standard_ExecutorEnd;
static ProcessUtility_hook_type next_utility = standard_ProcessUtility;

static void
found_object(ReferenceSink *sink, Root root)
{
	record_root(recording, root);
}

static void
found_setting(ReferenceSink *sink, const char *name)
{
	record_setting(recording, name);
}

/* Record a query that is about to be planned.  Dynamic SQL shows its functions only here. */
void
record_tree(Node *tree)
{
	if (tree == recording->known_tree)
		recording->known_tree = NULL;
	else
		references_in_tree(tree,
						   &(ReferenceSink){.object = found_object, .setting = found_setting});
}

/* Record the literals 'today' and 'now' of dynamic SQL, which its tree has as plain constants. */
void
record_literals(const char *source)
{
	if (source != NULL)
		references_in_literals(source,
							   &(ReferenceSink){.object = found_object, .setting = found_setting});
}

static void
record_relation(Oid relation, bool is_partition)
{
	const char *noun = relation_unwatchable(relation);
	const char *name;

	/* record_partitions() knows which of those matter. */
	if (!is_partition)
		record_root(recording, root_of(ROOT_RELATION, relation));
	if (noun == NULL)
		return;

	name = quote_identifier(get_rel_name(relation));
	if (get_rel_persistence(relation) == RELPERSISTENCE_TEMP)
		record_refusal(recording, "it reads %s %s", noun, name);
	else
		record_unwatchable(recording, psprintf("it reads %s %s", noun, name));
}

static void
record_plan(QueryDesc *query)
{
	PlannedStmt *plan = query->plannedstmt;
	Bitmapset *partitions = plan_partitions(plan);
	ListCell *cell;

	if (plan->commandType != CMD_SELECT || plan->hasModifyingCTE)
		record_refusal(recording, "it writes to a table");
	else if (plan->rowMarks != NIL)
		record_refusal(recording, "it locks rows");

	foreach (cell, plan->rtable)
		if (OidIsValid(lfirst_node(RangeTblEntry, cell)->relid))
			record_relation(lfirst_node(RangeTblEntry, cell)->relid,
							bms_is_member(foreach_current_index(cell) + 1, partitions));
	foreach (cell, plan->permInfos)
	{
		const RTEPermissionInfo *rights = lfirst(cell);

		if (rights->requiredPerms != 0)
			record_access(recording,
						  (TableAccess){access_columns(rights->selectedCols), rights->relid, true});
	}
	recording->newer_snapshots |= query->snapshot != recording->snapshot;

	/* A user's function could read tables in a parallel worker, where we would not see it. */
	if (plan->parallelModeNeeded && plan->invalItems != NIL && recording->refusal == NULL)
	{
		query->plannedstmt = memcpy(palloc(sizeof(PlannedStmt)), plan, sizeof(PlannedStmt));
		query->plannedstmt->parallelModeNeeded = false;
	}
}

static pg_noinline void
start_recorded(QueryDesc *query, int flags)
{
	record_plan(query);
	start_beneath_us(query, flags);

	/* A query of such rows only lists their tables, for the rights. */
	if (recording->refusal == NULL && get_ENR(query->queryEnv, OWN_TUPLESTORE) == NULL)
		record_partitions(query);
	if (recording->refusal == NULL)
		observe_start(query);
}

static void
executor_start(QueryDesc *query, int flags)
{
	if (unlikely(recording != NULL) && recording->refusal == NULL)
		start_recorded(query, flags);
	else
		start_beneath_us(query, flags);
	if (query->estate->es_opened_result_relations != NIL)
		capture_take_shortcut(query->estate);
}

static pg_noinline void
run_on_stack(EXECUTOR_RUN_PARAMETERS)
{
	Running this = {query->plannedstmt, running};

	if (unlikely(recording != NULL) && !query_is_observed(query))
		record_refusal(recording, "it fetches from a cursor that was opened outside it");

	running = &this;
	PG_TRY();
	{
		next_run(EXECUTOR_RUN_ARGUMENTS);
	}
	PG_FINALLY();
	{
		running = this.outer;
	}
	PG_END_TRY();

	/* A front end may end its recording before it ends the plan. */
	if (recording != NULL && count == 0 && ScanDirectionIsForward(direction))
		observe_finish(query);
}

static bool
reads_through_view(const PlannedStmt *plan)
{
	ListCell *cell;

	foreach (cell, plan->permInfos)
		if (OidIsValid(((RTEPermissionInfo *) lfirst(cell))->checkAsUser))
			return true;
	return false;
}

static void
executor_run(EXECUTOR_RUN_PARAMETERS)
{
	/* A domain's check can lead a view to a cached call, although its plan names no function. */
	if (recording != NULL || query->plannedstmt->invalItems != NIL ||
		query->operation != CMD_SELECT || reads_through_view(query->plannedstmt))
		run_on_stack(EXECUTOR_RUN_ARGUMENTS);
	else
		next_run(EXECUTOR_RUN_ARGUMENTS);
}

static void
executor_end(QueryDesc *query)
{
	if (unlikely(recording != NULL))
		observe_finish(query);
	next_end(query);
}

/* Does a query under way handle a table that the current user may not read in full? */
bool
running_on_hidden_rows(void)
{
	ListCell *cell;

	for (const Running *query = running; query != NULL; query = query->outer)
		foreach (cell, query->plan->permInfos)
		{
			RTEPermissionInfo *access = lfirst(cell);

			if (access->requiredPerms != 0 &&
				(pg_class_aclcheck(access->relid, GetUserId(), ACL_SELECT) != ACLCHECK_OK ||
				 check_enable_rls(access->relid, InvalidOid, true) == RLS_ENABLED))
				return true;
		}
	return false;
}

static void
process_utility(PlannedStmt *plan, const char *source, bool read_only_tree,
				ProcessUtilityContext context, ParamListInfo parameters,
				QueryEnvironment *environment, DestReceiver *receiver, QueryCompletion *completion)
{
	Node *statement = plan->utilityStmt;

	if (unlikely(recording != NULL))
	{
		if (IsA(statement, CallStmt))
			record_tree((Node *) ((CallStmt *) statement)->funcexpr);
		else
			record_refusal(recording, "it runs %s", CreateCommandName(statement));
	}
	next_utility(plan, source, read_only_tree, context, parameters, environment, receiver,
				 completion);
}

void
hooks_init(void)
{
	if (ExecutorStart_hook != NULL)
		start_beneath_us = ExecutorStart_hook;
	if (ExecutorRun_hook != NULL)
		next_run = ExecutorRun_hook;
	if (ExecutorEnd_hook != NULL)
		next_end = ExecutorEnd_hook;
	if (ProcessUtility_hook != NULL)
		next_utility = ProcessUtility_hook;

	ExecutorStart_hook = executor_start;
	ExecutorRun_hook = executor_run;
	ExecutorEnd_hook = executor_end;
	ProcessUtility_hook = process_utility;
}
