/*
 * sql.h
 *	  Running our own SQL, and other code, under rights and settings of our choosing.
 */
#ifndef ASHMEMO_SQL_H
#define ASHMEMO_SQL_H

#include "executor/spi.h"

typedef struct SqlArgument
{
	Oid type;
	Datum value;
	bool isnull;
} SqlArgument;

/* What to put back after acting as another role. */
typedef struct RoleSwitch
{
	Oid user;
	int security_context;
	int settings_level;
} RoleSwitch;

/* A query's result, in the caller's memory. */
typedef struct SqlRows
{
	int64 count;
	TupleDesc descriptor;
	HeapTuple *rows;
} SqlRows;

extern RoleSwitch role_switch_begin(Oid role);
extern void role_switch_end(RoleSwitch saved);
extern void pin_setting(const char *name, const char *value);
extern int settings_make_portable(void);
extern void settings_restore(int level);

extern SqlRows sql_run(const char *query, int count, const SqlArgument *arguments);
extern Datum sql_value(const SqlRows *rows, int64 row, int column, bool *isnull);
extern SqlArgument sql_text(const char *string);
extern void sql_run_as_caller(const char *statement);

extern char *required_text(FunctionCallInfo fcinfo, int n, const char *name);
extern char *optional_text(FunctionCallInfo fcinfo, int n);

#define SQL_ARGUMENTS(...)                                                                         \
	(int) (sizeof((SqlArgument[]){__VA_ARGS__}) / sizeof(SqlArgument)), (SqlArgument[])            \
	{                                                                                              \
		__VA_ARGS__                                                                                \
	}
#define sql_datum(type, value) ((SqlArgument){(type), (value), false})

#endif
