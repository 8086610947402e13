/*
 * execution.h
 *	  What we know of a plan that runs during a recording.
 *
 * A result stays the same if each scan that ran would return the same rows, as
 * far as they were needed.  scans.c finds what each scan could return; joins.c and
 * bounds.c find which of those rows could not have been needed.
 */
#ifndef ASHMEMO_EXECUTION_H
#define ASHMEMO_EXECUTION_H

#include "lib/ilist.h"
#include "nodes/execnodes.h"

#include "track/read/collector.h"

/* Where in a plan a node stands. */
typedef struct Place
{
	bool runs_once; /* and forward */
	bool is_marked; /* a merge join may take it back to an earlier row */
	bool in_workers;
} Place;

typedef struct Tap Tap;

/* A column of a scan, or an expression, and the values that it must have to be of use. */
typedef struct Narrowing
{
	Collector *collector;
	AttrNumber column;
	Node *hash; /* of the expression */
	ConditionSettings settings;
} Narrowing;

typedef struct ObservedScan
{
	ScanState *state;
	TableRead read; /* its conditions and sets are filled in at the end */
	List *clauses;	/* of Clause, in scans.c */
	bool is_bound;
	List *parameters; /* of TrackedParameter, likewise */
	struct Clause *varying_key;
	List *narrowings;
	List *bounds; /* of expressions */
} ObservedScan;

/* One for each node.  Where something has to be seen as it runs, its function is replaced. */
struct Tap
{
	PlanState *node;
	Place place;
	ExecProcNodeMtd run; /* the node's own function, once replaced */
	bool visited;
	bool ran;
	bool ended;
	bool gives_no_bound;
	ObservedScan *scan;
	List *collectors;
	Collector *subquery_values; /* among those, at the root of a hashed subquery */
};

/* It lives in the executor's memory. */
typedef struct Execution
{
	dlist_node link;
	MemoryContextCallback unlink;
	EState *estate;
	uint64 recording_id;
	bool exhaustive;
	bool finished;
	int8 hides_rows; /* 1 or -1, once execution_hides_rows() has looked */
	const struct EventStream *stream;
	ExprContext *context;
	Bitmapset *constants; /* the parameters that this process sets once, from a subquery */
	List *taps;			  /* by plan_node_id */
	List *open_reads;	  /* in the recording: what stands for the scans until they are finished */
} Execution;

extern Execution *execution_create(EState *estate);
extern Execution *execution_find(const EState *estate);
extern int execution_depth(const Execution *execution);
extern bool execution_hides_rows(Execution *execution);
extern Tap *tap_of(Execution *execution, PlanState *node);
extern void tap_install(Tap *tap, ExecProcNodeMtd function);

extern Node *scan_expression(const ScanState *scan, Node *expression);
extern void gather_columns(const Node *node, int varno, Bitmapset **columns);
extern AttrNumber plain_column(Node *expression);
extern List *of_input(const List *expressions, int varno);

/* Gets a scan, and the first of the expressions in terms of its table. */
typedef void (*Arrival)(ObservedScan *scan, List *expressions, void *arg);

extern void push_down(Execution *execution, PlanState *node, List *expressions, Oid equality,
					  Arrival arrive, void *arg);

#endif
