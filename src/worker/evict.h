/*
 * evict.h
 *	  The size sweep: cutting caches to their limits.
 */
#ifndef ASHMEMO_EVICT_H
#define ASHMEMO_EVICT_H

extern int64 sweep_sizes(bool only_if_suspected);

#endif
