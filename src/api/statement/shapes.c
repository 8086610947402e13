/*
 * shapes.c
 *	  A row in shared memory for each shape of statement that a role runs.
 *
 * Every statement looks its shape up, so that takes no lock: a shape can be in
 * one of a few rows of a fixed array, and a new one takes the place of the least
 * used of them.  A backend may thus count a run in a row that has just changed
 * hands.  Nothing here bears on whether a hit is right.
 *
 * The same segment remembers the keys that were lately seen, by a part of their
 * hashes.  It is made when the first statement needs it.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "port/pg_bswap.h"
#include "utils/builtins.h"
#include "utils/memutils.h"

#include "api/statement/shapes.h"
#include "base/digest.h"
#include "base/guard.h"
#include "base/schema.h"
#include "base/settings.h"

/* The rows and the keys take these fractions of ashmemo.memory, as it is set at first use. */
#define SHAPES_SHARE 16
#define KEYS_SHARE 64
#define MOST_SHAPES 16384
#define WAYS 8
#define RETRY_MS 1000

typedef struct ShapeTable
{
	uint64 set_count;
	uint64 key_count;
	Shape rows[FLEXIBLE_ARRAY_MEMBER]; /* followed by the keys */
} ShapeTable;

static ShapeTable *table;

static ShapeTable *
create_table(void)
{
	Size memory = (Size) settings.memory_kb * 1024;
	uint64 rows = Min(memory / SHAPES_SHARE / sizeof(Shape), MOST_SHAPES) / WAYS * WAYS;
	uint64 keys = memory / KEYS_SHARE / sizeof(uint32);
	Size size = offsetof(ShapeTable, rows) + rows * sizeof(Shape) + keys * sizeof(uint32);
	dsm_segment *segment = dsm_create(size, 0);
	ShapeTable *created = memset(dsm_segment_address(segment), 0, size);

	created->set_count = rows / WAYS;
	created->key_count = keys;
	for (Shape *shape = created->rows; shape < created->rows + rows; shape++)
	{
		SpinLockInit(&shape->lock);
		pg_atomic_init_u64(&shape->misses, 0);
		pg_atomic_init_u64(&shape->bypasses, 0);
		for (int i = 0; i < SHAPE_STRIPES; i++)
		{
			pg_atomic_init_u64(&shape->stripes[i].hits, 0);
			pg_atomic_init_u64(&shape->stripes[i].saved_us, 0);
		}
	}
	dsm_pin_segment(segment);
	shared->shapes = dsm_segment_handle(segment);
	return created;
}

static void
attach(void *unused)
{
	dsm_segment *segment;

	LWLockAcquire(&anchor->lock, LW_EXCLUSIVE);
	if (shared->shapes == DSM_HANDLE_INVALID)
		table = create_table();
	else if ((segment = dsm_attach(shared->shapes)) != NULL)
		table = dsm_segment_address(segment);
	LWLockRelease(&anchor->lock);
}

/* Make the rows available to this process, if they can be had.  All else here needs that. */
bool
shapes_attach(void)
{
	static TimestampTz tried_at;

	if (likely(table != NULL))
		return true;
	if (!shared_attach() || !TimestampDifferenceExceeds(tried_at, GetCurrentTimestamp(), RETRY_MS))
		return false;
	tried_at = GetCurrentTimestamp();
	(void) guard_shared_memory(attach, NULL);
	return table != NULL;
}

static uint64
id_of(uint64 hash)
{
	return mix(hash ^ schema_get()->epoch, GetUserId()) | 1;
}

static Shape *
set_of(uint64 id)
{
	return &table->rows[(id >> 1) % table->set_count * WAYS];
}

/* The current role's row for an outline's shape, or NULL. */
Shape *
shape_find(uint64 hash)
{
	uint64 id = id_of(hash);
	Shape *set = set_of(id);

	for (int i = 0; i < WAYS; i++)
		if (set[i].id == id)
			return &set[i];
	return NULL;
}

/* The same, for a caller who keeps the row's number.  That starts as 0. */
Shape *
shape_find_again(uint64 hash, uint32 *row)
{
	Shape *shape = table->rows[*row].id == id_of(hash) ? &table->rows[*row] : shape_find(hash);

	if (shape != NULL)
		*row = (uint32) (shape - table->rows);
	return shape;
}

int64
shape_hits(Shape *shape)
{
	uint64 sum = 0;

	for (int i = 0; i < SHAPE_STRIPES; i++)
		sum += pg_atomic_read_u64(&shape->stripes[i].hits);
	return (int64) sum;
}

int64
shape_time_saved(Shape *shape)
{
	uint64 sum = 0;

	for (int i = 0; i < SHAPE_STRIPES; i++)
		sum += pg_atomic_read_u64(&shape->stripes[i].saved_us);
	return (int64) sum;
}

static int64
shape_calls(Shape *shape)
{
	return shape_hits(shape) +
		   (int64) (pg_atomic_read_u64(&shape->misses) + pg_atomic_read_u64(&shape->bypasses));
}

/* The row of a set that will be missed least.  Past calls count for less with each choice. */
static Shape *
choose_victim(Shape *set)
{
	Shape *victim = set;
	int64 least = PG_INT64_MAX;

	for (Shape *shape = set; shape < set + WAYS; shape++)
		if (shape->id == 0)
			return shape;

	for (Shape *shape = set; shape < set + WAYS; shape++)
	{
		int64 recent = Max(shape_calls(shape) - (int64) shape->calls_when_aged, 0);
		int64 worth = shape->account.has_entries ? (recent + 1) * WAYS : recent;

		shape->calls_when_aged += recent / WAYS;
		if (worth < least)
		{
			least = worth;
			victim = shape;
		}
	}
	return victim;
}

static void
zero_counts(Shape *shape)
{
	pg_atomic_write_u64(&shape->misses, 0);
	pg_atomic_write_u64(&shape->bypasses, 0);
	for (int i = 0; i < SHAPE_STRIPES; i++)
	{
		pg_atomic_write_u64(&shape->stripes[i].hits, 0);
		pg_atomic_write_u64(&shape->stripes[i].saved_us, 0);
	}
}

/* Give the current role a row for a shape.  It starts out observed. */
Shape *
shape_enter(uint64 hash, const char *text)
{
	int length = pg_mbcliplen(text, (int) strlen(text), SHAPE_TEXT_SIZE - 1);
	uint64 epoch = schema_get()->epoch;
	uint64 id = id_of(hash);
	Shape *shape;

	LWLockAcquire(&anchor->lock, LW_EXCLUSIVE);
	shape = shape_find(hash);
	if (shape == NULL)
	{
		shape = choose_victim(set_of(id));
		shape->id = 0;
		zero_counts(shape);

		SpinLockAcquire(&shape->lock);
		shape->epoch = epoch;
		shape->role = GetUserId();
		shape->account = (Account){SHAPE_OBSERVED};
		shape->calls_when_aged = 0;
		shape->refused = false;
		shape->reason[0] = '\0';
		memcpy(shape->text, text, length);
		shape->text[length] = '\0';
		shape->id = id;
		SpinLockRelease(&shape->lock);
	}
	LWLockRelease(&anchor->lock);
	return shape;
}

void
shape_forget(Shape *shape)
{
	shape->id = 0;
}

/* This installation's rows.  Asking for them does not make the segment. */
List *
shapes_list(void)
{
	uint64 epoch = schema_get()->epoch;
	List *list = NIL;

	if (!shared_attach() || shared->shapes == DSM_HANDLE_INVALID || !shapes_attach())
		return NIL;
	for (uint64 i = 0; i < table->set_count * WAYS; i++)
		if (table->rows[i].id != 0 && table->rows[i].epoch == epoch)
			list = lappend(list, &table->rows[i]);
	return list;
}

/* Say why the shape's statements are not being stored, or with NULL that they are. */
void
shape_set_reason(Shape *shape, const char *reason, bool refused)
{
	int length;

	if (shape->refused == refused &&
		(reason == NULL ? shape->reason[0] == '\0'
						: strncmp(shape->reason, reason, REASON_SIZE - 1) == 0))
		return;

	if (reason == NULL)
		reason = "";
	length = pg_mbcliplen(reason, (int) strlen(reason), REASON_SIZE - 1);
	SpinLockAcquire(&shape->lock);
	shape->refused = refused;
	memcpy(shape->reason, reason, length);
	shape->reason[length] = '\0';
	SpinLockRelease(&shape->lock);
}

/* Was a key with this hash lately seen?  It has been from now on. */
bool
key_was_seen(uint64 hash)
{
	uint32 *keys = (uint32 *) (table->rows + table->set_count * WAYS);
	uint32 *place = &keys[(uint32) hash % table->key_count];
	uint32 print = (uint32) (hash >> 32);

	if (*place == print)
		return true;
	*place = print;
	return false;
}

/* What a shape is called in memo_statements, and as the resource of its entries. */
char *
shape_name(const Shape *shape)
{
	uint64 id = pg_hton64(shape->id);
	char *name = palloc0(2 * sizeof(id) + 1);

	(void) hex_encode((const char *) &id, sizeof(id), name);
	return name;
}
