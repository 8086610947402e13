/*
 * shapes.h
 *	  A row in shared memory for each shape of statement that a role runs.
 */
#ifndef ASHMEMO_SHAPES_H
#define ASHMEMO_SHAPES_H

#include "datatype/timestamp.h"

#include "cache/stats.h"

#define SHAPE_STRIPES 4
#define SHAPE_TABLES 12
#define SHAPE_TEXT_SIZE 1400

typedef enum ShapeState
{
	SHAPE_OBSERVED, /* it runs plainly, and is timed */
	SHAPE_CACHED,
	SHAPE_DECLINED /* it runs plainly, until retry_at */
} ShapeState;

/* What the mode "auto" knows of a shape.  See accounts.c.  Amounts are in microseconds. */
typedef struct Account
{
	ShapeState state;
	bool asked;		  /* its last caller wanted it cached, whether or not that pays */
	bool has_entries; /* and perhaps watches, that remain when it is let go */
	bool has_stored;  /* in this state, so its misses no longer wait for watches */
	uint8 failures;	  /* how often in a row it was let go */
	uint32 runs;	  /* since it was last hit, or observation began */
	uint32 repeats;	  /* of those observed */
	TimestampTz since;
	TimestampTz retry_at;
	int64 cost;		  /* of a plain run, typically */
	int64 balance;	  /* what is left of its credit */
	int64 booked;	  /* the part of the time saved that is in the balance */
	int64 reviewed;	  /* the time saved as of the last review */
	double plan_cost; /* the mean of its last custom plans, in the planner's units */
	uint8 plans;	  /* in that mean */
	uint8 table_count;
	Oid tables[SHAPE_TABLES];	 /* that its entries have watched */
	uint64 writes[SHAPE_TABLES]; /* to those, as of the last review */
} Account;

/* The lock guards all that is not atomic, but "id" and the account may be read without it. */
typedef struct Shape
{
	uint64 id; /* 0: the row is free */
	uint64 epoch;
	Oid role;
	slock_t lock;
	Account account;
	HitStripe stripes[SHAPE_STRIPES];
	pg_atomic_uint64 misses;
	pg_atomic_uint64 bypasses;
	uint64 calls_when_aged;
	bool refused;			  /* by its nature, when it last ran */
	char reason[REASON_SIZE]; /* why it last ran without being stored */
	char text[SHAPE_TEXT_SIZE];
} Shape;

extern bool shapes_attach(void);
extern Shape *shape_find(uint64 hash);
extern Shape *shape_find_again(uint64 hash, uint32 *row);
extern Shape *shape_enter(uint64 hash, const char *text);
extern List *shapes_list(void);
extern void shape_set_reason(Shape *shape, const char *reason, bool refused);
extern int64 shape_hits(Shape *shape);
extern int64 shape_time_saved(Shape *shape);
extern void shape_forget(Shape *shape);
extern char *shape_name(const Shape *shape);
extern bool key_was_seen(uint64 hash);

#endif
