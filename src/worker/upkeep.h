/*
 * upkeep.h
 *	  A worker's visit to a database, and the same jobs at a user's request.
 */
#ifndef ASHMEMO_UPKEEP_H
#define ASHMEMO_UPKEEP_H

#include "base/databases.h"

/*
 * Upkeep for a layer above.  Called outside a transaction: at each visit, and by
 * memo_sweep().  True if a pruning may now find watches to end.
 */
extern bool (*upkeep_hook)(void);

extern bool upkeep_is_due(Database *database, TimestampTz now);
extern void upkeep_flush(void);
extern void upkeep_try_flush(void);

extern PGDLLEXPORT void ashmemo_worker_main(Datum arg);
extern PGDLLEXPORT int64 ashmemo_task_upkeep(const void *request, Size size);

#endif
