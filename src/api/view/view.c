/*
 * view.c
 *	  The front end for views.
 *
 * An entry holds a part of a view: some of its columns, in the rows that pass
 * some conditions.  Its arguments are the part's digest and the conditions' values.
 */
#include "postgres.h"

#include "executor/tstoreReceiver.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"

#include "api/common/explain.h"
#include "api/common/label.h"
#include "api/view/nested_views.h"
#include "api/view/view.h"
#include "base/compat.h"
#include "base/generation.h"
#include "cache/datum.h"
#include "cache/fetch.h"
#include "cache/kept_plan.h"
#include "track/read/hooks.h"

typedef struct ViewKey
{
	Digest query;
	uint64 view;
} ViewKey;

typedef struct CachedView
{
	Calculation calculation;
	bool shared;
} CachedView;

/* What a backend keeps in order to compute a part. */
typedef struct Part
{
	Query *query;
	KeptPlan *plan;
	bool finds_by_keys;	   /* so a generic plan may serve values that are written out, too */
	Totals *totals;		   /* NULL: not analysed yet */
	ViewEstimate estimate; /* no rows: not made yet */
} Part;

typedef struct ViewCall
{
	Call call;
	const ViewRequest *request;
	ParamListInfo values; /* or NULL */
	TupleDesc descriptor;
	ViewRows *rows;
} ViewCall;

static Part *
lookup_part(const ViewRequest *request)
{
	static GenerationTable parts = {sizeof(PartKey), GENERATION_LIMIT};
	PartKey key = {request->query_digest, request->part_digest};
	Part *part = generation_recall(&parts, &key);
	MemoryContext context;
	Query *query;

	if (part != NULL)
		return part;

	query = request_query(request);
	context = MemoryContextSwitchTo(generation_memory());
	part = palloc0(sizeof(Part));
	part->query = copyObject(query);
	part->plan = kept_plan_create(part->query);
	MemoryContextSwitchTo(context);
	return generation_remember(&parts, &key, part);
}

static void
estimate_part(const ViewRequest *request, ParamListInfo values, bool afresh, ViewEstimate *estimate)
{
	Part *part = lookup_part(request);

	if (afresh || part->estimate.rows == 0)
	{
		Plan *plan = plan_afresh(part->query, values)->planTree;

		part->estimate = (ViewEstimate){
			Max(plan->plan_rows, 1),
			plan->plan_rows * (plan->plan_width + SizeofMinimalTupleHeader), plan->total_cost};
	}
	*estimate = part->estimate;
}

/* Unless afresh, the estimate may be one for other values. */
ViewEstimate
view_estimate(const ViewRequest *request, ParamListInfo values, bool afresh)
{
	ViewEstimate estimate;

	WITH_GENERATION_PINNED(estimate_part(request, values, afresh, &estimate));
	return estimate;
}

static Totals *
totals_of(Part *part)
{
	if (part->totals == NULL)
		part->totals = totals_through_views(part->query);
	return part->totals;
}

/* Put these in the place of the computed rows.  False if there are none. */
static bool
take_rows(ViewRows *rows, Tuplestorestate *computed)
{
	if (rows->computed != NULL)
		tuplestore_end(rows->computed);
	rows->computed = computed;
	return computed != NULL;
}

static void
run_plain_query(ViewCall *own, Part *part)
{
	DestReceiver *receiver = CreateDestReceiver(DestTuplestore);
	PlannedStmt *plan;

	(void) take_rows(own->rows, tuplestore_begin_heap(false, false, work_mem));
	SetTuplestoreDestReceiverParams(receiver, own->rows->computed, CurrentMemoryContext, false,
									NULL, NULL);

	/* A plan for all values would lock the partitions that these rule out. */
	if (own->values == NULL ||
		(!own->request->is_pruned && (own->request->has_parameters || part->finds_by_keys)))
	{
		kept_plan_run(part->plan, own->values, receiver);
		return;
	}

	/* Plan as the server would for the plain view: for each value that is written out. */
	plan = plan_afresh(part->query, own->values);
	part->finds_by_keys = own->request->unnamed == NIL && plan_finds_by_keys(plan);
	plan_run(plan, own->values, receiver);
}

static void
compute(Call *call, Recording *record)
{
	ViewCall *own = (ViewCall *) call;
	Part *part = lookup_part(own->request);

	/* The view's root does not lead to the reader's functions, and a kept plan passes no hook. */
	if (record != NULL)
		record_tree((Node *) own->request->conditions);
	if (record == NULL ||
		!take_rows(own->rows, totals_compute(totals_of(part), own->values, call, record)))
		run_plain_query(own, part);
}

static bool
refresh(Call *call, Recording *record, const Finding *old)
{
	ViewCall *own = (ViewCall *) call;

	return take_rows(own->rows,
					 totals_refresh(totals_of(lookup_part(own->request)), own->values, call, old));
}

static bool
encode(Call *call, Recording *record, StringInfo value, Size limit)
{
	ViewCall *own = (ViewCall *) call;

	if (!descriptor_is_fit(own->descriptor, record))
		return false;
	call->rows = rows_encode(value, own->rows->computed, own->descriptor, limit);
	return true;
}

static void
describe(Call *call, Recording *record, EntryInfo *info)
{
	record_key(record, depkey_calculation(RelationRelationId, ((ViewCall *) call)->request->view));
}

static uint64
summarize(Call *call, const char *value, Size size)
{
	return rows_summarize(((ViewCall *) call)->descriptor, value, size);
}

static const FrontEnd view_front_end = {.compute = compute,
										.encode = encode,
										.describe = describe,
										.summarize = summarize,
										.refresh = refresh};

static CachedView *
build_view(const ViewKey *key)
{
	Oid oid = (Oid) key->view;
	bool exists = get_rel_relkind(oid) == RELKIND_VIEW;
	CachedView *view = (CachedView *) calculation_create(
		sizeof(CachedView), 'v', exists ? get_rel_name(oid) : "view",
		exists ? get_namespace_name(get_rel_namespace(oid)) : "");
	Calculation *calculation = &view->calculation;

	calculation_identify(calculation, key, sizeof(ViewKey));
	if (exists)
	{
		calculation_add_root(calculation, root_of(ROOT_RELATION, oid));
		calculation->defaults = label_defaults(address_of(RelationRelationId, oid));
	}
	view->shared = calculation->defaults.shared;
	calculation->defaults.shared = false;
	return view;
}

static CachedView *
lookup_view(const ViewRequest *request)
{
	static GenerationTable views = {sizeof(ViewKey), GENERATION_LIMIT};
	ViewKey key = {request->query_digest, request->view};
	CachedView *view = generation_recall(&views, &key);

	return view != NULL ? view : generation_remember(&views, &key, build_view(&key));
}

/*
 * The owner has vouched that the view gives the same rows to all who may read it.
 * That does not cover the functions in a reader's conditions.
 */
static bool
may_share(const CachedView *view, const ViewRequest *request)
{
	return view->shared && !request->runs_readers_code &&
		   pg_class_aclcheck(request->view, GetUserId(), ACL_SELECT) == ACLCHECK_OK;
}

static void
begin(ViewCall *own)
{
	CachedView *view = lookup_view(own->request);
	Call *call = &own->call;

	call_begin(call, &view_front_end, &view->calculation,
			   may_share(view, own->request) ? &(Options){.shared = true} : NULL);
	if (view->calculation.roots == NIL)
		call->unkeyable = "the view was dropped after the cursor was opened";
	call->audited = own->request->relations;
	append_bytes(&call->key, &own->request->part_digest, sizeof(Digest));
	for (int i = 0; own->values != NULL && i < own->values->numParams; i++)
	{
		ParamExternData *value = &own->values->params[i];
		TypeInfo type = type_info(value->ptype);

		if (!datum_append_key(&call->key, &type, value->value, value->isnull))
			call->unkeyable = "a value in a condition cannot be part of a key";
	}
	call_finish_key(call);
}

/* The whole view's entry, as memo_warm() leaves it, also serves those who want fewer columns. */
static bool
fetch_from_whole(const ViewCall *part, Outcomes *outcomes)
{
	ViewRequest request = *part->request;
	ViewCall whole = *part;

	if (request.conditions != NIL || request.unused == NIL)
		return false;

	request.unused = NIL;
	request.part_digest = (Digest){0};
	whole.request = &request;
	begin(&whole);
	if (!memo_fetch_if_hit(&whole.call, &whole.rows->cached))
		return false;
	if (outcomes != NULL)
		outcomes->counts[OUTCOME_HIT]++;
	return true;
}

static void
fetch(ViewCall *own, Outcomes *outcomes)
{
	const char *forecast;

	if (fetch_from_whole(own, outcomes))
		return;
	begin(own);
	forecast = outcomes != NULL ? explain_call(&own->call) : NULL;
	(void) memo_fetch(&own->call, &own->rows->cached);
	if (outcomes != NULL)
		outcomes_add(outcomes, &own->call, forecast);
}

/* Get the rows into the current memory context.  The outcomes may be NULL. */
void
view_fetch(const ViewRequest *request, ParamListInfo values, TupleDesc descriptor, ViewRows *rows,
		   Outcomes *outcomes)
{
	ViewCall call = {.request = request, .values = values, .descriptor = descriptor, .rows = rows};

	*rows = (ViewRows){.cached.data = ""};
	generation_refresh();
	WITH_GENERATION_PINNED(fetch(&call, outcomes));
}

static char *
explain(ViewCall *own)
{
	begin(own);
	if (!own->call.exact)
		return explain_call(&own->call);
	return psprintf("%s\nafter a write: %s", explain_call(&own->call),
					totals_explain(totals_of(lookup_part(own->request))));
}

/* What the cache would do with the request. */
char *
view_explain(const ViewRequest *request, ParamListInfo values, TupleDesc descriptor)
{
	ViewCall call = {.request = request, .values = values, .descriptor = descriptor};
	char *volatile explanation;

	generation_refresh();
	WITH_GENERATION_PINNED(explanation = explain(&call));
	return explanation;
}
