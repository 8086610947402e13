/*
 * view_commands.h
 *	  memo_explain_view, and memo_warm of a view.
 */
#ifndef ASHMEMO_VIEW_COMMANDS_H
#define ASHMEMO_VIEW_COMMANDS_H

extern void view_warm(Oid view);

#endif
