/*
 * kept.h
 *	  Keeping a survey until something that it read changes.
 */
#ifndef ASHMEMO_KEPT_H
#define ASHMEMO_KEPT_H

#include "track/catalog/findings.h"
#include "track/catalog/scope.h"

extern void kept_init(void);
extern const Survey *kept_find(const Scope *scope, Root root);
extern const Survey *kept_add(const Scope *scope, Root root, Survey *survey);

#endif
