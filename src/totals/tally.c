/*
 * tally.c
 *	  What is kept of a group's rows, so that one can be taken in or out.
 *
 * Each aggregate is derived from one or two tallies: counts, exact sums and
 * extremes.  Some changes leave a tally unknown, such as the loss of the last
 * row that has an extreme.  The group is then computed again from its rows.
 */
#include "postgres.h"

#include "access/nbtree.h"
#include "catalog/pg_aggregate.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/numeric.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "base/compat.h"
#include "base/schema.h"
#include "totals/tally.h"

/* A type whose sums do not depend on the order of their terms. */
typedef struct Arithmetic
{
	Oid sum;
	Oid average;
	Oid type; /* of the sum */
	Oid cast; /* of a term to that type */
	PGFunction plus;
	PGFunction minus;
} Arithmetic;

static const Arithmetic arithmetics[] = {
	{F_SUM_INT4, F_AVG_INT4, INT8OID, F_INT8_INT4, int8pl, int8mi},
	{F_SUM_INT2, F_AVG_INT2, INT8OID, F_INT8_INT2, int8pl, int8mi},
	{F_SUM_INT8, F_AVG_INT8, NUMERICOID, F_NUMERIC_INT8, numeric_add, numeric_sub},
	{F_SUM_NUMERIC, F_AVG_NUMERIC, NUMERICOID, InvalidOid, numeric_add, numeric_sub},
	{F_SUM_INTERVAL, F_AVG_INTERVAL, INTERVALOID, InvalidOid, interval_pl, interval_mi},
	{F_SUM_MONEY, InvalidOid, MONEYOID, InvalidOid, cash_pl, cash_mi}};

static const Arithmetic *
arithmetic_of(Oid aggregate)
{
	for (size_t i = 0; i < lengthof(arithmetics); i++)
		if (arithmetics[i].sum == aggregate || arithmetics[i].average == aggregate)
			return &arithmetics[i];
	return NULL;
}

static Expr *
make_call(Oid function, Oid type, Expr *argument)
{
	return (Expr *) makeFuncExpr(function, type, list_make1(argument), InvalidOid, InvalidOid,
								 COERCE_EXPLICIT_CALL);
}

static Aggref *
make_aggregate(Oid function, Oid type, List *arguments, Expr *filter)
{
	Aggref *aggregate = makeNode(Aggref);
	ListCell *cell;

	aggregate->aggfnoid = function;
	aggregate->aggtype = type;
	aggregate->aggfilter = filter;
	aggregate->aggstar = arguments == NIL;
	aggregate->aggkind = AGGKIND_NORMAL;
	aggregate->aggno = aggregate->aggtransno = aggregate->location = -1;
	foreach (cell, arguments)
	{
		AttrNumber number = (AttrNumber) (foreach_current_index(cell) + 1);

		aggregate->aggargtypes = lappend_oid(aggregate->aggargtypes, exprType(lfirst(cell)));
		aggregate->args =
			lappend(aggregate->args, makeTargetEntry(lfirst(cell), number, NULL, false));
	}
	return aggregate;
}

/* CASE WHEN filter THEN value END */
static Expr *
make_filtered(Expr *value, Expr *filter)
{
	CaseWhen *when = makeNode(CaseWhen);
	CaseExpr *choice = makeNode(CaseExpr);

	when->expr = filter;
	when->result = value;
	choice->casetype = exprType((Node *) value);
	choice->casecollid = exprCollation((Node *) value);
	choice->args = list_make1(when);
	choice->defresult = (Expr *) makeNullConst(choice->casetype, -1, choice->casecollid);
	choice->location = when->location = -1;
	return (Expr *) choice;
}

/* Find the tally of an aggregate, or add it. */
static Tally *
need_tally(List **tallies, TallyKind kind, Aggref *aggregate, Expr *input)
{
	Tally *tally;
	ListCell *cell;

	foreach (cell, *tallies)
	{
		tally = lfirst(cell);
		if (tally->kind == kind && equal(tally->aggregate, aggregate))
			return tally;
	}

	if (aggregate->aggfilter != NULL)
		input = make_filtered(input, aggregate->aggfilter);
	tally = palloc(sizeof(Tally));
	*tally = (Tally){kind, list_length(*tallies), aggregate, input};
	*tallies = lappend(*tallies, tally);
	return tally;
}

/* Without a value, the count is of rows. */
static Tally *
need_count(List **tallies, Expr *value, Expr *filter)
{
	if (value == NULL)
		return need_tally(tallies, TALLY_COUNT, make_aggregate(F_COUNT_, INT8OID, NIL, filter),
						  (Expr *) makeBoolConst(true, false));
	return need_tally(tallies, TALLY_COUNT,
					  make_aggregate(F_COUNT_ANY, INT8OID, list_make1(value), filter), value);
}

static Tally *
need_extreme(List **tallies, TallyKind kind, Expr *value, Expr *filter, Oid collation,
			 bool greatest)
{
	Aggref *aggregate =
		make_aggregate(schema_function(schema_get()->internal_namespace, "extreme"), BYTEAOID,
					   list_make2(value, makeBoolConst(greatest, false)), filter);
	Tally *tally;

	aggregate->inputcollid = collation;
	tally = need_tally(tallies, kind, aggregate, value);
	tally->ranking = ranking_create(exprType((Node *) value), collation, greatest);
	return tally;
}

static Tally *
need_sum(List **tallies, const Arithmetic *arithmetic, Expr *term, Expr *filter)
{
	Tally *sum = need_tally(
		tallies, TALLY_SUM,
		make_aggregate(arithmetic->sum, arithmetic->type, list_make1(term), filter),
		OidIsValid(arithmetic->cast) ? make_call(arithmetic->cast, arithmetic->type, term) : term);

	sum->arithmetic = arithmetic;

	/* A sum has the scale of its widest term, and loses it with the last such term. */
	if (arithmetic->sum == F_SUM_NUMERIC && exprTypmod((Node *) term) < 0)
		sum->counter = need_extreme(tallies, TALLY_EXTREME, make_call(F_SCALE, INT4OID, term),
									filter, InvalidOid, true);
	else
		sum->counter = need_count(tallies, term, filter);
	return sum;
}

/* The tallies that every group has. */
List *
tallies_create(void)
{
	List *tallies = NIL;

	(void) need_count(&tallies, NULL, NULL);
	return tallies;
}

/* Do two equal values of a key always have one image? */
static bool
has_no_lookalikes(Node *key, Oid equality)
{
	int32 typmod = exprTypmod(key);
	Oid type = getBaseTypeAndTypmod(exprType(key), &typmod);
	TypeCacheEntry *known = lookup_type_cache(type, TYPECACHE_EQ_OPR | TYPECACHE_BTREE_OPFAMILY);
	Oid test = get_opfamily_proc(known->btree_opf, known->btree_opintype, known->btree_opintype,
								 BTEQUALIMAGE_PROC);

	/* The catalog may vouch for these, although 'a' equals 'a ' and '1 day' equals '24 hours'. */
	if (type == INTERVALOID || (type == BPCHAROID && typmod < 0))
		return false;
	return equality == known->eq_opr && OidIsValid(test) &&
		   DatumGetBool(OidFunctionCall1Coll(test, exprCollation(key),
											 ObjectIdGetDatum(known->btree_opintype)));
}

/* Add what it takes to know how a group's key prints.  Its type must have an order. */
void
tallies_cover_key(List **tallies, Expr *key, Oid equality)
{
	if (!has_no_lookalikes((Node *) key, equality))
		(void) need_extreme(tallies, TALLY_KEY, key, NULL, exprCollation((Node *) key), false);
}

/* Is this the built-in min() or max()? */
static bool
finds_extreme(const Aggref *aggregate, bool *greatest)
{
	HeapTuple row = SearchSysCache1(AGGFNOID, ObjectIdGetDatum(aggregate->aggfnoid));
	TypeCacheEntry *known;
	Oid order;

	if (!HeapTupleIsValid(row))
		elog(ERROR, "cache lookup failed for aggregate %u", aggregate->aggfnoid);
	order = ((Form_pg_aggregate) GETSTRUCT(row))->aggsortop;
	ReleaseSysCache(row);
	if (aggregate->aggfnoid >= FirstNormalObjectId || !OidIsValid(order))
		return false;

	known = lookup_type_cache(linitial_oid(aggregate->aggargtypes),
							  TYPECACHE_LT_OPR | TYPECACHE_GT_OPR);
	*greatest = order == known->gt_opr;
	return *greatest || order == known->lt_opr;
}

static Total *
make_total(Aggref *aggregate, Formula formula, const Tally *tally)
{
	Total *total = palloc(sizeof(Total));

	*total = (Total){aggregate, formula, tally};
	return total;
}

/* Add the tallies that an aggregate is derived from.  NULL, with a reason, if there are none. */
Total *
tallies_cover_aggregate(List **tallies, Aggref *aggregate, const char **refusal)
{
	Oid function = aggregate->aggfnoid;
	const Arithmetic *arithmetic = arithmetic_of(function);
	Expr *value = aggregate->args != NIL ? linitial_node(TargetEntry, aggregate->args)->expr : NULL;
	Expr *filter = aggregate->aggfilter;
	bool greatest;

	if (aggregate->aggkind == AGGKIND_NORMAL &&
		(aggregate->aggdistinct != NIL || aggregate->aggorder != NIL))
		*refusal = psprintf("%s() has DISTINCT or ORDER BY", get_func_name(function));
	else if (function == F_COUNT_ || function == F_COUNT_ANY)
		return make_total(aggregate, FORMULA_SAME, need_count(tallies, value, filter));
	else if (arithmetic != NULL)
		return make_total(aggregate, function == arithmetic->sum ? FORMULA_SAME : FORMULA_AVERAGE,
						  need_sum(tallies, arithmetic, value, filter));
	else if (function == F_BOOL_AND || function == F_EVERY || function == F_BOOL_OR)
		return make_total(aggregate, function == F_BOOL_OR ? FORMULA_ANY_TRUE : FORMULA_ALL_TRUE,
						  need_sum(tallies, arithmetic_of(F_SUM_INT4),
								   make_call(F_INT4_BOOL, INT4OID, value), filter));
	else if (finds_extreme(aggregate, &greatest))
		return make_total(
			aggregate, FORMULA_EXTREME,
			need_extreme(tallies, TALLY_EXTREME, value, filter, aggregate->inputcollid, greatest));
	else if (function == F_SUM_FLOAT4 || function == F_SUM_FLOAT8 || function == F_AVG_FLOAT4 ||
			 function == F_AVG_FLOAT8)
		*refusal = "a sum of floating-point numbers depends on their order";
	else
		*refusal = psprintf("%s() needs all of a group's rows", get_func_name(function));
	return NULL;
}

static inline bool
keeps_extreme(const Tally *tally)
{
	return tally->ranking != NULL;
}

/* Get a group ready for tallies_apply().  A new one comes with nothing but nulls. */
void
tallies_open(const List *tallies, TallyValues group)
{
	for (int i = 0; i < list_length(tallies); i++)
	{
		const Tally *tally = list_nth(tallies, i);

		if (keeps_extreme(tally) && !group.nulls[i])
			group.values[i] = PointerGetDatum(DatumGetExtremeCopy(group.values[i]));
		else if (tally->kind == TALLY_COUNT && group.nulls[i])
		{
			group.values[i] = Int64GetDatum(0);
			group.nulls[i] = false;
		}
	}
}

static bool
is_finite(const Tally *sum, Datum value)
{
	Numeric number = sum->arithmetic->type == NUMERICOID ? DatumGetNumeric(value) : NULL;

	/* To take an infinite interval from a sum raises an error, which does as well. */
	return number == NULL || (!numeric_is_nan(number) && !numeric_is_inf(number));
}

static bool
apply_to_sum(const Tally *tally, Datum *sum, bool *isnull, Datum term, int sign)
{
	Oid type = tally->arithmetic->type;

	if (sign < 0 && !is_finite(tally, term))
		return false;
	if (!*isnull)
		*sum = DirectFunctionCall2(sign > 0 ? tally->arithmetic->plus : tally->arithmetic->minus,
								   *sum, term);
	else
		*sum = datumCopy(term, get_typbyval(type), get_typlen(type));
	*isnull = false;
	return true;
}

static bool
apply_to_extreme(const Tally *tally, Datum *value, bool *isnull, Datum input, int sign)
{
	Extreme *extreme = *isnull ? NULL : (Extreme *) DatumGetPointer(*value);
	bool lookalike;

	extreme = (sign > 0 ? extreme_add : extreme_remove)(extreme, tally->ranking, input, &lookalike);
	*value = PointerGetDatum(extreme);
	*isnull = extreme == NULL;
	return !lookalike;
}

/*
 * Take a row into a group (sign 1) or out of it (-1).  All that come must be
 * taken in before any is taken out.  False if that leaves a tally unknown; the
 * group's number of rows stays right even so.
 */
bool
tallies_apply(const List *tallies, TallyValues group, TallyValues inputs, int sign)
{
	bool known = true;

	for (int i = 0; i < list_length(tallies); i++)
	{
		const Tally *tally = list_nth(tallies, i);
		Datum *value = &group.values[i];

		if (inputs.nulls[i])
			continue;
		if (sign < 0 &&
			(group.nulls[i] || (tally->kind == TALLY_COUNT && DatumGetInt64(*value) == 0)))
			elog(ERROR, "a group lost a row that it did not have");

		if (tally->kind == TALLY_COUNT)
			*value = Int64GetDatum(DatumGetInt64(*value) + sign);
		else if (tally->kind == TALLY_SUM)
			known &= apply_to_sum(tally, value, &group.nulls[i], inputs.values[i], sign);
		else
			known &= apply_to_extreme(tally, value, &group.nulls[i], inputs.values[i], sign);
	}
	return known;
}

/* The number of a sum's terms.  It may leave out those that are not finite. */
static int64
count_terms(const Tally *sum, TallyValues group)
{
	int i = sum->counter->position;

	if (!keeps_extreme(sum->counter))
		return DatumGetInt64(group.values[i]);
	return group.nulls[i] ? 0 : DatumGetExtremeCopy(group.values[i])->count;
}

/* Finish with a group that rows were applied to.  False if a tally is unknown. */
bool
tallies_close(const List *tallies, TallyValues group)
{
	for (int i = 0; i < list_length(tallies); i++)
	{
		const Tally *tally = list_nth(tallies, i);

		if (group.nulls[i])
			continue;
		if (tally->kind == TALLY_SUM)
			group.nulls[i] = count_terms(tally, group) == 0 && is_finite(tally, group.values[i]);
		else if (keeps_extreme(tally))
		{
			const Extreme *extreme = (const Extreme *) DatumGetPointer(group.values[i]);

			if (extreme->ties < (tally->kind == TALLY_KEY ? extreme->count : 1))
				return false;
		}
	}
	return true;
}

/* By the same division as avg(), since that decides the scale. */
static Datum
average(const Tally *tally, Datum sum, int64 count)
{
	if (!is_finite(tally, sum))
		return sum;
	if (tally->arithmetic->type == INTERVALOID)
		return DirectFunctionCall2(interval_div, sum, Float8GetDatum((double) count));
	if (tally->arithmetic->type == INT8OID)
		sum = NumericGetDatum(int64_to_numeric(DatumGetInt64(sum)));
	return DirectFunctionCall2(numeric_div, sum, NumericGetDatum(int64_to_numeric(count)));
}

/* What the aggregate returns for a group. */
Datum
total_value(const Total *total, TallyValues group, bool *isnull)
{
	const Tally *tally = total->tally;
	Datum value = group.values[tally->position];

	*isnull = group.nulls[tally->position];
	if (*isnull)
		return (Datum) 0;

	switch (total->formula)
	{
		case FORMULA_AVERAGE:
			return average(tally, value, count_terms(tally, group));
		case FORMULA_ALL_TRUE:
			return BoolGetDatum(DatumGetInt64(value) == count_terms(tally, group));
		case FORMULA_ANY_TRUE:
			return BoolGetDatum(DatumGetInt64(value) > 0);
		case FORMULA_EXTREME:
			return extreme_value(DatumGetExtremeCopy(value), tally->ranking);
		default:
			return value;
	}
}
