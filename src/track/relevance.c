/*
 * relevance.c
 *	  Whether a change to a table matters to what was read from it.
 *
 * It does only if the old or the new row passes the read's conditions, and the row
 * came, went, or differs in a column that was read.  Whatever cannot be told
 * counts as "matters": a value that was too large to log, a column that was not
 * watched or had another type, an error in a condition, a budget that is spent.
 *
 * The rows may be ones that the current role cannot see, so no error or notice
 * that a condition raises may reach the client or the server's log.
 */
#include "postgres.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "base/guard.h"
#include "base/sql.h"
#include "track/hasher.h"
#include "track/relevance.h"
#include "track/snapshot.h"
#include "track/write/watch.h"

/*
 * What can be tested in the time that a computation took.  The least amounts let a
 * cheap entry outlive a batch, or a few moments of steady writes.
 */
#define TRANSACTIONS_PER_US 2
#define ROWS_PER_US 10
#define LEAST_TRANSACTIONS 128
#define LEAST_ROWS 40000

/* One of the read's columns.  Conditions get them as parameters of the same number. */
typedef struct TestedColumn
{
	Oid type;	  /* that a condition or a set expects; InvalidOid if none uses the column */
	int position; /* in the current record, or -1 */
	bool known;	  /* its value in the current row */
} TestedColumn;

typedef struct TestedCondition
{
	ExprState *state;
	Bitmapset *columns; /* their places among the read's */
} TestedCondition;

struct ReadTest
{
	const StoredRead *read;
	Budget *budget;
	RecordFeed feed;
	void *arg;
	bool runs_conditions;
	uint64 last_xid;

	/* Made for the first row that needs them. */
	TestedColumn *columns;
	ParamExecData *values;
	ValueHasher hashers[MAX_READ_SETS];
	ExprContext *context;
	bool compiled;
	List *conditions;
	TestedCondition *compiling;

	RowCursor cursor;
};

Budget
budget_for(uint32 cost_us)
{
	return (Budget){Max(LEAST_TRANSACTIONS, (int64) cost_us * TRANSACTIONS_PER_US),
					Max(LEAST_ROWS, (int64) cost_us * ROWS_PER_US)};
}

/* Do writers report all that a read relies on? */
bool
read_is_watched(const StoredRead *read)
{
	const Watches *watches = watches_of(read->relation);

	for (int i = 0; i < read->column_count; i++)
		if (!watches_cover(watches, WATCH_COLUMN(read_columns(read)[i])))
			return false;
	return watches->firing && watches_cover(watches, WATCH_ROWS) &&
		   ((read->flags & READ_VERSIONS) == 0 ||
			watches_cover(watches, WATCH_COLUMN(ROW_VERSION))) &&
		   ((read->flags & READ_KEYED) == 0 ||
			watches_cover(watches, WATCH_KEY(read_first_set(read)->column)));
}

/* Where a column is among those that were read. */
static int
place_of(const StoredRead *read, int column)
{
	for (int i = 0; i < read->column_count; i++)
		if (read_columns(read)[i] == column)
			return i;
	return -1;
}

static void
prepare(ReadTest *test)
{
	const StoredRead *read = test->read;
	const StoredSet *set = read_first_set(read);

	test->columns = palloc0((read->column_count + 1) * sizeof(TestedColumn));
	test->values = palloc0((read->column_count + 1) * sizeof(ParamExecData));
	test->context = CreateStandaloneExprContext();
	test->context->ecxt_param_exec_vals = test->values;

	for (int i = 0; i < read->set_count; i++, set = set_after(set))
		if (!SearchSysCacheExists1(TYPEOID, ObjectIdGetDatum(set->type)) ||
			(OidIsValid(set->collation) &&
			 !SearchSysCacheExists1(COLLOID, ObjectIdGetDatum(set->collation))) ||
			!hasher_for_type(&test->hashers[i], set->type, set->collation))
			test->hashers[i].function = NULL;
}

static Node *
columns_to_parameters(Node *node, ReadTest *test)
{
	Param *parameter;
	Var *var = (Var *) node;

	if (node == NULL || !IsA(node, Var))
		return expression_tree_mutator(node, columns_to_parameters, test);

	parameter = makeNode(Param);
	parameter->paramkind = PARAM_EXEC;
	parameter->paramid = place_of(test->read, var->varattno);
	parameter->paramtype = var->vartype;
	parameter->paramtypmod = var->vartypmod;
	parameter->paramcollid = var->varcollid;
	if (parameter->paramid < 0)
		elog(ERROR, "a condition uses a column that was not read");
	test->columns[parameter->paramid].type = var->vartype;
	test->compiling->columns = bms_add_member(test->compiling->columns, parameter->paramid);
	return (Node *) parameter;
}

/* The first condition with settings has them adopted.  One that wants others is left out. */
static void
compile_conditions(ReadTest *test)
{
	const Condition *condition = read_first_condition(test->read);
	const Condition *pinned = NULL;

	test->compiled = true;
	for (int i = 0; i < test->read->condition_count; i++, condition = condition_after(condition))
	{
		Node *expression = condition->is_key ? NULL : condition_expression(condition);
		bool uses_settings;

		/* A function can have been replaced. */
		if (expression == NULL || !condition_is_safe(expression, &uses_settings))
			continue;
		if (condition->settings_size > 0 && pinned == NULL)
			condition_settings_pin(pinned = condition);
		if (condition->settings_size > 0 &&
			(condition->settings_size != pinned->settings_size ||
			 memcmp(condition->data, pinned->data, pinned->settings_size) != 0))
			continue;

		test->compiling = palloc0(sizeof(TestedCondition));
		test->compiling->state =
			ExecInitExpr((Expr *) columns_to_parameters(expression, test), NULL);
		test->conditions = lappend(test->conditions, test->compiling);
	}
}

/* Get a value of the current row.  False if it is not known, or not of the expected type. */
static bool
load_value(ReadTest *test, int place, Oid type, RowSide side)
{
	int position = test->columns[place].position;
	CellState state;

	if (position < 0 || record_columns(test->cursor.record)[position].type != type)
		return false;
	state = cursor_value(&test->cursor, position, side, &test->values[place].value);
	test->values[place].isnull = state != CELL_VALUE;
	return state != CELL_UNKNOWN;
}

static bool
set_contains(const StoredSet *set, uint32 hash)
{
	uint32 low = 0;
	uint32 high = set->count;

	while (low < high)
	{
		uint32 middle = low + (high - low) / 2;

		if (set->hashes[middle] < hash)
			low = middle + 1;
		else
			high = middle;
	}
	return low < set->count && set->hashes[low] == hash;
}

static bool
passes_sets(ReadTest *test, RowSide side)
{
	const StoredSet *set = read_first_set(test->read);

	for (int i = 0; i < test->read->set_count; i++, set = set_after(set))
	{
		int place = place_of(test->read, set->column);

		if (place < 0 || test->hashers[i].function == NULL ||
			!load_value(test, place, set->type, side))
			continue;
		if (test->values[place].isnull ||
			!set_contains(set, (uint32) hasher_hash(&test->hashers[i], test->values[place].value)))
			return false;
	}
	return true;
}

static bool
passes_conditions(ReadTest *test, RowSide side)
{
	ListCell *cell;

	for (int place = 0; place < test->read->column_count; place++)
		test->columns[place].known = OidIsValid(test->columns[place].type) &&
									 load_value(test, place, test->columns[place].type, side);

	foreach (cell, test->conditions)
	{
		TestedCondition *condition = lfirst(cell);
		bool known = true;
		bool isnull;

		for (int place = -1; (place = bms_next_member(condition->columns, place)) >= 0;)
			known &= test->columns[place].known;

		/* It may be the policy, which keeps those after it from rows that are hidden. */
		if (!known && (test->read->flags & READ_GUARDED) != 0)
			return true;
		if (known &&
			(!DatumGetBool(ExecEvalExpr(condition->state, test->context, &isnull)) || isnull))
			return false;
	}
	return true;
}

static bool
passes(ReadTest *test, RowSide side)
{
	MemoryContext context;
	bool passed;

	if (!test->cursor.has[side])
		return false;

	ResetExprContext(test->context);
	context = MemoryContextSwitchTo(test->context->ecxt_per_tuple_memory);
	passed = passes_sets(test, side);
	if (passed && test->runs_conditions)
	{
		MemoryContextSwitchTo(context);
		if (!test->compiled)
			compile_conditions(test);
		MemoryContextSwitchTo(test->context->ecxt_per_tuple_memory);
		passed = passes_conditions(test, side);
	}
	MemoryContextSwitchTo(context);
	return passed;
}

static bool
row_differs(const ReadTest *test)
{
	const RowCursor *cursor = &test->cursor;

	if (cursor->has[ROW_OLD] != cursor->has[ROW_NEW] || (test->read->flags & READ_VERSIONS) != 0)
		return true;
	for (int place = 0; place < test->read->column_count; place++)
		if (test->columns[place].position < 0 ||
			cursor_changed(cursor, test->columns[place].position))
			return true;
	return false;
}

static bool
rows_matter(ReadTest *test, const RowRecord *record)
{
	if (test->columns == NULL)
		prepare(test);
	for (int place = 0; place < test->read->column_count; place++)
		test->columns[place].position = record_position(record, read_columns(test->read)[place]);

	for (cursor_begin(&test->cursor, record); cursor_next(&test->cursor);)
		if (row_differs(test) && (passes(test, ROW_NEW) || passes(test, ROW_OLD)))
			return true;
	return false;
}

/* Does the read rely on one of the watches that have started or ended? */
static bool
watches_matter(const StoredRead *read, const RowRecord *record)
{
	for (int i = 0; i < record->column_count; i++)
	{
		const LoggedColumn *column = &record_columns(record)[i];

		if (column->as_key
				? (read->flags & READ_KEYED) != 0 && read_first_set(read)->column == column->number
			: column->number == ROW_VERSION ? (read->flags & READ_VERSIONS) != 0
											: place_of(read, column->number) >= 0)
			return true;
	}
	return false;
}

/* The records of one transaction should come one after the other. */
bool
record_matters(ReadTest *test, const RowRecord *record, uint64 xid)
{
	CHECK_FOR_INTERRUPTS();
	test->budget->transactions -= xid != test->last_xid;
	test->last_xid = xid;
	if (test->budget->transactions < 0 || record->kind == RECORD_EVERY_ROW)
		return true;
	if (record->kind == RECORD_COLUMNS)
		return watches_matter(test->read, record);
	if ((record->parts & test->read->parts) == 0)
		return false;

	test->budget->rows -= record->row_count;
	return test->budget->rows < 0 || rows_matter(test, record);
}

static void
feed_under_settings(void *arg)
{
	ReadTest *test = arg;
	int level = NewGUCNestLevel();

	test->feed(test, test->arg);
	settings_restore(level);
}

/* Run the feed where nothing that it raises is heard, but a cancellation.  False after an error. */
static bool
feed_silently(ReadTest *test)
{
	ErrorContextCallback *callbacks = error_context_stack;
	bool succeeded;

	/* An error that passes through leaves the stack to whoever catches it. */
	error_context_stack = NULL;
	succeeded = guard_silently(feed_under_settings, test);
	error_context_stack = callbacks;
	return succeeded;
}

static bool
has_conditions_to_run(const StoredRead *read)
{
	const Condition *condition = read_first_condition(read);

	for (int i = 0; i < read->condition_count; i++, condition = condition_after(condition))
		if (!condition->is_key)
			return true;
	return false;
}

static bool
has_part_for_each_column(Oid relation)
{
	return (int16) GetSysCacheOid1(RELOID, Anum_pg_class_relnatts, ObjectIdGetDatum(relation)) <
		   PART_VERSION;
}

/*
 * Does the filter leave no doubt that a transaction's rows matter?  It does if the
 * read has one key and no other condition, and a column that it reads has changed in
 * a row with that key.  The log would tell the same, at half the cost of a look-up.
 */
bool
read_is_surely_changed(const StoredRead *read, uint64 xid)
{
	const StoredSet *key = read_first_set(read);

	return (read->flags & READ_KEYED) != 0 && read->set_count == 1 && key->count == 1 &&
		   !has_conditions_to_run(read) &&
		   filter_names(depkey_value(read->relation, key->column, key->hashes[0]),
						read->parts & ~PARTS_OF(PART_WHOLE), xid) &&
		   has_part_for_each_column(read->relation) && xid_has_committed(xid);
}

/* Have a feed test records against a read.  False if one raised an error, and so matters. */
bool
read_test(const StoredRead *read, Budget *budget, RecordFeed feed, void *arg)
{
	MemoryContext memory =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo test", ALLOCSET_DEFAULT_SIZES);
	MemoryContext context = MemoryContextSwitchTo(memory);
	bool succeeded = true;
	ReadTest test;

	/* Parallel mode allows no subtransaction, and so no catching of errors. */
	memset(&test, 0, offsetof(ReadTest, cursor));
	test.read = read;
	test.budget = budget;
	test.feed = feed;
	test.arg = arg;
	test.runs_conditions = has_conditions_to_run(read) && !IsInParallelMode();

	if (test.runs_conditions)
		succeeded = feed_silently(&test);
	else
		feed(&test, arg);

	MemoryContextSwitchTo(context);
	MemoryContextDelete(memory);
	return succeeded;
}
