/*
 * ashmemo.c
 *	  Loading the library, at boot or in any session that first needs it.
 */
#include "postgres.h"

#include "fmgr.h"
#include "utils/guc.h"

#include "api/call/lone_call.h"
#include "api/call/rewrite.h"
#include "api/common/label.h"
#include "api/statement/intercept.h"
#include "api/view/view_plan.h"
#include "api/wrap/create_function.h"
#include "api/wrap/wrap_view.h"
#include "base/generation.h"
#include "base/schema.h"
#include "base/settings.h"
#include "base/shared.h"
#include "base/transaction.h"
#include "track/read/hooks.h"
#include "worker/launcher.h"

PG_MODULE_MAGIC;

extern PGDLLEXPORT void _PG_init(void);

void
_PG_init(void)
{
	settings_define();
	shared_init();
	transaction_init();
	generation_init();
	schema_init();

	survey_init();
	hooks_init();

	label_init();
	create_function_init();
	rewrite_init();
	lone_call_init();
	view_plan_init();
	wrap_view_init();
	statements_init(); /* last, so that its hooks see a statement before ours change it */
	launcher_init();
	MarkGUCPrefixReserved(ASHMEMO_NAME);
}
