/*
 * layout.h
 *	  A table's watches, resolved against its columns for the writers.
 */
#ifndef ASHMEMO_LAYOUT_H
#define ASHMEMO_LAYOUT_H

#include "track/hasher.h"
#include "track/log/row_record.h"

/* A table with more keys or streams than this has the rest reported as unknown. */
#define MAX_HASHED_COLUMNS 16

typedef struct KeyColumn
{
	int position; /* among the logged columns */
	ValueHasher hasher;
} KeyColumn;

typedef struct StreamColumn
{
	Watch watch;
	ValueHasher hasher;
} StreamColumn;

typedef struct Layout
{
	Size size;
	bool logs_rows;
	bool logs_versions;	 /* so every UPDATE */
	bool has_other_keys; /* than those below */
	bool unfit;			 /* a write can be reported only as one of every row */
	AttrNumber last_column;
	int key_count;
	int stream_count;
	int column_count;
	KeyColumn keys[MAX_HASHED_COLUMNS];
	StreamColumn streams[MAX_HASHED_COLUMNS];
	LoggedColumn columns[FLEXIBLE_ARRAY_MEMBER];
} Layout;

extern const Layout *layout_of(Oid relation);
extern void layouts_trim(void);

#endif
