/*
 * request.c
 *	  What a statement asks of a cached view.
 *
 * A request is named by digests of its trees, not by the view's OID alone: the
 * rewriter has put the reader's policies into the query, and a cursor keeps its
 * query although its transaction redefines the view.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/lsyscache.h"

#include "api/view/request.h"
#include "base/compat.h"
#include "base/generation.h"

/* How many rewritten forms of one view's query a backend remembers, and how many of its parts. */
#define MAX_KNOWN_TREES 8

typedef struct KnownTree
{
	void *tree;
	Digest digest;
} KnownTree;

typedef struct PackedRequest
{
	int32 header;
	ViewRequest request; /* up to its first pointer */
} PackedRequest;

/* Comparing a tree with one that we know takes a fraction of the time that printing it does. */
static Digest
tree_digest(GenerationTable *trees, Oid view, const void *tree)
{
	List *known = generation_recall(trees, &view);
	MemoryContext context;
	KnownTree *fresh;
	Digest digest;
	ListCell *cell;
	char *text;

	foreach (cell, known)
		if (equal(((KnownTree *) lfirst(cell))->tree, tree))
			return ((KnownTree *) lfirst(cell))->digest;

	/* Reading a tree forgets where in the statement's text its nodes were. */
	text = nodeToString(stringToNode(nodeToString(tree)));
	digest = digest_of(text, strlen(text));
	if (list_length(known) == MAX_KNOWN_TREES)
		return digest;

	context = MemoryContextSwitchTo(generation_memory());
	fresh = palloc(sizeof(KnownTree));
	*fresh = (KnownTree){copyObjectImpl(tree), digest};
	(void) generation_remember(trees, &view, lappend(known, fresh));
	MemoryContextSwitchTo(context);
	return digest;
}

/* Fill in the digests. */
void
request_finish(ViewRequest *request)
{
	static GenerationTable queries = {sizeof(Oid)};
	static GenerationTable parts = {sizeof(Oid)};

	generation_refresh();
	request->query_digest = tree_digest(&queries, request->view, request->query);
	if (request->conditions != NIL || request->unused != NIL)
		request->part_digest = tree_digest(
			&parts, request->view,
			list_make3(request->conditions, request->unused, makeBoolean(request->is_barrier)));
}

/* A request's values as parameters to plan with.  Those that are not constants have no type. */
ParamListInfo
constants_among(const List *values)
{
	ParamListInfo constants = makeParamList(list_length(values));

	for (int i = 0; i < list_length(values); i++)
	{
		const Const *value = list_nth(values, i);

		constants->params[i] = (ParamExternData){.isnull = true};
		if (IsA(value, Const))
			constants->params[i] = (ParamExternData){value->constvalue, value->constisnull,
													 PARAM_FLAG_CONST, value->consttype};
	}
	return constants;
}

/* As nodes, which a plan can hold. */
List *
request_pack(const ViewRequest *request)
{
	PackedRequest *packed = palloc0(sizeof(PackedRequest));

	SET_VARSIZE(packed, sizeof(PackedRequest));
	memcpy(&packed->request, request, offsetof(ViewRequest, query));
	return lcons(makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(packed), false, false),
				 list_make5(request->query, request->conditions, request->unused,
							request->relations, request->unnamed));
}

ViewRequest
request_unpack(const List *packed)
{
	Datum head = linitial_node(Const, packed)->constvalue;
	ViewRequest request = ((PackedRequest *) DatumGetPointer(head))->request;

	request.query = lsecond(packed);
	request.conditions = lthird(packed);
	request.unused = lfourth(packed);
	request.relations = list_nth(packed, 4);
	request.unnamed = list_nth(packed, 5);
	return request;
}

/*
 * SELECT <columns> FROM <the view's query> WHERE <conditions>, which shares the
 * request's trees.  How far a condition may go into the query, past a security
 * barrier or a policy, is thus left to the planner.
 */
Query *
request_query(const ViewRequest *request)
{
	const char *name = get_rel_name(request->view); /* a cursor can outlive the view */
	Query *query = makeNode(Query);
	RangeTblEntry *source = makeNode(RangeTblEntry);
	RangeTblRef *from = makeNode(RangeTblRef);
	ListCell *cell;

	source->rtekind = RTE_SUBQUERY;
	source->subquery = request->query;
	source->security_barrier = request->is_barrier;
	source->eref = makeAlias(name != NULL ? name : "view", NIL);
	source->inFromCl = true;
	from->rtindex = 1;

	query->commandType = CMD_SELECT;
	query->hasRowSecurity = request->query->hasRowSecurity;
	query->rtable = list_make1(source);
	query->jointree = makeFromExpr(
		list_make1(from),
		request->conditions != NIL ? (Node *) make_ands_explicit(request->conditions) : NULL);
	foreach (cell, request->query->targetList)
	{
		TargetEntry *target = lfirst(cell);
		Var *column;
		Expr *value;

		if (target->resjunk)
			continue;
		column = makeVarFromTargetEntry(1, target);
		value = list_member_int(request->unused, target->resno)
					? (Expr *) makeNullConst(column->vartype, column->vartypmod, column->varcollid)
					: (Expr *) column;
		source->eref->colnames = lappend(source->eref->colnames, makeString(target->resname));
		query->targetList = lappend(query->targetList,
									makeTargetEntry(value, target->resno, target->resname, false));
	}
	return query;
}
