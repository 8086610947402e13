/*
 * extreme.c
 *	  The least or greatest of some values, and how many of them are that one.
 *
 * With that number, min() and max() outlast the loss of all but the last of the
 * rows that have the extreme.  A "lookalike" is a value that equals the extreme
 * but has another image, as 1.00 does for 1.0.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "fmgr.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/typcache.h"

#include "base/compat.h"
#include "totals/extreme.h"

/* By the type's default order.  The ranking lives in the current memory context. */
Ranking *
ranking_create(Oid type, Oid collation, bool greatest)
{
	TypeCacheEntry *known = lookup_type_cache(type, TYPECACHE_LT_OPR | TYPECACHE_GT_OPR);
	Ranking *ranking = palloc(sizeof(Ranking));

	if (!OidIsValid(known->lt_opr) || !OidIsValid(known->gt_opr))
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_FUNCTION),
						errmsg("could not identify an ordering operator for type %s",
							   format_type_be(type))));

	*ranking = (Ranking){type, known->typlen, known->typbyval, greatest,
						 .order = {.ssup_cxt = CurrentMemoryContext, .ssup_collation = collation}};
	PrepareSortSupportFromOrderingOp(greatest ? known->gt_opr : known->lt_opr, &ranking->order);
	return ranking;
}

/* A value that is passed by reference points into the extreme. */
Datum
extreme_value(const Extreme *extreme, const Ranking *ranking)
{
	return ranking->by_value ? extreme->value[0] : PointerGetDatum(extreme->value);
}

/* Make a value the extreme: in place if the size is the same, else in new memory. */
static Extreme *
replace_value(Extreme *extreme, const Ranking *ranking, Datum value)
{
	Size size;

	if (ranking->length == -1)
		value = PointerGetDatum(PG_DETOAST_DATUM(value));
	size = ranking->by_value ? sizeof(Datum) : datumGetSize(value, false, ranking->length);

	if (extreme == NULL || VARSIZE(extreme) != offsetof(Extreme, value) + size)
	{
		int64 count = extreme != NULL ? extreme->count : 0;

		extreme = palloc0(offsetof(Extreme, value) + size);
		SET_VARSIZE(extreme, offsetof(Extreme, value) + size);
		extreme->type = ranking->type;
		extreme->greatest = ranking->greatest;
		extreme->count = count;
	}
	memcpy(extreme->value, ranking->by_value ? (char *) &value : DatumGetPointer(value), size);
	extreme->ties = 0;
	return extreme;
}

/* Negative if the value is beyond the extreme, and zero if it is equal. */
static inline int
compare(const Extreme *extreme, Ranking *ranking, Datum value, bool *identical)
{
	Datum held = extreme_value(extreme, ranking);
	int order = ApplySortComparator(value, false, held, false, &ranking->order);

	*identical = order == 0 && datum_image_eq(value, held, ranking->by_value, ranking->length);
	return order;
}

/* Take in "count" values, of which "value" is the extreme and has so many ties. */
static inline Extreme *
merge(Extreme *extreme, Ranking *ranking, Datum value, int64 count, int64 ties, bool *lookalike)
{
	bool identical = false;
	int order = extreme != NULL ? compare(extreme, ranking, value, &identical) : -1;

	*lookalike = order == 0 && !identical;

	/* Of two lookalikes, min() and max() keep the later one, but for character(n) the earlier. */
	if (order < 0 || (*lookalike && ranking->type != BPCHAROID))
	{
		extreme = replace_value(extreme, ranking, value);
		identical = true;
	}
	extreme->count += count;
	extreme->ties += identical ? ties : 0;
	return extreme;
}

/* NULL stands for no values.  The extreme is changed in place where it can be. */
Extreme *
extreme_add(Extreme *extreme, Ranking *ranking, Datum value, bool *lookalike)
{
	return merge(extreme, ranking, value, 1, 1, lookalike);
}

/* Take out one of the values.  Once no ties are left, the extreme is no longer known. */
Extreme *
extreme_remove(Extreme *extreme, Ranking *ranking, Datum value, bool *lookalike)
{
	bool identical;
	int order = compare(extreme, ranking, value, &identical);

	*lookalike = order == 0 && !identical;
	extreme->ties -= identical ? 1 : 0;
	return --extreme->count > 0 ? extreme : NULL;
}

static Ranking *
ranking_for_call(FunctionCallInfo fcinfo, Oid type, bool greatest)
{
	MemoryContext context;

	if (!AggCheckCallContext(fcinfo, NULL))
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("this function cannot be called directly")));

	context = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);
	fcinfo->flinfo->fn_extra = ranking_create(type, PG_GET_COLLATION(), greatest);
	MemoryContextSwitchTo(context);
	return fcinfo->flinfo->fn_extra;
}

/* An aggregate's state is aligned, unless it comes from a tuple. */
static inline Extreme *
state_argument(FunctionCallInfo fcinfo, int number)
{
	Datum state = PG_GETARG_DATUM(number);

	if (state != MAXALIGN(state) || VARATT_IS_EXTENDED(DatumGetPointer(state)))
		return DatumGetExtremeCopy(state);
	return (Extreme *) DatumGetPointer(state);
}

PG_FUNCTION_INFO_V1(ashmemo_extreme_step);
Datum
ashmemo_extreme_step(PG_FUNCTION_ARGS)
{
	Ranking *ranking = fcinfo->flinfo->fn_extra;
	Extreme *extreme;
	bool lookalike;

	if (unlikely(ranking == NULL))
		ranking = ranking_for_call(fcinfo, get_fn_expr_argtype(fcinfo->flinfo, 1),
								   !PG_ARGISNULL(2) && PG_GETARG_BOOL(2));

	extreme = PG_ARGISNULL(0) ? NULL : state_argument(fcinfo, 0);
	if (!PG_ARGISNULL(1))
		extreme = extreme_add(extreme, ranking, PG_GETARG_DATUM(1), &lookalike);
	fcinfo->isnull = extreme == NULL;
	PG_RETURN_POINTER(extreme);
}

PG_FUNCTION_INFO_V1(ashmemo_extreme_combine);
Datum
ashmemo_extreme_combine(PG_FUNCTION_ARGS)
{
	Ranking *ranking = fcinfo->flinfo->fn_extra;
	const Extreme *other = state_argument(fcinfo, 1);
	bool lookalike;

	if (ranking == NULL)
		ranking = ranking_for_call(fcinfo, other->type, other->greatest);
	PG_RETURN_POINTER(merge(state_argument(fcinfo, 0), ranking, extreme_value(other, ranking),
							other->count, other->ties, &lookalike));
}
