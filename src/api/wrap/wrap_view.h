/*
 * wrap_view.h
 *	  Putting a view behind the cache, and back, in place.
 */
#ifndef ASHMEMO_WRAP_VIEW_H
#define ASHMEMO_WRAP_VIEW_H

#include "nodes/pg_list.h"

extern void wrap_view_init(void);
extern List *wrapped_views(void);
extern bool view_is_wrapped(Oid view);
extern void view_wrap(Oid view);
extern void view_unwrap(Oid view);

#endif
