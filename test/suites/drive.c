/*
 * drive.c
 *	  Make PostgreSQL's own tests use ashmemo, without changing their text.
 *
 * scripts/postgres-suites loads this library after ashmemo, so its hooks are the outer ones.
 * What it does is hidden from the client and leaves no object of its own in the catalog, so
 * each difference in a test's output is ashmemo's.
 *
 *	drive.wrap			wrap each function and view that a statement has created
 *	drive.watch			watch each table that a statement has created, by all its columns
 *	drive.rehearsals	run each SELECT so many times beforehand, so that the real run can hit
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_class.h"
#include "catalog/pg_proc.h"
#include "commands/extension.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/planner.h"
#include "tcop/pquery.h"
#include "tcop/tcopprot.h"
#include "tcop/utility.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/regproc.h"
#include "utils/snapmgr.h"

PG_MODULE_MAGIC;

void _PG_init(void);

typedef struct Rehearsal
{
	Query *query;
	const char *text;
	int options;
	ParamListInfo params;
} Rehearsal;

static bool wraps;
static bool watches;
static int rehearsals;

static object_access_hook_type next_object_access;
static ProcessUtility_hook_type next_utility;
static planner_hook_type next_planner;

static bool is_hidden;
static List *new_functions;
static List *new_relations;

/* Run a step in a subtransaction, with no word to the client.  Return its error, or NULL. */
static const char *
run_hidden(void (*step)(void *), void *arg)
{
	MemoryContext context = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	CommandDest client = whereToSendOutput;
	const char *volatile error = NULL;

	BeginInternalSubTransaction(NULL);
	MemoryContextSwitchTo(context);
	whereToSendOutput = DestNone;
	is_hidden = true;
	PG_TRY();
	{
		step(arg);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		ErrorData *data;

		MemoryContextSwitchTo(context);
		data = CopyErrorData();
		FlushErrorState();
		RollbackAndReleaseCurrentSubTransaction();
		error = psprintf("%s %s", unpack_sql_state(data->sqlerrcode),
						 data->detail ? data->detail : data->message);

		/* A cancel or a timeout was meant for the real statement. */
		if (data->sqlerrcode == ERRCODE_QUERY_CANCELED)
			InterruptPending = QueryCancelPending = true;
	}
	PG_END_TRY();
	is_hidden = false;
	whereToSendOutput = client;
	MemoryContextSwitchTo(context);
	CurrentResourceOwner = owner;
	return error;
}

static void
execute_as_superuser(void *sql)
{
	Oid user;
	int security;

	GetUserIdAndSecContext(&user, &security);
	SetUserIdAndSecContext(BOOTSTRAP_SUPERUSERID, security | SECURITY_LOCAL_USERID_CHANGE);
	PushActiveSnapshot(GetTransactionSnapshot());
	SPI_connect();
	SPI_execute(sql, false, 0);
	SPI_finish();
	PopActiveSnapshot();
	SetUserIdAndSecContext(user, security);
}

/* Apply a command to a new object, and log the outcome for the report. */
static void
adopt(const char *kind, char *sql)
{
	const char *error = run_hidden(execute_as_superuser, sql);

	ereport(LOG, (errmsg("drive: %s: %s", kind, error ? error : "taken"), errhidestmt(true)));
}

static void
adopt_function(Oid function)
{
	char kind;

	if (!wraps || get_func_name(function) == NULL)
		return;
	kind = get_func_prokind(function);
	if (kind == PROKIND_FUNCTION)
		adopt("function",
			  psprintf("SELECT public.memo_wrap(%u::pg_catalog.regprocedure::pg_catalog.text)",
					   function));
}

static void
adopt_relation(Oid relation)
{
	char kind = get_rel_relkind(relation);

	if (wraps && kind == RELKIND_VIEW)
		adopt("view", psprintf("SELECT public.memo_wrap(pg_catalog.concat('view ', "
							   "%u::pg_catalog.regclass))",
							   relation));
	if (!watches ||
		(kind != RELKIND_RELATION && kind != RELKIND_PARTITIONED_TABLE && kind != RELKIND_MATVIEW))
		return;

	/* Every column is a key as well, unless the type of one cannot be hashed. */
	run_hidden(execute_as_superuser,
			   psprintf("SELECT public.memo_watch(%u, ARRAY(SELECT attname::pg_catalog.text "
						"FROM pg_catalog.pg_attribute "
						"WHERE attrelid = %u AND attnum > 0 AND NOT attisdropped))",
						relation, relation));
	adopt("table", psprintf("SELECT public.memo_watch(%u)", relation));
}

static void
note_new_object(ObjectAccessType access, Oid class, Oid object, int column, void *arg)
{
	MemoryContext context;

	if (next_object_access)
		next_object_access(access, class, object, column, arg);
	if (access != OAT_POST_CREATE || column != 0 || is_hidden || creating_extension)
		return;

	context = MemoryContextSwitchTo(TopMemoryContext);
	if (class == ProcedureRelationId)
		new_functions = list_append_unique_oid(new_functions, object);
	else if (class == RelationRelationId)
		new_relations = list_append_unique_oid(new_relations, object);
	MemoryContextSwitchTo(context);
}

/* Objects that are gone again are passed over.  Those made by a function wait for a command. */
static void
adopt_new_objects(void)
{
	List *functions = new_functions;
	List *relations = new_relations;
	ListCell *cell;

	new_functions = new_relations = NIL;
	CommandCounterIncrement();
	foreach (cell, functions)
		adopt_function(lfirst_oid(cell));
	foreach (cell, relations)
		adopt_relation(lfirst_oid(cell));
	list_free(functions);
	list_free(relations);
}

static void
run_utility(PlannedStmt *statement, const char *text, bool is_read_only,
			ProcessUtilityContext context, ParamListInfo params, QueryEnvironment *environment,
			DestReceiver *receiver, QueryCompletion *completion)
{
	int known = list_length(new_functions) + list_length(new_relations);

	next_utility(statement, text, is_read_only, context, params, environment, receiver, completion);
	if (context == PROCESS_UTILITY_TOPLEVEL && MyBackendType == B_BACKEND &&
		list_length(new_functions) + list_length(new_relations) > known)
		adopt_new_objects();
}

/* Plan and run a query as the server does for a client, and drop its rows. */
static void
rehearse(void *arg)
{
	Rehearsal *rehearsal = arg;
	PlannedStmt *plan = next_planner(copyObjectImpl(rehearsal->query), rehearsal->text,
									 rehearsal->options, rehearsal->params);
	Portal portal = CreateNewPortal();

	portal->visible = false;
	PortalDefineQuery(portal, NULL, rehearsal->text, CMDTAG_SELECT, list_make1(plan), NULL);
	PortalStart(portal, rehearsal->params, 0, InvalidSnapshot);
#if PG_VERSION_NUM >= 180000
	PortalRun(portal, FETCH_ALL, true, None_Receiver, None_Receiver, NULL);
#else
	PortalRun(portal, FETCH_ALL, true, true, None_Receiver, None_Receiver, NULL);
#endif
	PortalDrop(portal, false);
}

/* Is this a client's own SELECT, which can run again without changing what the test shows? */
static bool
can_rehearse(Query *query, const char *text)
{
	return MyBackendType == B_BACKEND && ActivePortal == NULL && text == debug_query_string &&
		   query->commandType == CMD_SELECT && !query->hasModifyingCTE && query->rowMarks == NIL &&
		   !IsolationIsSerializable() && !contain_volatile_functions((Node *) query);
}

static PlannedStmt *
plan_query(Query *query, const char *text, int options, ParamListInfo params)
{
	Rehearsal rehearsal = {query, text, options, params};

	if (rehearsals > 0 && !is_hidden && can_rehearse(query, text))
		for (int i = 0; i < rehearsals; i++)
			if (run_hidden(rehearse, &rehearsal) != NULL)
				break;
	return next_planner(query, text, options, params);
}

void
_PG_init(void)
{
	DefineCustomBoolVariable("drive.wrap", "Wraps new functions and views.", NULL, &wraps, false,
							 PGC_SUSET, 0, NULL, NULL, NULL);
	DefineCustomBoolVariable("drive.watch", "Watches new tables.", NULL, &watches, false, PGC_SUSET,
							 0, NULL, NULL, NULL);
	DefineCustomIntVariable("drive.rehearsals", "Runs each SELECT so many times beforehand.", NULL,
							&rehearsals, 0, 0, 10, PGC_SUSET, 0, NULL, NULL, NULL);

	next_object_access = object_access_hook;
	object_access_hook = note_new_object;
	next_utility = ProcessUtility_hook ? ProcessUtility_hook : standard_ProcessUtility;
	ProcessUtility_hook = run_utility;
	next_planner = planner_hook ? planner_hook : standard_planner;
	planner_hook = plan_query;
}
