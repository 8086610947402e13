/*
 * scans.c
 *	  Finding which columns and rows of its table one scan can return.
 *
 * A scan returns only rows that pass all of its clauses, so any of them may be
 * left out.  A clause is bound when the scan first runs, and kept unless one of
 * its parameters changes later, as on the inner side of a nested loop.  Of such
 * clauses one equality is followed through all runs, as a set of values.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/sysattr.h"
#include "catalog/pg_statistic.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/array.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/selfuncs.h"
#include "utils/syscache.h"

#include "base/compat.h"
#include "track/read/bind.h"
#include "track/read/scans.h"

/* "column = operand", or "column = ANY (operand)". */
typedef struct Equality
{
	AttrNumber column;
	Node *operand;
	bool is_array;
	Collector *values;
} Equality;

typedef struct Clause
{
	Node *source;		   /* in terms of the table */
	bool always_evaluated; /* its operands, by the scan itself, even if the table is empty */
	Bitmapset *parameters; /* of the kind PARAM_EXEC */

	bool is_bound;
	Node *bound; /* NULL: it is left out */
	bool has_subqueries;
	ConditionSettings settings;

	/* For the varying key. */
	Equality equality;
	ExprState *operand; /* NULL if that is just a parameter */
} Clause;

typedef struct TrackedParameter
{
	int id;
	int16 length;
	bool by_value;
	bool is_known;
	NullableDatum last;
} TrackedParameter;

static void
add_columns(ObservedScan *scan, Node *expression, Index varno)
{
	TupleDesc table = RelationGetDescr(scan->state->ss_currentRelation);
	Bitmapset *used = NULL;

	gather_columns(expression, (int) varno, &used);
	for (int member = -1; (member = bms_next_member(used, member)) >= 0;)
	{
		int column = member + FirstLowInvalidHeapAttributeNumber;

		if (column > 0)
			scan->read.columns = bms_add_member(scan->read.columns, column);
		else if (column < 0 && column != TableOidAttributeNumber)
			scan->read.flags |= READ_VERSIONS;

		/* The whole row. */
		for (int i = 0; column == 0 && i < table->natts; i++)
			if (!TupleDescAttr(table, i)->attisdropped)
				scan->read.columns = bms_add_member(scan->read.columns, i + 1);
	}
}

static void
add_scanned_columns(ObservedScan *scan, const List *expressions)
{
	add_columns(scan, scan_expression(scan->state, (Node *) expressions),
				((Scan *) scan->state->ps.plan)->scanrelid);
}

typedef struct ParameterSearch
{
	ObservedScan *scan;
	Clause *clause;
} ParameterSearch;

static void
track_parameter(ObservedScan *scan, const Param *parameter)
{
	TrackedParameter *tracked;
	ListCell *cell;

	foreach (cell, scan->parameters)
		if (((TrackedParameter *) lfirst(cell))->id == parameter->paramid)
			return;
	tracked = palloc0(sizeof(TrackedParameter));
	tracked->id = parameter->paramid;
	tracked->last.isnull = true;
	get_typlenbyval(parameter->paramtype, &tracked->length, &tracked->by_value);
	scan->parameters = lappend(scan->parameters, tracked);
}

/* True for a subquery whose values bind.c cannot list. */
static bool
find_parameters(Node *node, ParameterSearch *search)
{
	if (node == NULL)
		return false;
	if (IsA(node, Param) && ((Param *) node)->paramkind == PARAM_EXEC)
	{
		search->clause->parameters =
			bms_add_member(search->clause->parameters, ((Param *) node)->paramid);
		track_parameter(search->scan, (Param *) node);
	}
	if (!IsA(node, SubPlan))
		return expression_tree_walker(node, find_parameters, search);

	search->clause->has_subqueries = true;
	return !((SubPlan *) node)->useHashTable || !IsA(((SubPlan *) node)->testexpr, OpExpr) ||
		   find_parameters(linitial(((OpExpr *) ((SubPlan *) node)->testexpr)->args), search);
}

static void
add_clauses(ObservedScan *scan, const List *sources, bool always_evaluated)
{
	ListCell *cell;

	foreach (cell, sources)
	{
		Clause *clause = palloc0(sizeof(Clause));

		clause->source = scan_expression(scan->state, lfirst(cell));
		clause->always_evaluated = always_evaluated;
		clause->is_bound = !compares_column_with_constant(clause->source) &&
						   find_parameters(clause->source, &(ParameterSearch){scan, clause});
		scan->clauses = lappend(scan->clauses, clause);
	}
}

static void
add_scanned_clauses(ObservedScan *scan, const List *sources, bool always_evaluated)
{
	add_scanned_columns(scan, sources);
	add_clauses(scan, sources, always_evaluated);
}

static bool
has_all_key_columns(const ObservedScan *scan, Relation index)
{
	for (int i = 0; i < IndexRelationGetNumberOfKeyAttributes(index); i++)
		if (!bms_is_member(index->rd_index->indkey.values[i], scan->read.columns))
			return false;
	return true;
}

/*
 * The planner drops the clauses that a partial index's predicate implies.  And a
 * column that nothing above asks for may still be why the index's order is wanted.
 */
static void
add_index(ObservedScan *scan, Relation index)
{
	const Plan *plan = scan->state->ps.plan;
	List *predicate = RelationGetIndexPredicate(index);
	Bitmapset *returned = NULL;
	Bitmapset *ordering = NULL;

	add_columns(scan, (Node *) predicate, 1);
	add_clauses(scan, predicate, false);

	if (has_all_key_columns(scan, index))
		return;
	pull_varattnos(scan_expression(scan->state, (Node *) plan->targetlist),
				   ((const Scan *) plan)->scanrelid, &returned);
	pull_varattnos((Node *) RelationGetIndexExpressions(index), 1, &ordering);
	for (int i = 0; i < IndexRelationGetNumberOfKeyAttributes(index); i++)
		ordering = bms_add_member(ordering, index->rd_index->indkey.values[i] -
												FirstLowInvalidHeapAttributeNumber);
	ordering = bms_int_members(ordering, returned);
	for (int member = -FirstLowInvalidHeapAttributeNumber;
		 (member = bms_next_member(ordering, member)) >= 0;)
		scan->read.columns =
			bms_add_member(scan->read.columns, member + FirstLowInvalidHeapAttributeNumber);
}

/* A bitmap scan's own clauses include its indexes' predicates, unless those are implied. */
static bool
add_bitmap_predicates(PlanState *node, ObservedScan *scan)
{
	if (IsA(node, BitmapIndexScanState))
	{
		add_columns(
			scan,
			(Node *) RelationGetIndexPredicate(((BitmapIndexScanState *) node)->biss_RelationDesc),
			1);
		return false;
	}
	return (IsA(node, BitmapAndState) || IsA(node, BitmapOrState)) &&
		   planstate_tree_walker(node, add_bitmap_predicates, scan);
}

static void
add_access_method(ObservedScan *scan)
{
	PlanState *node = &scan->state->ps;
	const Plan *plan = node->plan;

	switch (nodeTag(plan))
	{
		case T_SeqScan:
			break;
		case T_IndexScan:
			add_scanned_clauses(scan, ((const IndexScan *) plan)->indexqualorig, true);
			add_scanned_columns(scan, ((const IndexScan *) plan)->indexorderbyorig);
			add_index(scan, ((IndexScanState *) node)->iss_RelationDesc);
			break;
		case T_IndexOnlyScan:
			add_scanned_clauses(scan, ((const IndexOnlyScan *) plan)->indexqual, true);
			add_scanned_columns(scan, ((const IndexOnlyScan *) plan)->indexorderby);
			add_index(scan, ((IndexOnlyScanState *) node)->ioss_RelationDesc);
			break;
		case T_BitmapHeapScan:
			/* A BitmapAnd stops at its first empty input. */
			add_scanned_clauses(scan, ((const BitmapHeapScan *) plan)->bitmapqualorig,
								IsA(outerPlan(plan), BitmapIndexScan));
			(void) add_bitmap_predicates(outerPlanState(node), scan);
			break;
		default:
			/* Samples and scans by ctid go by where rows are, which each UPDATE changes. */
			scan->read.flags |= READ_VERSIONS;
			break;
	}
}

static bool
has_column(Node *node, void *context)
{
	return node != NULL &&
		   (IsA(node, Var) || IsA(node, SubPlan) || expression_tree_walker(node, has_column, NULL));
}

/* Is the expression an equality whose operand can be hashed as its column's values are? */
static bool
find_equality(const ObservedScan *scan, Node *expression, Equality *equality)
{
	const ScalarArrayOpExpr *any = (const ScalarArrayOpExpr *) expression;
	const OpExpr *binary = (const OpExpr *) expression;
	bool is_array = IsA(expression, ScalarArrayOpExpr);
	Form_pg_attribute column;
	const List *operands;
	ValueHasher hasher;
	int side;

	if (is_array ? !any->useOr : !IsA(expression, OpExpr) || list_length(binary->args) != 2)
		return false;
	operands = is_array ? any->args : binary->args;
	side = !is_array && plain_column(linitial(operands)) == 0;
	*equality =
		(Equality){plain_column(list_nth(operands, side)), list_nth(operands, 1 - side), is_array};
	if (equality->column == 0 || has_column(equality->operand, NULL))
		return false;

	column = TupleDescAttr(RelationGetDescr(scan->state->ss_currentRelation), equality->column - 1);
	if (!hasher_for_operand(&hasher, column, is_array ? any->opno : binary->opno, side == 0,
							is_array ? any->inputcollid : binary->inputcollid))
		return false;
	equality->values = palloc(sizeof(Collector));
	*equality->values = (Collector){
		.hasher = hasher, .set = {equality->column, column->atttypid, column->attcollation}};
	return true;
}

static void
add_operand(const Equality *equality, Datum value, MemoryContext memory)
{
	ArrayIterator elements;
	bool isnull;

	if (!equality->is_array)
	{
		collector_add(equality->values, value, memory);
		return;
	}
	elements = array_create_iterator(DatumGetArrayTypeP(value), 0, NULL);
	while (!equality->values->lost && array_iterate(elements, &value, &isnull))
		if (!isnull)
			collector_add(equality->values, value, memory);
}

/* About how many values a column has. */
static double
distinct_values(const ObservedScan *scan, AttrNumber column)
{
	Relation table = scan->state->ss_currentRelation;
	HeapTuple row = SearchSysCache3(STATRELATTINH, ObjectIdGetDatum(RelationGetRelid(table)),
									Int16GetDatum(column), BoolGetDatum(false));
	double distinct;

	if (row == NULL)
		return DEFAULT_NUM_DISTINCT;
	distinct = ((Form_pg_statistic) GETSTRUCT(row))->stadistinct;
	ReleaseSysCache(row);
	return Max(distinct < 0 ? -distinct * table->rd_rel->reltuples : distinct, 1);
}

static bool
is_users_function(Oid function, void *context)
{
	return function >= FirstGenbkiObjectId || func_volatile(function) == PROVOLATILE_VOLATILE;
}

/* Could evaluating this for each run fail where the scan would not, or run a user's code? */
static bool
is_risky(Node *node, Clause *clause)
{
	if (node == NULL)
		return false;
	if (!IsA(node, Param) && !IsA(node, Const) && !IsA(node, RelabelType) &&
		!IsA(node, FieldSelect) && !IsA(node, List) &&
		!(IsA(node, ArrayExpr) && !((ArrayExpr *) node)->multidims) &&
		(!clause->always_evaluated || IsA(node, CoerceToDomain) ||
		 check_functions_in_node(node, is_users_function, NULL)))
		return true;
	return expression_tree_walker(node, is_risky, clause);
}

static void
choose_varying_key(const Execution *execution, ObservedScan *scan)
{
	Clause *best = NULL;
	ListCell *cell;

	foreach (cell, scan->clauses)
	{
		Clause *clause = lfirst(cell);

		if (clause->parameters != NULL && find_equality(scan, clause->source, &clause->equality) &&
			!is_risky(clause->equality.operand, clause) &&
			(best == NULL || distinct_values(scan, clause->equality.column) >
								 distinct_values(scan, best->equality.column)))
			best = clause;
	}
	if (best != NULL && !IsA(best->equality.operand, Param))
		best->operand = ExecInitExprWithParams((Expr *) best->equality.operand,
											   execution->estate->es_param_list_info);
	scan->varying_key = best;
}

/* Look at a scan that has just been initialized, of whose targets only some are needed above. */
ObservedScan *
scan_observe(Execution *execution, ScanState *state, const List *needed_targets)
{
	ObservedScan *scan = palloc0(sizeof(ObservedScan));

	scan->state = state;
	scan->read.relation = RelationGetRelid(state->ss_currentRelation);
	add_scanned_columns(scan, needed_targets);
	add_access_method(scan);
	add_scanned_clauses(scan, state->ps.plan->qual, false);
	if (scan->parameters != NIL)
		choose_varying_key(execution, scan);
	return scan;
}

/* What workers scan is never seen to run, but they get a subquery's values as this process does. */
static bool
can_bind_ahead(Execution *execution, const ObservedScan *scan, const Clause *clause)
{
	if (tap_of(execution, &scan->state->ps)->place.in_workers)
		return bms_is_subset(clause->parameters, execution->constants);
	return clause->parameters == NULL && !clause->has_subqueries;
}

/* Bind the clauses that are not yet.  Ahead of the scan's run, some must wait. */
void
scan_bind(Execution *execution, ObservedScan *scan, bool is_ahead)
{
	ListCell *cell;

	foreach (cell, scan->narrowings)
		if (((Narrowing *) lfirst(cell))->settings.size > 0)
			((Narrowing *) lfirst(cell))->settings = condition_settings_now();

	foreach (cell, scan->clauses)
	{
		Clause *clause = lfirst(cell);
		bool uses_settings = true;

		if (clause->is_bound || (is_ahead && !can_bind_ahead(execution, scan, clause)))
			continue;
		clause->is_bound = true;
		clause->bound = bind_clause(execution, clause->source, is_ahead, &clause->has_subqueries);
		if (clause->bound != NULL && !clause->has_subqueries &&
			!condition_is_safe(clause->bound, &uses_settings))
			clause->bound = NULL;
		if (clause->bound != NULL && uses_settings)
			clause->settings = condition_settings_now();
	}
}

static inline bool
has_same_value(const TrackedParameter *tracked, const ParamExecData *now)
{
	if (!tracked->is_known || now->execPlan != NULL || now->isnull || tracked->last.isnull)
		return tracked->is_known && now->execPlan == NULL && now->isnull == tracked->last.isnull;
	if (tracked->by_value)
		return now->value == tracked->last.value;

	/* Such a pointer can stay the same while its value changes. */
	return !(tracked->length == -1 &&
			 VARATT_IS_EXTERNAL_NON_EXPANDED(DatumGetPointer(now->value)) &&
			 !VARATT_IS_EXTERNAL_ONDISK(DatumGetPointer(now->value))) &&
		   datumIsEqual(now->value, tracked->last.value, false, tracked->length);
}

/* Would scan_ran() find nothing new?  That is so for all rows of a run but the first. */
bool
scan_is_as_before(const Execution *execution, const ObservedScan *scan)
{
	ListCell *cell;

	foreach (cell, scan->parameters)
	{
		const TrackedParameter *tracked = lfirst(cell);

		if (!has_same_value(tracked, &execution->estate->es_param_exec_vals[tracked->id]))
			return false;
	}
	return scan->is_bound;
}

static void
remember_value(TrackedParameter *tracked, const ParamExecData *now)
{
	if (!tracked->by_value && !tracked->last.isnull)
		pfree(DatumGetPointer(tracked->last.value));
	tracked->is_known = now->execPlan == NULL;
	tracked->last.isnull = now->isnull || !tracked->is_known;
	if (!tracked->last.isnull)
		tracked->last.value = datumCopy(now->value, tracked->by_value, tracked->length);
}

static void
leave_out_clauses(ObservedScan *scan, int parameter)
{
	ListCell *cell;

	foreach (cell, scan->clauses)
		if (bms_is_member(parameter, ((Clause *) lfirst(cell))->parameters))
			((Clause *) lfirst(cell))->bound = NULL;
}

static void
follow_varying_key(const Execution *execution, const Clause *key, NullableDatum parameter)
{
	MemoryContext context = MemoryContextSwitchTo(execution->context->ecxt_per_tuple_memory);
	NullableDatum operand = parameter;

	if (key->operand != NULL)
		operand.value = ExecEvalExpr(key->operand, execution->context, &operand.isnull);
	if (!operand.isnull)
		add_operand(&key->equality, operand.value, execution->estate->es_query_cxt);
	MemoryContextSwitchTo(context);
	ResetExprContext(execution->context);
}

/*
 * Call, in the executor's memory, each time that the scan has returned.  Coming
 * after it, we never run a subquery or raise an error that it would not have.
 */
void
scan_ran(Execution *execution, ObservedScan *scan)
{
	const Clause *key = scan->varying_key;
	const TrackedParameter *of_key = NULL; /* that has changed */
	ListCell *cell;

	foreach (cell, scan->parameters)
	{
		TrackedParameter *tracked = lfirst(cell);
		const ParamExecData *now = &execution->estate->es_param_exec_vals[tracked->id];

		if (likely(has_same_value(tracked, now)))
			continue;
		remember_value(tracked, now);
		if (scan->is_bound)
			leave_out_clauses(scan, tracked->id);
		if (key != NULL && bms_is_member(tracked->id, key->parameters))
		{
			of_key = tracked;
			key->equality.values->lost |= !tracked->is_known;
		}
	}

	if (of_key != NULL && !key->equality.values->lost)
		follow_varying_key(execution, key, of_key->last);
	if (unlikely(!scan->is_bound))
		scan_bind(execution, scan, execution->exhaustive);
	scan->is_bound = true;
}

static double
share_left(const ObservedScan *scan, const ValueSet *set)
{
	return set->hashes.count / distinct_values(scan, set->column);
}

/* Keep the sets in order of the share of the table that each leaves, the provisional ones last. */
static void
add_set(ObservedScan *scan, ValueSet *set)
{
	int position = 0;

	for (; position < list_length(scan->read.sets); position++)
	{
		const ValueSet *other = list_nth(scan->read.sets, position);

		if (set->is_provisional == other->is_provisional
				? share_left(scan, set) < share_left(scan, other)
				: other->is_provisional)
			break;
	}
	scan->read.sets = list_insert_nth(scan->read.sets, position, set);
}

static bool
has_set_on(const ObservedScan *scan, AttrNumber column)
{
	ListCell *cell;

	foreach (cell, scan->read.sets)
		if (((ValueSet *) lfirst(cell))->column == column)
			return true;
	return false;
}

/* A read has one set for a column.  False if it has one already, or a value is not known. */
static bool
offer_set(ObservedScan *scan, AttrNumber column, Collector *values, bool is_provisional)
{
	ValueSet *set;

	if (list_length(scan->read.sets) >= MAX_READ_SETS || has_set_on(scan, column) ||
		!collector_finish(values))
		return false;
	set = palloc(sizeof(ValueSet));
	*set = values->set;
	set->column = column;
	set->is_provisional = is_provisional;
	add_set(scan, set);
	return true;
}

static bool
add_condition(ObservedScan *scan, const Node *expression, ConditionSettings settings, bool is_key)
{
	Condition *condition = condition_make(expression, settings, is_key);

	/* One that is only to be shown is not worth much room. */
	if (condition != NULL && (!is_key || condition->size <= 256))
		scan->read.conditions = lappend(scan->read.conditions, condition);
	return condition != NULL || is_key;
}

/* False if the clause is left out.  The planner has put a policy before all that could leak. */
static bool
finish_clause(Execution *execution, ObservedScan *scan, const Clause *clause, bool has_varying_key,
			  bool follows_gap)
{
	ConditionSettings settings = clause->settings;
	Node *bound = clause->bound;
	bool is_key = has_varying_key && clause == scan->varying_key;
	bool uses_settings;
	Equality equality;

	if (bound != NULL && clause->has_subqueries)
	{
		bound = bind_subqueries(execution, bound);
		if (bound == NULL || !condition_is_safe(bound, &uses_settings))
			return false;
		if (!uses_settings)
			settings.size = 0;
	}
	if (bound == NULL)
		return false;

	if (!is_key && find_equality(scan, bound, &equality) && IsA(equality.operand, Const))
	{
		if (!((Const *) equality.operand)->constisnull)
			add_operand(&equality, ((Const *) equality.operand)->constvalue, CurrentMemoryContext);
		is_key = offer_set(scan, equality.column, equality.values, false);
	}
	if (!is_key && clause != linitial(scan->clauses) && execution_hides_rows(execution) &&
		contain_leaked_vars(bound))
	{
		if (follows_gap)
			return false;
		scan->read.flags |= READ_GUARDED;
	}
	return add_condition(scan, bound, settings, is_key);
}

/* Fill in scan->read, once the plan has stopped.  Call in the executor's memory. */
void
scan_finish(Execution *execution, ObservedScan *scan)
{
	const Clause *key = scan->varying_key;
	bool has_varying_key =
		key != NULL && scan->is_bound &&
		offer_set(scan, key->equality.column, key->equality.values, execution->exhaustive);
	bool has_gap = false;
	ListCell *cell;

	foreach (cell, scan->clauses)
		has_gap |= !finish_clause(execution, scan, lfirst(cell), has_varying_key, has_gap);
	foreach (cell, scan->narrowings)
	{
		const Narrowing *narrowing = lfirst(cell);

		if (narrowing->hash == NULL)
			(void) offer_set(scan, narrowing->column, narrowing->collector, execution->exhaustive);
		else if (collector_finish(narrowing->collector))
			(void) add_condition(scan, collector_condition(narrowing->collector, narrowing->hash),
								 narrowing->settings, false);
	}
	foreach (cell, scan->bounds)
		(void) add_condition(scan, lfirst(cell), (ConditionSettings){0}, false);
}
