/*
 * flush.h
 *	  Writing entries and touches behind, from shared memory to the table.
 */
#ifndef ASHMEMO_FLUSH_H
#define ASHMEMO_FLUSH_H

extern void flush_pending(bool every_touch);

extern PGDLLEXPORT int64 ashmemo_task_store(const void *request, Size size);

#endif
