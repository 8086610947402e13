/*
 * monitor.c
 *	  What memo_statements is made of.
 */
#include "postgres.h"

#include "catalog/pg_authid.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "api/statement/shapes.h"
#include "base/schema.h"
#include "track/read/record.h"

#define HIDDEN_TEXT "<insufficient privilege>"

static const char *
state_name(const Shape *shape)
{
	static const char *const names[] = {
		[SHAPE_OBSERVED] = "observed", [SHAPE_CACHED] = "cached", [SHAPE_DECLINED] = "declined"};

	return shape->refused ? "uncacheable" : names[shape->account.state];
}

static void
put_shape(ReturnSetInfo *result, Shape *shape, bool sees_all)
{
	Interval saved = {.time = shape_time_saved(shape)};
	int64 hits = shape_hits(shape);
	int64 misses = (int64) pg_atomic_read_u64(&shape->misses);
	int64 bypasses = (int64) pg_atomic_read_u64(&shape->bypasses);
	bool is_visible;
	Shape copy;

	SpinLockAcquire(&shape->lock);
	memcpy(&copy, shape, sizeof(Shape));
	SpinLockRelease(&shape->lock);
	if (copy.id == 0 || copy.epoch != schema_get()->epoch)
		return;

	/* A reason names what the statement uses. */
	is_visible = sees_all || copy.role == GetUserId();
	tuplestore_putvalues(
		result->setResult, result->setDesc,
		(Datum[]){CStringGetTextDatum(is_visible ? copy.text : HIDDEN_TEXT),
				  CStringGetTextDatum(state_name(&copy)), CStringGetTextDatum(copy.reason),
				  Int64GetDatum(hits + misses + bypasses), Int64GetDatum(hits),
				  Int64GetDatum(misses), Int64GetDatum(bypasses), IntervalPGetDatum(&saved),
				  ObjectIdGetDatum(copy.role), CStringGetTextDatum(shape_name(&copy))},
		(bool[10]){[2] = !is_visible || copy.reason[0] == '\0', [9] = !is_visible});
}

PG_FUNCTION_INFO_V1(ashmemo_statements);
Datum
ashmemo_statements(PG_FUNCTION_ARGS)
{
	bool sees_all = has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS);
	List *shapes = shapes_list();
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	if (recording != NULL)
		record_unwatchable(recording, "it reads ashmemo's statistics");
	foreach (cell, shapes)
		put_shape((ReturnSetInfo *) fcinfo->resultinfo, lfirst(cell), sees_all);
	return (Datum) 0;
}

PG_FUNCTION_INFO_V1(ashmemo_reset_statements);
Datum
ashmemo_reset_statements(PG_FUNCTION_ARGS)
{
	List *shapes = shapes_list();
	ListCell *cell;

	foreach (cell, shapes)
		shape_forget(lfirst(cell));
	PG_RETURN_VOID();
}
