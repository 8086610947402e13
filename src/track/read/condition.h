/*
 * condition.h
 *	  A scan's condition as an entry keeps it, and which conditions are safe to keep.
 */
#ifndef ASHMEMO_CONDITION_H
#define ASHMEMO_CONDITION_H

#include "nodes/primnodes.h"

/* Flat, and stored as it is: the settings, if any, and then the expression. */
typedef struct Condition
{
	uint32 size; /* a multiple of four */
	uint16 settings_size;
	bool is_key; /* a set of values says the same, so it is kept only to be shown */
	char data[FLEXIBLE_ARRAY_MEMBER];
} Condition;

/* The values of the settings that a condition may read, each ending in a zero byte. */
typedef struct ConditionSettings
{
	int size;
	const char *values;
} ConditionSettings;

extern bool function_may_run_users_code(Oid function);
extern bool condition_is_safe(Node *expression, bool *uses_settings);
extern ConditionSettings condition_settings_now(void);
extern bool condition_settings_hold(ConditionSettings settings);
extern void condition_settings_pin(const Condition *condition);
extern Condition *condition_make(const Node *expression, ConditionSettings settings, bool is_key);
extern Node *condition_expression(const Condition *condition);

static inline bool
conditions_equal(const Condition *a, const Condition *b)
{
	return a->size == b->size && memcmp((const char *) a, (const char *) b, a->size) == 0;
}

#endif
