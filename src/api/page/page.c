/*
 * page.c
 *	  memo_page: the front end that sorts a query's rows once and serves them in pages.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/tstoreReceiver.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "parser/parse_param.h"
#include "parser/parser.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/plancache.h"

#include "api/call/signature.h"
#include "api/common/names.h"
#include "api/common/options.h"
#include "api/page/page_blocks.h"
#include "api/page/page_order.h"
#include "base/generation.h"
#include "base/guard.h"
#include "base/sql.h"
#include "cache/fetch.h"
#include "cache/row.h"

#define MAX_PAGE_SIZE 1000000

/* The SQL parameters, in order. */
enum
{
	ARG_QUERY,
	ARG_ORDER_BY,
	ARG_PAGE_SIZE,
	ARG_AFTER,
	ARG_PARAMS,
	ARG_OPTIONS
};

/* One query in one order. */
typedef struct PagedQuery
{
	Calculation calculation;
	List *order;
	char *sorted; /* its text with ours around it */
} PagedQuery;

typedef struct PageCall
{
	Call call;
	const PagedQuery *query;
	List *parameters;
	Oid *parameter_types;
	int parameter_count;

	uint64 query_id;
	int page_size;
	Cursor *after;
	ReturnSetInfo *result;
	List *page; /* of HeapTuple */

	Value cached;
	Tuplestorestate *computed;
	TupleDesc descriptor;
} PageCall;

static void
infer_parameter_types(ParseState *state, void *arg)
{
	PageCall *call = arg;

	setup_parse_variable_parameters(state, &call->parameter_types, &call->parameter_count);
}

static ParamListInfo
bind_parameters(const PageCall *call)
{
	ParamListInfo bound = makeParamList(call->parameter_count);

	if (call->parameter_count != list_length(call->parameters))
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_PARAMETER),
						errmsg("the query takes %d parameters, but params has %d",
							   call->parameter_count, list_length(call->parameters))));
	for (int i = 0; i < call->parameter_count; i++)
	{
		Oid type = call->parameter_types[i];
		char *value = list_nth(call->parameters, i);
		Oid input;
		Oid input_parameter;

		if (!OidIsValid(type) || type == UNKNOWNOID)
			ereport(ERROR, (errcode(ERRCODE_INDETERMINATE_DATATYPE),
							errmsg("could not determine the type of parameter $%d", i + 1),
							errhint("Add a cast, as in $%d::text.", i + 1)));
		getTypeInputInfo(type, &input, &input_parameter);
		bound->params[i] =
			(ParamExternData){OidInputFunctionCall(input, value, input_parameter, -1),
							  value == NULL, PARAM_FLAG_CONST, type};
	}
	return bound;
}

static void
compute(Call *base, Recording *record)
{
	PageCall *call = (PageCall *) base;
	MemoryContext context = CurrentMemoryContext;
	DestReceiver *receiver = CreateDestReceiver(DestTuplestore);
	CachedPlanSource *source;
	SPIPlanPtr plan;

	call->computed = tuplestore_begin_heap(false, false, work_mem);
	SetTuplestoreDestReceiverParams(receiver, call->computed, context, false, NULL, NULL);
	call->parameter_types = palloc0(sizeof(Oid));
	call->parameter_count = 0;

	SPI_connect();
	plan = SPI_prepare_params(call->query->sorted, infer_parameter_types, call,
							  CURSOR_OPT_PARALLEL_OK);
	if (plan == NULL ||
		SPI_execute_plan_extended(plan, &(SPIExecuteOptions){.params = bind_parameters(call),
															 .read_only = true,
															 .dest = receiver}) < 0)
		elog(ERROR, "could not run the query of memo_page");

	source = linitial(SPI_plan_get_plan_sources(plan));
	MemoryContextSwitchTo(context);
	call->descriptor = CreateTupleDescCopy(source->resultDesc);
	SPI_finish();
	receiver->rDestroy(receiver);
}

static bool
encode(Call *base, Recording *record, StringInfo value, Size limit)
{
	PageCall *call = (PageCall *) base;

	if (!descriptor_is_fit(call->descriptor, record))
		return false;
	base->rows = pages_encode(value, call->computed, call->descriptor, limit);
	return true;
}

static void
describe(Call *base, Recording *record, EntryInfo *info)
{
	info->primary_key = clip_for_display(unconstify(char *, base->calculation->text));
}

static const FrontEnd page_front_end = {compute, encode, describe};

static void
append_strings(StringInfo into, const List *strings)
{
	ListCell *cell;

	foreach (cell, strings)
	{
		appendStringInfoChar(into, lfirst(cell) != NULL ? '+' : '-');
		append_string(into, lfirst(cell) != NULL ? lfirst(cell) : "");
	}
	appendStringInfoChar(into, '.');
}

static PagedQuery *
build_query(const char *source, const List *order_by, const Digest *digest)
{
	List *order = order_parse(order_by);
	char *sorted = order_query(single_select(source), order);
	PagedQuery *query = (PagedQuery *) calculation_create(sizeof(PagedQuery), 'p', "memo_page", "");
	MemoryContext context = MemoryContextSwitchTo(generation_memory());
	ListCell *cell;

	calculation_identify(&query->calculation, digest, sizeof(Digest));
	query->calculation.text = pstrdup(source);
	query->sorted = pstrdup(sorted);

	/* Comparing rows takes no names. */
	foreach (cell, order)
	{
		SortItem *item = palloc0(sizeof(SortItem));

		item->descending = ((SortItem *) lfirst(cell))->descending;
		item->nulls_first = ((SortItem *) lfirst(cell))->nulls_first;
		query->order = lappend(query->order, item);
	}
	MemoryContextSwitchTo(context);
	return query;
}

static PagedQuery *
lookup_query(const char *source, const List *order_by)
{
	static GenerationTable queries = {sizeof(Digest), GENERATION_LIMIT};
	StringInfoData identity;
	Digest digest;
	PagedQuery *query;

	initStringInfo(&identity);
	appendStringInfoChar(&identity, (char) standard_conforming_strings);
	append_string(&identity, source);
	append_strings(&identity, order_by);
	digest = digest_of(identity.data, identity.len);

	query = generation_recall(&queries, &digest);
	return query != NULL
			   ? query
			   : generation_remember(&queries, &digest, build_query(source, order_by, &digest));
}

static HeapTuple
make_row(const PageCall *call, int64 position, TupleTableSlot *row)
{
	Datum values[2] = {0, CStringGetTextDatum(cursor_encode(call->query_id, position, row))};
	bool nulls[2] = {false, false};

	values[0] = slot_getattr(row, 1, &nulls[0]);
	return heap_form_tuple(call->result->setDesc, values, nulls);
}

/* The first position behind the cursor.  Unless the result has changed, the cursor knows it. */
static int64
seek(const PageCall *call, PageReader *reader, TupleTableSlot *row)
{
	Bookmark bookmark = bookmark_make(call->after, call->query->order, reader->descriptor);
	int64 low = 0;
	int64 high = reader->row_count;
	int64 probe = call->after->position;

	while (low < high)
	{
		int order;

		if (probe < low || probe >= high)
			probe = low + (high - low) / 2;
		pages_read(reader, probe, row);
		order = bookmark_compare(&bookmark, row);
		if (order == 0)
			return probe + 1;
		if (order < 0)
			low = probe + 1;
		else
			high = probe;
	}
	return low;
}

static void
serve_cached(void *arg)
{
	PageCall *call = arg;
	PageReader reader;
	TupleTableSlot *row;
	int64 first;

	pages_open(&reader, &call->cached);
	row = MakeSingleTupleTableSlot(reader.descriptor, &TTSOpsMinimalTuple);
	first = call->after != NULL ? seek(call, &reader, row) : 0;
	for (int64 position = first; position < Min(first + call->page_size, reader.row_count);
		 position++)
	{
		CHECK_FOR_INTERRUPTS();
		pages_read(&reader, position, row);
		call->page = lappend(call->page, make_row(call, position, row));
	}
	ExecDropSingleTupleTableSlot(row);
}

static void
serve_computed(PageCall *call)
{
	TupleTableSlot *row = MakeSingleTupleTableSlot(call->descriptor, &TTSOpsMinimalTuple);
	Bookmark bookmark = {0};

	if (call->after != NULL)
		bookmark = bookmark_make(call->after, call->query->order, call->descriptor);
	call->page = NIL;
	for (int64 position = 0; list_length(call->page) < call->page_size &&
							 tuplestore_gettupleslot(call->computed, true, false, row);
		 position++)
	{
		CHECK_FOR_INTERRUPTS();
		if (call->after == NULL || call->page != NIL || bookmark_compare(&bookmark, row) > 0)
			call->page = lappend(call->page, make_row(call, position, row));
	}
	ExecDropSingleTupleTableSlot(row);
	tuplestore_end(call->computed);
}

static void
fetch(PageCall *call, FunctionCallInfo fcinfo)
{
	List *order_by =
		PG_ARGISNULL(ARG_ORDER_BY) ? NIL : strings_from_array(PG_GETARG_DATUM(ARG_ORDER_BY));
	PagedQuery *query = lookup_query(required_text(fcinfo, ARG_QUERY, "query"), order_by);
	Options options = options_read(fcinfo->args + ARG_OPTIONS, OPTION_COUNT);
	StringInfo identity = &query->calculation.identity;

	options_read_staleness(&options, fcinfo, ARG_OPTIONS + OPTION_COUNT);
	call->query = query;
	call_begin(&call->call, &page_front_end, &query->calculation, &options);
	call->call.kind = ENTRY_PAGES;
	append_strings(&call->call.key, call->parameters);
	call_finish_key(&call->call);

	call->query_id = mix_bytes(call_arguments_hash(&call->call), identity->data, identity->len);
	if (!PG_ARGISNULL(ARG_AFTER))
	{
		call->after = palloc(sizeof(Cursor));
		*call->after =
			cursor_decode(optional_text(fcinfo, ARG_AFTER), call->query_id, query->order);
	}

	if (memo_fetch(&call->call, &call->cached))
	{
		/* Blocks are checked only as they are read. */
		if (guard_subtransaction(serve_cached, call, LOG, "read a cached page"))
			return;
		memo_recompute(&call->call, NULL);
	}
	serve_computed(call);
}

PG_FUNCTION_INFO_V1(ashmemo_page);
Datum
ashmemo_page(PG_FUNCTION_ARGS)
{
	PageCall call = {.page_size = PG_ARGISNULL(ARG_PAGE_SIZE) ? 0 : PG_GETARG_INT32(ARG_PAGE_SIZE),
					 .parameters = PG_ARGISNULL(ARG_PARAMS)
									   ? NIL
									   : strings_from_array(PG_GETARG_DATUM(ARG_PARAMS)),
					 .result = (ReturnSetInfo *) fcinfo->resultinfo};
	ListCell *cell;

	if (call.page_size < 1 || call.page_size > MAX_PAGE_SIZE)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("page_size is out of range"),
				 errhint("It must be between 1 and %d.", MAX_PAGE_SIZE)));

	InitMaterializedSRF(fcinfo, 0);
	generation_refresh();
	WITH_GENERATION_PINNED(fetch(&call, fcinfo));
	foreach (cell, call.page)
		tuplestore_puttuple(call.result->setResult, lfirst(cell));
	return (Datum) 0;
}
