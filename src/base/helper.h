/*
 * helper.h
 *	  Having a helper process write on behalf of a transaction that must not.
 */
#ifndef ASHMEMO_HELPER_H
#define ASHMEMO_HELPER_H

#include "catalog/pg_database.h"
#include "postmaster/bgworker.h"

/* The bytes that a request to helper_post() may have.  Its task's name may have 30. */
#define HELPER_POST_LIMIT 96

/*
 * Runs in the helper, outside any transaction, and returns how many things it
 * dealt with.  It is found by name, so it must be exported.
 */
typedef int64 (*HelperTask)(const void *request, Size size);

extern bool helper_run(const char *task, const void *request, Size size, int64 *count);
extern int64 helper_run_in(Oid database, const char *task, const void *request, Size size);
extern bool helper_post(const char *task, const void *request, Size size);

extern bool helper_is_admitted(const FormData_pg_database *database);
extern BackgroundWorkerHandle *helper_start(const char *function, const char *name, Datum arg);
extern void helper_connect(Oid database);
extern void helper_begin(void);
extern void helper_commit(void);

extern PGDLLEXPORT void ashmemo_helper_main(Datum arg);
extern PGDLLEXPORT void ashmemo_posted_helper_main(Datum arg);

#endif
