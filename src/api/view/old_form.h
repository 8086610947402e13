/*
 * old_form.h
 *	  Views as version 0.1 wrapped them.
 */
#ifndef ASHMEMO_OLD_FORM_H
#define ASHMEMO_OLD_FORM_H

#include "nodes/parsenodes.h"

extern Oid view_rows_function(void);
extern Query *old_form_query(const Query *wrapper);

#endif
