/*
 * standbys.c
 *	  Whether the dead rows that upkeep leaves could cancel a standby's queries.
 *
 * Without hot_standby_feedback, replaying the removal of any dead row cancels all
 * older snapshots in its database.  An application that only reads leaves none,
 * so upkeep then puts off the updates that can wait.
 */
#include "postgres.h"

#include "replication/walsender.h"

#include "base/sql.h"
#include "worker/standbys.h"

/* A sender with a database is logical, and one whose client replays nothing feeds an archive. */
bool
standby_lacks_feedback(void)
{
	return max_wal_senders > 0 &&
		   sql_run("SELECT FROM pg_stat_get_wal_senders() AS s, pg_stat_get_activity(s.pid) AS a "
				   "WHERE s.replay_lsn IS NOT NULL AND a.datid IS NULL AND a.backend_xmin IS NULL "
				   "AND NOT EXISTS (SELECT FROM pg_get_replication_slots() "
				   "                WHERE active_pid = s.pid AND xmin IS NOT NULL)",
				   0, NULL)
				   .count > 0;
}
