/*
 * definitions.h
 *	  Reading one catalog object: what in it can change a result, and what it leads to.
 */
#ifndef ASHMEMO_DEFINITIONS_H
#define ASHMEMO_DEFINITIONS_H

#include "track/catalog/reach.h"

extern uint64 definition_read(Surveyor *surveyor, Root root);

#endif
