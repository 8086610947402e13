/*
 * access.c
 *	  What a hit owes for the tables that the computation opened: locks and an audit.
 *
 * Without ACCESS SHARE, a TRUNCATE could change the answer inside a snapshot.  The
 * rights are known to be what they were, from the entry's fingerprint, but an
 * extension that audits reads has to hear of this one too.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/xact.h"
#include "catalog/pg_authid.h"
#include "executor/executor.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "base/compat.h"
#include "track/read/access.h"

/* The accesses that were locked last.  Their locks last as long as that subtransaction at least. */
static struct
{
	uint64 id;
	LocalTransactionId transaction;
	SubTransactionId subtransaction;
} locked;

uint64
access_columns(const Bitmapset *selected)
{
	uint64 columns = 0;

	for (int member = -1; (member = bms_next_member(selected, member)) >= 0;)
	{
		int column = member + FirstLowInvalidHeapAttributeNumber;

		if (column >= 0)
			columns |= (uint64) 1 << (column < 64 ? column : 0);
	}
	return columns;
}

/* The id is any number that differs between different lists of tables. */
bool
accesses_are_locked(uint64 id)
{
	return locked.id == id && locked.transaction == MyLocalTransactionId &&
		   locked.subtransaction == GetCurrentSubTransactionId();
}

/* Lock the tables until the transaction ends.  Without wait, false if one is not free. */
bool
accesses_lock(const TableAccess *accesses, int count, uint64 id, bool wait)
{
	for (int i = 0; i < count; i++)
	{
		if (wait)
			LockRelationOid(accesses[i].relation, AccessShareLock);
		else if (!ConditionalLockRelationOid(accesses[i].relation, AccessShareLock))
			return false;
	}
	locked.id = id;
	locked.transaction = MyLocalTransactionId;
	locked.subtransaction = GetCurrentSubTransactionId();
	return true;
}

/* The computation may have read the table with a view's or a function's owner's rights. */
static void
add_table(PlannedStmt *plan, const TableAccess *access)
{
	RangeTblEntry *table = makeNode(RangeTblEntry);
	RTEPermissionInfo *rights;

	table->rtekind = RTE_RELATION;
	table->relid = access->relation;
	table->relkind = get_rel_relkind(access->relation);
	table->rellockmode = AccessShareLock;
	table->eref = makeNode(Alias);
	table->eref->aliasname = get_rel_name(access->relation);
	plan->rtable = lappend(plan->rtable, table);

	rights = add_permission_info(plan, table);
	rights->requiredPerms = ACL_SELECT;
	rights->checkAsUser = BOOTSTRAP_SUPERUSERID;
	for (int column = 0; column < 64; column++)
		if ((access->columns >> column & 1) != 0)
			rights->selectedCols =
				bms_add_member(rights->selectedCols, column - FirstLowInvalidHeapAttributeNumber);
}

/* Start and end an empty query on the tables, but for those that the caller's own plan lists. */
void
accesses_audit(const TableAccess *accesses, int count, const List *audited)
{
	PlannedStmt *plan = makeNode(PlannedStmt);
	QueryDesc *query;

	for (int i = 0; i < count; i++)
		if (accesses[i].is_checked && !list_member_oid(audited, accesses[i].relation))
			add_table(plan, &accesses[i]);
	if (plan->rtable == NIL)
		return;

	plan->commandType = CMD_SELECT;
	plan->planTree = (Plan *) makeNode(Result);
	plan->stmt_location = -1;
	query = CreateQueryDesc(plan, "/* read from ashmemo's cache */", GetActiveSnapshot(),
							InvalidSnapshot, None_Receiver, NULL, NULL, 0);
	ExecutorStart(query, 0);
	ExecutorFinish(query);
	ExecutorEnd(query);
	FreeQueryDesc(query);
}
