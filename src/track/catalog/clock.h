/*
 * clock.h
 *	  Telling where code reads the clock just for the date.
 */
#ifndef ASHMEMO_CLOCK_H
#define ASHMEMO_CLOCK_H

#include "nodes/nodes.h"

extern const char *date_read_by_node(Node *node);
extern const char *date_read_by_word(const char *text, const char *word);
extern const char *date_read_by_literal(const char *text, const char *word);
extern bool is_literal_now(const char *text, const char *word);

#endif
