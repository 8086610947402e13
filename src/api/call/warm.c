/*
 * warm.c
 *	  memo_warm: computing an entry for each row of a query.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"
#include "utils/timestamp.h"

#include "api/call/signature.h"
#include "api/common/label.h"
#include "api/common/names.h"
#include "api/common/procedure.h"
#include "api/view/view_commands.h"
#include "base/schema.h"
#include "base/sql.h"
#include "cache/memory.h"
#include "cache/staleness.h"
#include "worker/upkeep.h"

#define ROWS_PER_FETCH 100
#define ROWS_PER_NOTICE 10000
#define MS_PER_NOTICE 2000

/* The statement that calls the function with a row's columns, as callers of the cache will. */
static SPIPlanPtr
prepare_call(const char *name, TupleDesc columns)
{
	Oid *types = palloc(columns->natts * sizeof(Oid));
	List *parameters = NIL;
	FuncExpr *call;
	bool caches_itself;
	char *source;

	for (int i = 0; i < columns->natts; i++)
	{
		Param *parameter = makeNode(Param);

		parameter->paramkind = PARAM_EXTERN;
		parameter->paramid = i + 1;
		parameter->paramtype = types[i] = TupleDescAttr(columns, i)->atttypid;
		parameter->paramtypmod = -1;
		parameter->paramcollid = get_typcollation(types[i]);
		parameters = lappend(parameters, parameter);
	}
	call = name_resolve_call(name, parameters);
	function_check_cacheable(call->funcid);

	caches_itself = label_read(address_of(ProcedureRelationId, call->funcid)).exists;
	source = deparse_expression((Node *) call, NIL, false, true);
	if (!caches_itself)
		source = psprintf("%s(%s)",
						  quote_qualified_identifier(
							  get_namespace_name(schema_get()->api_namespace), "memo_call"),
						  source);
	return SPI_prepare_cursor(psprintf("SELECT %s", source), columns->natts, types,
							  CURSOR_OPT_GENERIC_PLAN);
}

/* Each call takes a new snapshot, so that it sees the watches that earlier ones asked for. */
static void
call_for_row(SPIPlanPtr plan, HeapTuple row, TupleDesc columns)
{
	ParamListInfo parameters = makeParamList(columns->natts);

	for (int i = 0; i < columns->natts; i++)
	{
		parameters->params[i].value =
			heap_getattr(row, i + 1, columns, &parameters->params[i].isnull);
		parameters->params[i].pflags = PARAM_FLAG_CONST;
		parameters->params[i].ptype = TupleDescAttr(columns, i)->atttypid;
	}
	if (SPI_execute_plan_extended(
			plan, &(SPIExecuteOptions){.params = parameters, .dest = None_Receiver}) < 0)
		elog(ERROR, "could not call the function to warm");
	pfree(parameters);
}

static int64
warm_function(const char *name, const char *query)
{
	Portal cursor = SPI_cursor_open_with_args(NULL, query, 0, NULL, NULL, NULL, false, 0);
	SPIPlanPtr plan = prepare_call(name, cursor->tupDesc);
	TimestampTz noticed_at = GetCurrentTimestamp();
	uint64 flushed_at = memory_bytes_stored();
	int64 done = 0;

	for (SPI_cursor_fetch(cursor, true, ROWS_PER_FETCH); SPI_processed > 0;
		 SPI_cursor_fetch(cursor, true, ROWS_PER_FETCH))
	{
		SPITupleTable *rows = SPI_tuptable;

		for (uint64 i = 0; i < rows->numvals; i++)
		{
			call_for_row(plan, rows->vals[i], rows->tupdesc);
			if (++done % ROWS_PER_NOTICE == 0 ||
				TimestampDifferenceExceeds(noticed_at, GetCurrentTimestamp(), MS_PER_NOTICE))
			{
				ereport(NOTICE, (errmsg("memo_warm: " INT64_FORMAT " calls of %s done", done, name),
								 errhidecontext(true)));
				noticed_at = GetCurrentTimestamp();
			}

			/* Memory must not fill faster than the worker empties it. */
			if (memory_bytes_stored() - flushed_at > memory_largest_entry())
			{
				upkeep_try_flush();
				flushed_at = memory_bytes_stored();
			}
		}
		SPI_freetuptable(rows);
	}
	SPI_cursor_close(cursor);
	return done;
}

/* Returns the number of calls. */
static int64
warm(const char *name, const char *query)
{
	int64 done;

	/* A view, or a function without arguments, needs no query. */
	if (query == NULL)
	{
		ObjectAddress object = name_resolve(name);

		if (object.classId == RelationRelationId)
		{
			view_warm(object.objectId);
			return 1;
		}
		query = "SELECT";
	}

	SPI_connect();
	done = warm_function(name, single_select(query));
	SPI_finish();
	return done;
}

PG_FUNCTION_INFO_V1(ashmemo_warm);
Datum
ashmemo_warm(PG_FUNCTION_ARGS)
{
	bool was_warming = warming;
	volatile int64 done = 0;

	warming = true;
	PG_TRY();
	{
		done = warm(required_text(fcinfo, 0, "name"), optional_text(fcinfo, 1));
	}
	PG_FINALLY();
	{
		warming = was_warming;
	}
	PG_END_TRY();
	PG_RETURN_INT64(done);
}
