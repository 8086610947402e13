/*
 * bounds.c
 *	  Narrowing scans to the rows up to where an ordered stream of them was left.
 *
 * If a sort or an index scan was not read to its end, no row that comes after its
 * last one can matter, whatever stopped it: a filled LIMIT, min(), EXISTS or a
 * merge join.  Rows that tie with the last one do matter.  A LIMIT that was not
 * reached has read to the end, and leaves no row in the slot that we look at.
 */
#include "postgres.h"

#include "access/nbtree.h"
#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "lib/binaryheap.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/compat.h"
#include "track/read/bounds.h"

/* Further keys only break ties. */
#define MAX_BOUND_KEYS 4

typedef struct SortKey
{
	Node *last; /* its value in the last row: a constant, or an expression of constants */
	Oid before; /* the operator */
	Oid collation;
	bool nulls_first;
} SortKey;

typedef struct Bound
{
	int count;
	SortKey keys[MAX_BOUND_KEYS];
	bool must_not_leak; /* see execution_hides_rows() */
} Bound;

static Node *
compare(Oid operator, const SortKey * key, Node *value)
{
	Node *clause = (Node *) make_opclause(operator, BOOLOID, false, (Expr *) key->last,
										  (Expr *) value, InvalidOid, key->collation);

	set_opfuncid((OpExpr *) clause);
	return clause;
}

static Node *
null_test(Node *value, NullTestType type)
{
	NullTest *test = makeNode(NullTest);

	test->arg = (Expr *) value;
	test->nulltesttype = type;
	return (Node *) test;
}

static Node *
combine(BoolExprType type, Node *a, Node *b)
{
	return (Node *) makeBoolExpr(type, list_make2(a, b), -1);
}

/* True for a value that sorts after the last row's. */
static Node *
comes_after(const SortKey *key, Node *value)
{
	Node *greater = compare(key->before, key, value);
	bool last_is_there = IsA(key->last, Const) && !((Const *) key->last)->constisnull;

	if (key->nulls_first)
		return last_is_there ? greater
							 : combine(AND_EXPR, null_test(value, IS_NOT_NULL),
									   combine(OR_EXPR, null_test(key->last, IS_NULL), greater));
	greater = combine(OR_EXPR, greater, null_test(value, IS_NULL));
	return last_is_there ? greater : combine(AND_EXPR, null_test(key->last, IS_NOT_NULL), greater);
}

static bool
is_usable(Node *expression)
{
	bool uses_settings;

	return condition_is_safe(expression, &uses_settings) && !uses_settings;
}

/* True for a row past the bound, by the keys from the nth on; NULL if that cannot be said. */
static Node *
is_past(const Bound *bound, const List *values, int n)
{
	const SortKey *key = &bound->keys[n];
	Node *value = n < list_length(values) ? list_nth(values, n) : NULL;
	Node *after = value != NULL ? comes_after(key, value) : NULL;
	Node *rest;
	Node *tie;
	Oid equals;

	if (after == NULL || !is_usable(after) || (bound->must_not_leak && contain_leaked_vars(value)))
		return NULL;
	rest = is_past(bound, values, n + 1);
	equals = rest != NULL ? get_equality_op_for_ordering_op(key->before, NULL) : InvalidOid;
	tie = OidIsValid(equals) ? compare(equals, key, value) : NULL;
	return tie != NULL && is_usable(tie) ? combine(OR_EXPR, after, combine(AND_EXPR, tie, rest))
										 : after;
}

/* An index may go on to columns that the scan does not read, and whose order nothing needs. */
static bool
uses_unread_column(Node *node, ObservedScan *scan)
{
	if (node != NULL && IsA(node, Var))
		return ((Var *) node)->varattno <= 0 ||
			   !bms_is_member(((Var *) node)->varattno, scan->read.columns);
	return expression_tree_walker(node, uses_unread_column, scan);
}

static void
add_bound(ObservedScan *scan, List *values, void *bound)
{
	BooleanTest *test = makeNode(BooleanTest);
	int count = 0;

	while (count < list_length(values) && !uses_unread_column(list_nth(values, count), scan))
		count++;
	test->arg = (Expr *) is_past(bound, list_truncate(list_copy(values), count), 0);
	test->booltesttype = IS_NOT_TRUE;
	if (test->arg != NULL)
		scan->bounds = lappend(scan->bounds, test);
}

static Node *
slot_constant(TupleTableSlot *row, AttrNumber number)
{
	Form_pg_attribute column = TupleDescAttr(row->tts_tupleDescriptor, number - 1);
	bool isnull;
	Datum value = slot_getattr(row, number, &isnull);

	return (Node *) makeConst(column->atttypid, column->atttypmod, column->attcollation,
							  column->attlen, value, isnull, column->attbyval);
}

/* A node that returns its input's rows, ordered by some of their columns. */
#define BOUND_SORTED(execution, node, plan, row)                                                   \
	bound_sorted(execution, node, row, (plan)->numCols, (plan)->sortColIdx, (plan)->sortOperators, \
				 (plan)->collations, (plan)->nullsFirst)

static void
bound_sorted(Execution *execution, PlanState *node, TupleTableSlot *row, int count,
			 const AttrNumber *columns, const Oid *operators, const Oid *collations,
			 const bool *nulls_first)
{
	Bound bound = {Min(count, MAX_BOUND_KEYS), .must_not_leak = execution_hides_rows(execution)};
	List *values = NIL;

	if (TupIsNull(row))
		return;
	for (int i = 0; i < bound.count; i++)
	{
		Const *last = (Const *) slot_constant(row, columns[i]);

		bound.keys[i] = (SortKey){(Node *) last, operators[i], collations[i], nulls_first[i]};
		values = lappend(values, makeVar(OUTER_VAR, columns[i], last->consttype, last->consttypmod,
										 last->constcollid, 0));
	}
	push_down(execution, outerPlanState(node), values, InvalidOid, add_bound, &bound);
}

static Node *
fill_in_columns(Node *node, TupleTableSlot *row)
{
	if (node != NULL && IsA(node, Var) && ((Var *) node)->varattno > 0)
		return slot_constant(row, ((Var *) node)->varattno);
	return expression_tree_mutator(node, fill_in_columns, row);
}

/* Does the scan follow the index's order, and has it a range of rows to stop in? */
static bool
follows_order(Relation index, const ScanKeyData *keys, int count)
{
	int equalities = 0;

	for (int i = 0; i < count; i++)
	{
		/* Older servers make a pass through the index for each element of such an array. */
		if ((keys[i].sk_flags & SK_SEARCHARRAY) != 0 && keys[i].sk_attno > 1)
			return false;
		equalities += keys[i].sk_strategy == BTEqualStrategyNumber &&
					  keys[i].sk_attno == equalities + 1 &&
					  (keys[i].sk_flags & SK_SEARCHARRAY) == 0;
	}
	return index->rd_rel->relam == BTREE_AM_OID &&
		   equalities < IndexRelationGetNumberOfKeyAttributes(index);
}

/* The row is the table's, or with only_index the index's. */
static void
bound_btree(ObservedScan *scan, Relation index, ScanDirection direction, bool only_index)
{
	TupleDesc table = RelationGetDescr(scan->state->ss_currentRelation);
	TupleTableSlot *row = scan->state->ss_ScanTupleSlot;
	List *expressions = RelationGetIndexExpressions(index);
	bool backward = ScanDirectionIsBackward(direction);
	List *values = NIL;
	Bound bound = {0};

	for (int i = 0, computed = 0;
		 i < Min(IndexRelationGetNumberOfKeyAttributes(index), MAX_BOUND_KEYS); i++)
	{
		AttrNumber number = index->rd_index->indkey.values[i];
		Form_pg_attribute column = number > 0 ? TupleDescAttr(table, number - 1) : NULL;
		Node *value = column == NULL ? list_nth(expressions, computed++)
									 : (Node *) makeVar(1, number, column->atttypid,
														column->atttypmod, column->attcollation, 0);
		bool descending = ((index->rd_indoption[i] & INDOPTION_DESC) != 0) != backward;
		Oid before = get_opfamily_member(
			index->rd_opfamily[i], index->rd_opcintype[i], index->rd_opcintype[i],
			descending ? BTGreaterStrategyNumber : BTLessStrategyNumber);

		/* An index can store another type than it is given. */
		if (!OidIsValid(before) ||
			(only_index && TupleDescAttr(RelationGetDescr(index), i)->atttypid != exprType(value)))
			break;
		bound.keys[bound.count++] = (SortKey){
			only_index ? slot_constant(row, (AttrNumber) (i + 1)) : fill_in_columns(value, row),
			before, index->rd_indcollation[i],
			((index->rd_indoption[i] & INDOPTION_NULLS_FIRST) != 0) != backward};
		values = lappend(values, value);
	}
	add_bound(scan, values, &bound);
}

/* A search for the nearest rows. */
static void
bound_distance(ObservedScan *scan, const IndexScan *plan, bool must_not_leak)
{
	Node *distance = linitial(plan->indexorderbyorig);
	Bound bound = {1,
				   {{fill_in_columns(distance, scan->state->ss_ScanTupleSlot),
					 linitial_oid(plan->indexorderbyops), exprCollation(distance), false}},
				   must_not_leak};

	add_bound(scan, list_make1(distance), &bound);
}

static void
bound_index_scan(Execution *execution, ObservedScan *scan, const IndexScanState *state)
{
	const IndexScan *plan = (const IndexScan *) state->ss.ps.plan;
	Relation index = state->iss_RelationDesc;

	/* Other access methods may return the nearest rows only roughly in order. */
	if (plan->indexorderbyorig != NIL)
	{
		if (index->rd_rel->relam == GIST_AM_OID || index->rd_rel->relam == SPGIST_AM_OID)
			bound_distance(scan, plan, execution_hides_rows(execution));
	}
	else if (follows_order(index, state->iss_ScanKeys, state->iss_NumScanKeys))
		bound_btree(scan, index, plan->indexorderdir, false);
}

static void
bound_index_only_scan(ObservedScan *scan, const IndexOnlyScanState *state)
{
	if (follows_order(state->ioss_RelationDesc, state->ioss_ScanKeys, state->ioss_NumScanKeys))
		bound_btree(scan, state->ioss_RelationDesc,
					((const IndexOnlyScan *) state->ss.ps.plan)->indexorderdir, true);
}

/* The row that it returned last is at the top of its heap until the next call. */
static TupleTableSlot *
last_merged_row(const GatherMergeState *state)
{
	if (!state->gm_initialized || binaryheap_empty(state->gm_heap))
		return NULL;
	return state->gm_slots[DatumGetInt32(binaryheap_first(state->gm_heap))];
}

/* If a node of a plan that has stopped returns rows in order, narrow the scans that feed it. */
void
bound_scans(Execution *execution, const Tap *tap)
{
	PlanState *node = tap->node;

	if (!tap->place.runs_once || tap->place.is_marked || tap->place.in_workers ||
		tap->gives_no_bound)
		return;

	if (IsA(node, SortState))
		BOUND_SORTED(execution, node, (Sort *) node->plan, node->ps_ResultTupleSlot);
	else if (IsA(node, GatherMergeState))
		BOUND_SORTED(execution, node, (GatherMerge *) node->plan,
					 last_merged_row((GatherMergeState *) node));
	else if (tap->scan == NULL || TupIsNull(tap->scan->state->ss_ScanTupleSlot))
		return;
	else if (IsA(node, IndexScanState))
		bound_index_scan(execution, tap->scan, (IndexScanState *) node);
	else if (IsA(node, IndexOnlyScanState))
		bound_index_only_scan(tap->scan, (IndexOnlyScanState *) node);
}
