/*
 * survey.h
 *	  Everything in the catalog that a root leads to, as one digest.
 */
#ifndef ASHMEMO_SURVEY_H
#define ASHMEMO_SURVEY_H

#include "track/catalog/findings.h"
#include "track/catalog/scope.h"

extern void survey_init(void);

extern const Survey *survey_root(const Scope *scope, Root root);
extern const Survey *survey_text(const Scope *scope, const char *text);
extern bool survey_covers(const Survey *survey, Root root);

#endif
