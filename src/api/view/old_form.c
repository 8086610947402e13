/*
 * old_form.c
 *	  Views as version 0.1 wrapped them.
 *
 *		SELECT * FROM ashmemo.view_rows(<its OID>, EXISTS (<query>)) AS (<columns>)
 *
 * The extension's update converts such a view, as does its label in a restore.
 * Until then it computes: the support function packs the rewritten query into a
 * constant, and view_rows() runs that.  This grants nothing to one who calls it
 * by hand, since the rewriter has settled whose rights apply.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/tstoreReceiver.h"
#include "funcapi.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/pathnodes.h"
#include "nodes/supportnodes.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteHandler.h"
#include "utils/builtins.h"
#include "utils/syscache.h"

#include "api/call/function.h"
#include "api/view/old_form.h"
#include "base/compat.h"
#include "base/generation.h"
#include "base/schema.h"
#include "cache/kept_plan.h"

/* SQL cannot give a bytea a typmod, so nobody can forge the constant. */
#define PACKED_QUERY_TYPMOD 1

Oid
view_rows_function(void)
{
	static uint64 as_of;
	static Oid function;
	uint64 changes = generation_changes();

	if (as_of != changes)
		function = GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum("view_rows"),
								   PointerGetDatum(buildoidvector((Oid[]){OIDOID, BOOLOID}, 2)),
								   ObjectIdGetDatum(schema_get()->internal_namespace));
	as_of = changes;
	return function;
}

/* Does the query return its one source's rows as they are? */
static bool
only_passes_through(const Query *query, const RangeTblFunction *source)
{
	ListCell *cell;

	if (query->jointree->quals != NULL || query->cteList != NIL || query->groupClause != NIL ||
		query->groupingSets != NIL || query->havingQual != NULL || query->distinctClause != NIL ||
		query->sortClause != NIL || query->limitCount != NULL || query->limitOffset != NULL ||
		list_length(query->targetList) != source->funccolcount)
		return false;
	foreach (cell, query->targetList)
	{
		TargetEntry *target = lfirst(cell);

		if (!IsA(target->expr, Var) || ((Var *) target->expr)->varattno != target->resno)
			return false;
	}
	return true;
}

/* The user's query inside a view's, or NULL if that does not have the old form. */
Query *
old_form_query(const Query *wrapper)
{
	List *from = wrapper->jointree->fromlist;
	RangeTblEntry *source;
	RangeTblFunction *function;
	FuncExpr *call;
	SubLink *link;

	if (list_length(from) != 1 || !IsA(linitial(from), RangeTblRef))
		return NULL;
	source = rt_fetch(linitial_node(RangeTblRef, from)->rtindex, wrapper->rtable);
	if (source->rtekind != RTE_FUNCTION || list_length(source->functions) != 1)
		return NULL;

	function = linitial(source->functions);
	call = (FuncExpr *) function->funcexpr;
	if (!IsA(call, FuncExpr) || schema_find() == NULL || call->funcid != view_rows_function() ||
		!only_passes_through(wrapper, function))
		return NULL;
	link = lsecond(call->args);
	return IsA(link, SubLink) && link->subLinkType == EXISTS_SUBLINK ? (Query *) link->subselect
																	 : NULL;
}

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

/* The support function of view_rows(). */
PG_FUNCTION_INFO_V1(ashmemo_plan_view);
Datum
ashmemo_plan_view(PG_FUNCTION_ARGS)
{
	SupportRequestSimplify *request = (SupportRequestSimplify *) PG_GETARG_POINTER(0);
	FuncExpr *call;
	SubLink *link;
	int depth = 0;

	if (!IsA(request, SupportRequestSimplify) || request->root == NULL ||
		request->root->glob == NULL)
		PG_RETURN_POINTER(NULL);
	link = lsecond(request->fcall->args);
	if (!IsA(link, SubLink) || link->subLinkType != EXISTS_SUBLINK ||
		reaches_out(link->subselect, &depth))
		PG_RETURN_POINTER(NULL);

	keep_dependencies(request->root->glob, (Query *) link->subselect);
	call = memcpy(palloc(sizeof(FuncExpr)), request->fcall, sizeof(FuncExpr));
	call->args =
		list_make2(linitial(call->args),
				   makeConst(BYTEAOID, PACKED_QUERY_TYPMOD, InvalidOid, -1,
							 CStringGetTextDatum(nodeToString(link->subselect)), false, false));
	PG_RETURN_POINTER(call);
}

/* The query in a call that has been through the support function, else NULL. */
static Query *
unpack_query(const Node *call)
{
	const Const *packed;

	if (call == NULL || !IsA(call, FuncExpr) || list_length(((const FuncExpr *) call)->args) != 2)
		return NULL;
	packed = lsecond(((const FuncExpr *) call)->args);
	if (!IsA(packed, Const) || packed->consttype != BYTEAOID ||
		packed->consttypmod != PACKED_QUERY_TYPMOD)
		return NULL;
	return stringToNode(TextDatumGetCString(packed->constvalue));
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

PG_FUNCTION_INFO_V1(ashmemo_view_rows);
Datum
ashmemo_view_rows(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	Query *query = unpack_query(fcinfo->flinfo->fn_expr);
	DestReceiver *receiver = CreateDestReceiver(DestTuplestore);
	Tuplestorestate *rows;

	if (query == NULL || result == NULL || result->expectedDesc == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("this function cannot be called directly"), errhint("Use memo_view().")));
	check_columns(ExecCleanTypeFromTL(query->targetList), result->expectedDesc);

	rows = rows_begin(fcinfo);
	SetTuplestoreDestReceiverParams(receiver, rows, CurrentMemoryContext, false, NULL, NULL);
	AcquireRewriteLocks(query, true, false);
	plan_run(plan_afresh(query, NULL), NULL, receiver);
	return rows_return(fcinfo, rows, result->expectedDesc);
}
