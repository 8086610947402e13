/*
 * helper.c
 *	  Having a helper process write on behalf of a transaction that must not.
 *
 * The caller waits for its helper outside the lock manager, where deadlocks go
 * unseen.  So every helper has a lock timeout, and one that cannot even
 * connect is given up on.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/shm_mq.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "base/compat.h"
#include "base/helper.h"
#include "base/guard.h"
#include "base/schema.h"
#include "base/settings.h"

#define QUEUE_SIZE ((Size) 64 * 1024)
#define CONNECT_TIMEOUT_MS 5000
#define POLL_MS 100

/* The head of the errand's segment.  A queue with the request follows. */
typedef struct Order
{
	Oid database;
	char errand[NAMEDATALEN];
	Settings settings; /* the caller's, so that both go by one clock */
	volatile bool connected;
	volatile bool done;
	int64 count;
	int sqlstate; /* these two: if the errand raised an error */
	char message[256];
} Order;

static shm_mq *
queue_of(Order *order)
{
	return (shm_mq *) ((char *) order + MAXALIGN(sizeof(Order)));
}

/* Start a process that runs one of our functions; NULL if no slot is free. */
BackgroundWorkerHandle *
helper_start(const char *function, const char *name, Datum arg)
{
	BackgroundWorker worker = {.bgw_flags =
								   BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION,
							   .bgw_start_time = BgWorkerStart_RecoveryFinished,
							   .bgw_restart_time = BGW_NEVER_RESTART,
							   .bgw_main_arg = arg,
							   .bgw_notify_pid = MyProcPid};
	BackgroundWorkerHandle *handle;

	strlcpy(worker.bgw_library_name, ASHMEMO_NAME, sizeof(worker.bgw_library_name));
	strlcpy(worker.bgw_function_name, function, BGW_MAXLEN);
	strlcpy(worker.bgw_name, name, BGW_MAXLEN);
	strlcpy(worker.bgw_type, name, BGW_MAXLEN);
	return RegisterDynamicBackgroundWorker(&worker, &handle) ? handle : NULL;
}

/* Connect as the bootstrap superuser, whatever the database's owner has set. */
void
helper_connect(Oid database)
{
	static const char *const pinned[][2] = {{"search_path", "pg_catalog, pg_temp"},
											{"default_transaction_isolation", "read committed"},
											{"default_transaction_read_only", "off"},
											{"synchronous_commit", "local"},
											{"lock_timeout", "2s"},
											{"jit", "off"},
											{"max_parallel_workers_per_gather", "0"}};

	pqsignal(SIGTERM, die);
	BackgroundWorkerUnblockSignals();
	BackgroundWorkerInitializeConnectionByOid(database, InvalidOid, 0);

	StartTransactionCommand();
	SetConfigOption("role", "none", PGC_SUSET, PGC_S_SESSION);
	for (size_t i = 0; i < lengthof(pinned); i++)
		SetConfigOption(pinned[i][0], pinned[i][1], PGC_SUSET, PGC_S_SESSION);
	CommitTransactionCommand();
}

/* Start a transaction, leaving the caller in its own memory context. */
void
helper_begin(void)
{
	MemoryContext context = CurrentMemoryContext;

	SetCurrentStatementStartTimestamp();
	StartTransactionCommand();
	PushActiveSnapshot(GetTransactionSnapshot());
	MemoryContextSwitchTo(context);
}

void
helper_commit(void)
{
	MemoryContext context = CurrentMemoryContext;

	PopActiveSnapshot();
	CommitTransactionCommand();
	MemoryContextSwitchTo(context);
}

static void
create_segment(void *arg)
{
	*(dsm_segment **) arg = dsm_create(MAXALIGN(sizeof(Order)) + QUEUE_SIZE, 0);
}

/* Send the request, and wait until the helper has exited. */
static void
attend(Order *order, shm_mq_handle *queue, BackgroundWorkerHandle *helper, const void *request,
	   Size size)
{
	TimestampTz started_at = GetCurrentTimestamp();
	bool sending = true;
	pid_t pid;

	while (GetBackgroundWorkerPid(helper, &pid) != BGWH_STOPPED)
	{
		if (sending)
			sending = shm_mq_send(queue, size, request, true, true) == SHM_MQ_WOULD_BLOCK;
		if (!order->connected &&
			TimestampDifferenceExceeds(started_at, GetCurrentTimestamp(), CONNECT_TIMEOUT_MS))
		{
			TerminateBackgroundWorker(helper);
			return;
		}
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, POLL_MS,
						 PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
}

static void
dispatch(Oid database, const char *errand, const void *request, Size size, Order *outcome)
{
	dsm_segment *segment;

	*outcome = (Order){.database = database, .settings = settings};
	strlcpy(outcome->errand, errand, NAMEDATALEN);
	if (!IsUnderPostmaster || RecoveryInProgress() ||
		!guard_shared_memory(create_segment, &segment))
		return;

	PG_TRY();
	{
		Order *order = dsm_segment_address(segment);
		shm_mq *queue = shm_mq_create(queue_of(order), QUEUE_SIZE);
		BackgroundWorkerHandle *helper;

		*order = *outcome;
		shm_mq_set_sender(queue, MyProc);
		helper = helper_start("ashmemo_errand_main", "ashmemo helper",
							  UInt32GetDatum(dsm_segment_handle(segment)));
		if (helper != NULL)
			attend(order, shm_mq_attach(queue, segment, helper), helper, request, size);
		*outcome = *order;
	}
	PG_FINALLY();
	{
		dsm_detach(segment);
	}
	PG_END_TRY();
}

/* Run an errand in a helper, and wait for it.  False if it could not start, or failed. */
bool
errand_run(const char *errand, const void *request, Size size, int64 *count)
{
	Order outcome;

	if (schema_is_uncommitted())
		return false;
	dispatch(MyDatabaseId, errand, request, size, &outcome);
	if (count != NULL)
		*count = outcome.count;
	return outcome.done;
}

/* Run an errand in any database, and raise its error as our own. */
int64
errand_run_in(Oid database, const char *errand, const void *request, Size size)
{
	Order outcome;

	dispatch(database, errand, request, size, &outcome);
	if (outcome.sqlstate != 0)
		ereport(ERROR, (errcode(outcome.sqlstate), errmsg("%s", outcome.message)));
	if (!outcome.done)
		ereport(ERROR, (errcode(ERRCODE_INSUFFICIENT_RESOURCES),
						errmsg("could not run a background worker"),
						errhint("Try again, or raise max_worker_processes.")));
	return outcome.count;
}

static void
perform(Order *order, const void *request, Size size)
{
	Errand errand = (Errand) load_external_function(ASHMEMO_NAME, order->errand, true, NULL);

	PG_TRY();
	{
		order->count = errand(request, size);
		order->done = true;
	}
	PG_CATCH();
	{
		ErrorData *error;

		MemoryContextSwitchTo(TopMemoryContext);
		error = CopyErrorData();
		FlushErrorState();
		AbortOutOfAnyTransaction();

		/* The message may reach a database of another encoding. */
		order->sqlstate = error->sqlerrcode;
		for (size_t i = 0; i < sizeof(order->message) - 1 && error->message[i] != '\0'; i++)
			order->message[i] =
				(char) (IS_HIGHBIT_SET(error->message[i]) ? '?' : error->message[i]);
		ereport(error->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE ? DEBUG1 : LOG,
				(errcode(error->sqlerrcode), errmsg("ashmemo helper failed: %s", error->message)));
	}
	PG_END_TRY();
}

void
ashmemo_errand_main(Datum arg)
{
	dsm_segment *segment = dsm_attach(DatumGetUInt32(arg));
	Order *order;
	void *request;
	Size size;

	/* The caller was cancelled before we started. */
	if (segment == NULL)
		return;

	order = dsm_segment_address(segment);
	helper_connect(order->database);
	order->connected = true;
	settings = order->settings;

	shm_mq_set_receiver(queue_of(order), MyProc);
	if (shm_mq_receive(shm_mq_attach(queue_of(order), segment, NULL), &size, &request, false) !=
		SHM_MQ_SUCCESS)
		return;

	perform(order, request, size);
}
