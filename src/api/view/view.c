/*
 * view.c
 *	  The front end for views.
 *
 * By plan time the rewriter has settled, in the view's query, whose rights
 * apply and which policies.  The support function packs that query into a
 * constant, and a miss plans and runs it.  view_rows() therefore grants
 * nothing: whoever calls it by hand caches a query under their own rights.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/tstoreReceiver.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/pathnodes.h"
#include "nodes/supportnodes.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteHandler.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "api/call/function.h"
#include "api/common/explain.h"
#include "api/common/label.h"
#include "api/common/names.h"
#include "api/view/view.h"
#include "base/generation.h"
#include "base/sql.h"
#include "cache/fetch.h"

/* SQL cannot give a bytea a typmod, so nobody can forge the constant. */
#define PACKED_QUERY_TYPMOD 1

typedef struct PackedQuery
{
	int32 header;
	Oid view;
	Digest digest;
	char tree[FLEXIBLE_ARRAY_MEMBER];
} PackedQuery;

typedef struct ViewKey
{
	Digest query;
	uint64 view;
} ViewKey;

typedef struct CachedView
{
	Calculation calculation;
	Oid oid;
	bool shared;
} CachedView;

typedef struct ViewCall
{
	Call call;
	const PackedQuery *query;
	TupleDesc descriptor;
	bool random_access;
	ViewRows *rows;
} ViewCall;

/* While memo_explain_view() reads a view: that view, and where its explanation goes. */
static Oid explained_view;
static StringInfo explanation;

/* Does a query refer to anything outside itself?  The context counts the queries entered. */
static bool
reaches_out(Node *node, int *depth)
{
	bool found;

	if (node == NULL)
		return false;
	switch (nodeTag(node))
	{
		case T_Var:
			return (int) ((Var *) node)->varlevelsup >= *depth;
		case T_Aggref:
			return (int) ((Aggref *) node)->agglevelsup >= *depth ||
				   expression_tree_walker(node, reaches_out, depth);
		case T_GroupingFunc:
			return (int) ((GroupingFunc *) node)->agglevelsup >= *depth ||
				   expression_tree_walker(node, reaches_out, depth);
		case T_Param:
			return ((Param *) node)->paramkind != PARAM_SUBLINK;
		case T_PlaceHolderVar:
		case T_CurrentOfExpr:
			return true;
		case T_RangeTblEntry:
			return ((RangeTblEntry *) node)->rtekind == RTE_NAMEDTUPLESTORE ||
				   (((RangeTblEntry *) node)->rtekind == RTE_CTE &&
					(int) ((RangeTblEntry *) node)->ctelevelsup >= *depth);
		case T_Query:
			(*depth)++;
			found = query_tree_walker((Query *) node, reaches_out, depth, QTW_EXAMINE_RTES_BEFORE);
			(*depth)--;
			return found;
		default:
			return expression_tree_walker(node, reaches_out, depth);
	}
}

/* The plan no longer shows what the query reads, but must be made anew when that changes. */
static void
keep_dependencies(PlannerGlobal *plan, Query *query)
{
	List *relations;
	List *items;
	bool has_row_security;

	extract_query_dependencies((Node *) query, &relations, &items, &has_row_security);
	plan->relationOids = list_concat(plan->relationOids, relations);
	plan->invalItems = list_concat(plan->invalItems, items);
	plan->dependsOnRole |= has_row_security;
}

static Const *
pack_query(Oid view, Query *query)
{
	char *tree = nodeToString(query);
	Size length = strlen(tree) + 1;
	PackedQuery *packed = palloc0(offsetof(PackedQuery, tree) + length);

	SET_VARSIZE(packed, offsetof(PackedQuery, tree) + length);
	packed->view = view;
	packed->digest = digest_of(tree, length);
	memcpy(packed->tree, tree, length);
	return makeConst(BYTEAOID, PACKED_QUERY_TYPMOD, InvalidOid, -1, PointerGetDatum(packed), false,
					 false);
}

/* The support function of view_rows(). */
PG_FUNCTION_INFO_V1(ashmemo_plan_view);
Datum
ashmemo_plan_view(PG_FUNCTION_ARGS)
{
	SupportRequestSimplify *request = (SupportRequestSimplify *) PG_GETARG_POINTER(0);
	FuncExpr *call;
	Const *view;
	SubLink *link;
	int depth = 0;

	if (!IsA(request, SupportRequestSimplify) || request->root == NULL ||
		request->root->glob == NULL)
		PG_RETURN_POINTER(NULL);
	view = linitial(request->fcall->args);
	link = lsecond(request->fcall->args);
	if (!IsA(view, Const) || view->constisnull || !IsA(link, SubLink) ||
		link->subLinkType != EXISTS_SUBLINK || reaches_out(link->subselect, &depth))
		PG_RETURN_POINTER(NULL);

	keep_dependencies(request->root->glob, (Query *) link->subselect);
	call = memcpy(palloc(sizeof(FuncExpr)), request->fcall, sizeof(FuncExpr));
	call->args =
		list_make2(view, pack_query(DatumGetObjectId(view->constvalue), (Query *) link->subselect));
	PG_RETURN_POINTER(call);
}

/* Is this a call of view_rows() that has been through the support function? */
bool
view_call_is_packed(const Node *expression)
{
	const Const *query;

	if (expression == NULL || !IsA(expression, FuncExpr) ||
		list_length(((const FuncExpr *) expression)->args) != 2)
		return false;
	query = lsecond(((const FuncExpr *) expression)->args);
	return IsA(query, Const) && query->consttype == BYTEAOID &&
		   query->consttypmod == PACKED_QUERY_TYPMOD;
}

static void
check_columns(TupleDesc returned, TupleDesc expected)
{
	bool same = returned->natts == expected->natts;

	for (int i = 0; i < returned->natts && same; i++)
		same = TupleDescAttr(returned, i)->atttypid == TupleDescAttr(expected, i)->atttypid;
	if (!same)
		ereport(ERROR, (errcode(ERRCODE_DATATYPE_MISMATCH),
						errmsg("a cached view's query does not return the view's columns")));
}

static void
compute(Call *call, Recording *record)
{
	ViewCall *own = (ViewCall *) call;
	Query *query = stringToNode(own->query->tree);
	DestReceiver *receiver = CreateDestReceiver(DestTuplestore);
	QueryDesc *execution;

	own->rows->computed = tuplestore_begin_heap(own->random_access, false, work_mem);
	SetTuplestoreDestReceiverParams(receiver, own->rows->computed, CurrentMemoryContext, false,
									NULL, NULL);

	AcquireRewriteLocks(query, true, false);
	execution = CreateQueryDesc(pg_plan_query(query, "", CURSOR_OPT_PARALLEL_OK, NULL), "",
								GetActiveSnapshot(), InvalidSnapshot, receiver, NULL, NULL, 0);
	ExecutorStart(execution, 0);
	check_columns(execution->tupDesc, own->descriptor);
	ExecutorRun(execution, ForwardScanDirection, 0);
	ExecutorFinish(execution);
	ExecutorEnd(execution);
	FreeQueryDesc(execution);
	receiver->rDestroy(receiver);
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
	Oid view = ((CachedView *) call->calculation)->oid;

	record_key(record, depkey_calculation(RelationRelationId, view));
}

static uint64
summarize(Call *call, const char *value, Size size)
{
	return rows_summarize(((ViewCall *) call)->descriptor, value, size);
}

static const FrontEnd view_front_end = {compute, encode, describe, NULL, summarize};

static CachedView *
build_view(const ViewKey *key)
{
	Oid oid = (Oid) key->view;
	bool exists = get_rel_relkind(oid) == RELKIND_VIEW;
	CachedView *view = (CachedView *) calculation_create(
		sizeof(CachedView), 'v', exists ? get_rel_name(oid) : "view",
		exists ? get_namespace_name(get_rel_namespace(oid)) : "");
	Calculation *calculation = &view->calculation;

	view->oid = oid;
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
lookup_view(const PackedQuery *query)
{
	static GenerationTable views = {sizeof(ViewKey), GENERATION_LIMIT};
	ViewKey key = {query->digest, query->view};
	CachedView *view = generation_recall(&views, &key);

	return view != NULL ? view : generation_remember(&views, &key, build_view(&key));
}

static void
fetch(ViewCall *call)
{
	CachedView *view = lookup_view(call->query);

	/* Anyone can name a view to view_rows(), so sharing takes the right to read it. */
	Options options = {.shared = view->shared && pg_class_aclcheck(view->oid, GetUserId(),
																   ACL_SELECT) == ACLCHECK_OK};

	call_begin(&call->call, &view_front_end, &view->calculation, &options);

	/* Rows must never be read as columns of other types. */
	for (int i = 0; i < call->descriptor->natts; i++)
		appendBinaryStringInfo(&call->call.key,
							   (char *) &TupleDescAttr(call->descriptor, i)->atttypid, sizeof(Oid));
	appendBinaryStringInfo(&call->call.key, (char *) &(Oid){InvalidOid}, sizeof(Oid));
	call_finish_key(&call->call);

	if (explanation != NULL && explained_view == view->oid)
	{
		appendStringInfoString(explanation, explain_call(&call->call));
		explanation = NULL;
	}
	else
		(void) memo_fetch(&call->call, &call->rows->cached);
}

/* Get a view's rows into the current memory context. */
void
view_fetch(const FuncExpr *packed, TupleDesc descriptor, bool random_access, ViewRows *rows)
{
	ViewCall call = {
		.query = (PackedQuery *) DatumGetPointer(((Const *) lsecond(packed->args))->constvalue),
		.descriptor = descriptor,
		.random_access = random_access,
		.rows = rows};

	*rows = (ViewRows){.cached.data = ""};
	generation_refresh();
	WITH_GENERATION_PINNED(fetch(&call));
}

PG_FUNCTION_INFO_V1(ashmemo_view_rows);
Datum
ashmemo_view_rows(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	MemoryContext context;
	ViewRows rows;

	if (!view_call_is_packed(fcinfo->flinfo->fn_expr) || result == NULL ||
		result->expectedDesc == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("this function cannot be called directly"), errhint("Use memo_view().")));

	context = MemoryContextSwitchTo(result->econtext->ecxt_per_query_memory);
	view_fetch((FuncExpr *) fcinfo->flinfo->fn_expr, result->expectedDesc,
			   (result->allowedModes & SFRM_Materialize_Random) != 0, &rows);
	MemoryContextSwitchTo(context);

	if (rows.computed == NULL)
	{
		rows.computed = rows_begin(fcinfo);
		rows_decode(rows.computed, result->expectedDesc, rows.cached.data, rows.cached.size);
	}
	return rows_return(fcinfo, rows.computed, result->expectedDesc);
}

/* Only planning gives the key, so read the view, and have it explain itself instead. */
PG_FUNCTION_INFO_V1(ashmemo_explain_view);
Datum
ashmemo_explain_view(PG_FUNCTION_ARGS)
{
	Oid view = PG_GETARG_OID(0);
	char *name = qualified_relation_name(view);
	StringInfo answer = makeStringInfo();

	if (!label_read(address_of(RelationRelationId, view)).exists)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE), errmsg("%s is not a cached view", name),
						errhint("Cache it with memo_wrap().")));

	explained_view = view;
	explanation = answer;
	PG_TRY();
	{
		sql_run_as_caller(psprintf("SELECT FROM %s", name));
	}
	PG_FINALLY();
	{
		explanation = NULL;
	}
	PG_END_TRY();
	PG_RETURN_TEXT_P(cstring_to_text(answer->data));
}
