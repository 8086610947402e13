/*
 * refresh.c
 *	  Applying the changes of a query's tables to its groups.
 *
 * The reader can scan tables only as they are now.  With dA for what table A has
 * gained, less what it has lost, the old join was (A - dA)(B - dB).  So the join
 * has changed by
 *
 *		dA B  +  A dB  -  dA dB
 *
 * and in general by one term for each set of changed tables, negative if the set
 * has an even size.  A term is the query's own FROM and WHERE, policies included,
 * with tuplestores in the place of those tables.  It is run once for each choice
 * between their gains and their losses, so that all rows of a run have one sign.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "port/pg_bitutils.h"
#include "utils/snapmgr.h"

#include "cache/fetch.h"
#include "cache/kept_plan.h"
#include "totals/changes.h"
#include "totals/refresh.h"

/* A refresh gives way to a whole computation once it would cost more, unless both are cheap. */
#define ROWS_PER_UNIT_OF_COST 2
#define MIN_ROW_ALLOWANCE 1000
#define MIN_COST_ALLOWANCE 5000
#define MAX_RUNS 255
#define MAX_UNKNOWN_GROUPS 64

/* A computation that costs less than this is quicker than a look at many transactions' changes. */
#define CHEAP_COST 500
#define MIN_TRANSACTION_ALLOWANCE 64

/* A term's plan has a number, in which each source has so many bits for its size class. */
#define BITS_PER_SOURCE (64 / MAX_SOURCES)

/* One execution of a term. */
typedef struct Run
{
	Tuplestorestate *stand_ins[MAX_SOURCES]; /* NULL: the table itself */
	int sign;
	PlannedStmt *plan;
} Run;

typedef struct Refresh
{
	const Shape *shape;
	PlanShelf *shelf;
	ParamListInfo parameters;
	int plan_options;
	Changes changes[MAX_SOURCES];
	Groups *groups;
	int64 rows_left;
	Cost cost_left;
	int sign;	  /* of the run under way */
	int unknowns; /* groups that are yet to be computed again */
} Refresh;

static char *
stand_in_name(int source)
{
	return psprintf("changes %d", source + 1);
}

/* Append the runs that differ from one in reading some changes in the place of a source. */
static List *
add_variant(List *runs, const Run *base, int source, Tuplestorestate *rows, int sign)
{
	Run *run;

	if (tuplestore_tuple_count(rows) == 0)
		return runs;
	run = memcpy(palloc(sizeof(Run)), base, sizeof(Run));
	run->stand_ins[source] = rows;
	run->sign *= -sign;
	return lappend(runs, run);
}

/* It may stop anywhere past MAX_RUNS. */
static List *
list_runs(const Refresh *refresh)
{
	Run tables_only = {.sign = -1};
	List *runs = list_make1(&tables_only);

	for (int source = 0; source < list_length(refresh->shape->sources); source++)
	{
		const Changes *changes = &refresh->changes[source];

		for (int i = list_length(runs) - 1; i >= 0 && list_length(runs) <= MAX_RUNS + 1; i--)
		{
			runs = add_variant(runs, list_nth(runs, i), source, changes->gained, 1);
			runs = add_variant(runs, list_nth(runs, i), source, changes->lost, -1);
		}
	}
	return list_delete_first(runs);
}

/* 1 for up to 3 rows, 2 for up to 15, and so on; 0 for a table.  One plan serves each class. */
static int
size_class(Tuplestorestate *stand_in)
{
	if (stand_in == NULL)
		return 0;
	return Min(pg_leftmost_one_pos64(tuplestore_tuple_count(stand_in)) / 2 + 1,
			   (1 << BITS_PER_SOURCE) - 1);
}

static PlannedStmt *
plan_for(Refresh *refresh, const Run *run)
{
	const Shape *shape = refresh->shape;
	uint64 number = 0;
	PlannedStmt *plan;
	Query *term;
	List *tables;

	for (int i = 0; i < list_length(shape->sources); i++)
		number = number << BITS_PER_SOURCE | size_class(run->stand_ins[i]);
	plan = shelf_take(refresh->shelf, number);
	if (plan != NULL)
		return plan;

	term = copyObject(shape->rows);
	tables = sources_in(term);
	for (int i = 0; i < list_length(tables); i++)
		if (run->stand_ins[i] != NULL)
			read_tuplestore_instead(list_nth(tables, i), stand_in_name(i),
									((Source *) list_nth(shape->sources, i))->descriptor,
									1 << 2 * (size_class(run->stand_ins[i]) - 1));
	return shelf_put(refresh->shelf, number, term);
}

/* Charge a plan to the refresh.  False if it must not run. */
static bool
admit_plan(Refresh *refresh, const PlannedStmt *plan)
{
	refresh->cost_left -= plan_cost(plan);
	return refresh->cost_left >= 0 && plan_suits_snapshot(plan);
}

static bool
apply_row(TupleTableSlot *row, void *arg)
{
	Refresh *refresh = arg;
	const Shape *shape = refresh->shape;
	GroupRow *group = groups_find(refresh->groups, row);
	TallyValues tallies = tallies_in(shape, group->values, group->nulls);

	if (!group->touched)
		tallies_open(shape->tallies, tallies);
	group->touched = true;
	if (!tallies_apply(shape->tallies, tallies, tallies_in(shape, row->tts_values, row->tts_isnull),
					   refresh->sign))
		group->unknown = true;
	return --refresh->rows_left >= 0;
}

static void
apply_run(Refresh *refresh, const Run *run)
{
	QueryEnvironment *environment = create_queryEnv();
	List *sources = refresh->shape->sources;

	for (int i = 0; i < list_length(sources); i++)
		if (run->stand_ins[i] != NULL)
			name_tuplestore(environment, stand_in_name(i),
							((Source *) list_nth(sources, i))->descriptor, run->stand_ins[i]);
	refresh->sign = run->sign;
	execution_run(execution_start(run->plan, refresh->parameters, environment), apply_row, refresh);
}

/*
 * When two tables of a join have changed, some terms pair rows that never existed
 * at one time: a grant that is gone, and a secret written since.  Such a pair must
 * not pass a security barrier, above which the reader's expressions could fail on it.
 */
static bool
could_pass_barrier(const Refresh *refresh)
{
	ListCell *cell;

	foreach (cell, refresh->shape->hidden_joins)
	{
		int changed = 0;

		for (int source = -1; (source = bms_next_member(lfirst(cell), source)) >= 0;)
			changed += changes_exist(&refresh->changes[source]);
		if (changed > 1)
			return true;
	}
	return false;
}

/* False if that takes too much work, or must not be done. */
static bool
apply_changes(Refresh *refresh)
{
	List *runs = list_runs(refresh);
	ListCell *cell;

	if (list_length(runs) > MAX_RUNS || could_pass_barrier(refresh))
		return false;
	foreach (cell, runs)
	{
		Run *run = lfirst(cell);

		run->plan = plan_for(refresh, run);
		if (!admit_plan(refresh, run->plan))
			return false;
	}

	/* Gains first, so that no group loses a row before it has it. */
	for (int sign = 1; sign >= -1; sign -= 2)
		foreach (cell, runs)
			if (((Run *) lfirst(cell))->sign == sign && refresh->rows_left >= 0)
				apply_run(refresh, lfirst(cell));
	return refresh->rows_left >= 0;
}

/* Without GROUP BY, the one group outlasts its last row. */
static bool
is_gone(const Shape *shape, const GroupRow *group)
{
	return shape->keys != NIL && tallies_rows(tallies_in(shape, group->values, group->nulls)) == 0;
}

static Expr *
key_matches(const GroupKey *key, Form_pg_attribute column, Datum value, bool isnull)
{
	NullTest *test;

	if (!isnull)
		return make_opclause(key->clause->eqop, BOOLOID, false, copyObject(key->value),
							 (Expr *) makeConst(column->atttypid, column->atttypmod,
												column->attcollation, column->attlen, value, false,
												column->attbyval),
							 InvalidOid, column->attcollation);
	test = makeNode(NullTest);
	test->arg = copyObject(key->value);
	test->nulltesttype = IS_NULL;
	test->location = -1;
	return (Expr *) test;
}

/* The condition that a row belongs to a group. */
static Expr *
membership(const Shape *shape, const GroupRow *group)
{
	List *matches = NIL;

	for (int i = 0; i < list_length(shape->keys); i++)
		matches = lappend(matches, key_matches(list_nth(shape->keys, i),
											   TupleDescAttr(shape->state_descriptor, i),
											   group->values[i], group->nulls[i]));
	return make_ands_explicit(matches);
}

static bool
replace_group(TupleTableSlot *row, void *arg)
{
	Refresh *refresh = arg;
	GroupRow *group = groups_find(refresh->groups, row);

	if (!group->unknown)
		elog(ERROR, "a group was computed that was not asked for");
	group_copy_columns(group, row, row->tts_tupleDescriptor->natts);
	group->unknown = false;
	refresh->unknowns--;
	return true;
}

/* Compute the groups whose tallies the changes left unknown.  False if that is too much work. */
static bool
settle_groups(Refresh *refresh)
{
	const Shape *shape = refresh->shape;
	List *memberships = NIL;
	PlannedStmt *plan;
	Query *query;
	ListCell *cell;

	foreach (cell, refresh->groups->all)
	{
		GroupRow *group = lfirst(cell);

		if (!group->touched || is_gone(shape, group))
			continue;
		if (!tallies_close(shape->tallies, tallies_in(shape, group->values, group->nulls)))
			group->unknown = true;
		if (group->unknown)
			memberships = lappend(memberships, membership(shape, group));
	}
	refresh->unknowns = list_length(memberships);
	if (memberships == NIL)
		return true;
	if (shape->keys == NIL || refresh->unknowns > MAX_UNKNOWN_GROUPS)
		return false;

	query = shape_state_query(shape);
	query->jointree->quals =
		make_and_qual(query->jointree->quals, (Node *) make_orclause(memberships));
	plan = plan_make(query, refresh->plan_options, refresh->parameters);
	if (!admit_plan(refresh, plan))
		return false;
	execution_run(execution_start(plan, refresh->parameters, NULL), replace_group, refresh);
	return refresh->unknowns == 0;
}

static void
write_groups(const Groups *groups, GroupWriter *writer)
{
	ListCell *cell;

	foreach (cell, groups->all)
	{
		GroupRow *group = lfirst(cell);

		if (!is_gone(groups->shape, group))
			writer_put(writer, group->values, group->nulls);
	}
}

/* The tables that are read for one source, and for no other. */
static List *
tables_of_only(const StateHead *head, int source)
{
	List *own = NIL;
	List *others = NIL;

	for (int i = 0; i < head->table_count; i++)
	{
		List **list = head->tables[i].source == source ? &own : &others;

		*list = lappend_oid(*list, head->tables[i].relation);
	}
	return list_difference_oid(own, others);
}

/* False if, by the transactions that have passed, reading the log would likely be slower. */
bool
refresh_may_pay(const Finding *old)
{
	Size size;
	Cost cost = ((const StateHead *) finding_state(old, &size))->cost;
	int64 passed = (int64) (xid_widen(GetActiveSnapshot()->xmax) -
							proof_snapshot(entry_proof(old->entry)).xmax);

	return cost >= CHEAP_COST || (double) passed <= MIN_TRANSACTION_ALLOWANCE + cost / 2;
}

/*
 * Write an entry's groups as the active snapshot sees them.  False, or an error,
 * if they have to be computed whole.  The queries that this runs need not be recorded:
 * they read only rows that pass the conditions which the recording has from the entry.
 */
bool
refresh_groups(GroupWriter *writer, PlanShelf *shelf, ParamListInfo parameters, int plan_options,
			   const Finding *old, Recording *record)
{
	Size size;
	const StateHead *head = (const StateHead *) finding_state(old, &size);
	const Shape *shape = writer->shape;
	Refresh refresh = {shape, shelf, parameters, plan_options};
	int source_count = list_length(shape->sources);
	bool done = state_fits_shape(head, shape);

	refresh.rows_left =
		(int64) Min(Max(ROWS_PER_UNIT_OF_COST * head->cost, MIN_ROW_ALLOWANCE), PG_INT32_MAX / 32);
	refresh.cost_left = Max(2 * head->cost, MIN_COST_ALLOWANCE);

	for (int i = 0; i < source_count && done; i++)
		done = changes_collect(&refresh.changes[i], shape, i, head, old, refresh.rows_left);
	if (done)
	{
		refresh.groups = groups_read(shape, head, size);
		done = apply_changes(&refresh) && settle_groups(&refresh);
	}
	for (int i = 0; i < source_count; i++)
	{
		if (done && changes_exist(&refresh.changes[i]))
			record_forget_partners(record, tables_of_only(head, i));
		changes_free(&refresh.changes[i]);
	}

	if (done)
	{
		writer_begin(writer, head);
		write_groups(refresh.groups, writer);
	}
	return done;
}
