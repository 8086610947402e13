/*
 * foreign.c
 *	  Where a foreign table gets its rows, and as whom.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_foreign_table.h"
#include "catalog/pg_user_mapping.h"
#include "utils/syscache.h"

#include "base/digest.h"
#include "track/catalog/foreign.h"

uint64
read_foreign_table(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	surveyor_reach(surveyor, ROOT_SERVER, ((Form_pg_foreign_table) GETSTRUCT(row))->ftserver);
	return whole_row(surveyor, row, descriptor);
}

/* Which mapping applies depends on the views and functions on the way, so all count. */
uint64
read_server(Surveyor *surveyor, HeapTuple row, TupleDesc descriptor)
{
	Form_pg_foreign_server form = (Form_pg_foreign_server) GETSTRUCT(row);

	return mix(whole_row(surveyor, row, descriptor),
			   read_object(surveyor, FOREIGNDATAWRAPPEROID, form->srvfdw, whole_row)) +
		   read_rows(surveyor, UserMappingRelationId, InvalidOid, Anum_pg_user_mapping_umserver,
					 form->oid, whole_row);
}
