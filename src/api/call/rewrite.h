/*
 * rewrite.h
 *	  Turning memo_call(f(args)) into a call that gets f and args apart.
 */
#ifndef ASHMEMO_REWRITE_H
#define ASHMEMO_REWRITE_H

/*
 * A rewritten call has these arguments: the function, a null of its result
 * type, its arguments, the key if REWRITE_NAMED, the options if REWRITE_OPTIONS,
 * and then max_staleness if REWRITE_STALENESS.
 *
 * The first is a constant whose typmod holds the flags.  SQL cannot give a
 * regprocedure a typmod, so nobody can forge a call with mismatched types.
 */
#define REWRITE_FIRST_ARGUMENT 2

typedef enum RewriteFlag
{
	REWRITE_NAMED = 1 << 0,
	REWRITE_EXPLAIN = 1 << 1,
	REWRITE_OPTIONS = 1 << 2,
	REWRITE_VARIADIC = 1 << 3,
	REWRITE_STALENESS = 1 << 4
} RewriteFlag;

extern void rewrite_init(void);

#endif
