/*
 * sealed.c
 *	  The type ashmemo.sealed: bytes that only a superuser can read or write through SQL.
 *
 * No grant keeps pg_read_all_data out of a table, row security does not stop
 * BYPASSRLS, and it would fail everyone else's pg_dump.  A type without operators
 * or casts can be read only through its output function, which asks who is there.
 *
 * Others cannot make a value either: they could find out a stored one by
 * comparing the two as record images.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "replication/walsender.h"
#include "utils/builtins.h"

#include "base/compat.h"

/* Nor does a publication carry them, whoever subscribes. */
static Datum
censor(Datum bytes)
{
	return !am_walsender && superuser() ? bytes : CStringGetTextDatum("");
}

PG_FUNCTION_INFO_V1(ashmemo_sealed_in);
Datum
ashmemo_sealed_in(PG_FUNCTION_ARGS)
{
	return censor(DirectFunctionCall1(byteain, PG_GETARG_DATUM(0)));
}

PG_FUNCTION_INFO_V1(ashmemo_sealed_recv);
Datum
ashmemo_sealed_recv(PG_FUNCTION_ARGS)
{
	return censor(DirectFunctionCall1(bytearecv, PG_GETARG_DATUM(0)));
}

PG_FUNCTION_INFO_V1(ashmemo_sealed_out);
Datum
ashmemo_sealed_out(PG_FUNCTION_ARGS)
{
	return DirectFunctionCall1(byteaout, censor(PG_GETARG_DATUM(0)));
}
