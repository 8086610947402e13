/*
 * uninstall.c
 *	  Seeing to it that dropping the extension costs nobody a function or a view.
 *
 * Before a command that would drop it, everything is unwrapped.  If anything of
 * the user's would still go along, the command is refused, CASCADE or not.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"

#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "api/common/label.h"
#include "api/wrap/delegate.h"
#include "api/statement/enable.h"
#include "api/wrap/uninstall.h"
#include "api/wrap/wrap.h"
#include "api/wrap/wrap_view.h"
#include "base/schema.h"
#include "base/sql.h"
#include "cache/memory.h"
#include "cache/row.h"

static Oid
namespace_owner(Oid namespace)
{
	return GetSysCacheOid1(NAMESPACEOID, Anum_pg_namespace_nspowner, ObjectIdGetDatum(namespace));
}

static bool
drops_owned_by(const DropOwnedStmt *statement, Oid owner)
{
	ListCell *cell;

	foreach (cell, statement->roles)
		if (get_rolespec_oid(lfirst(cell), true) == owner)
			return has_privs_of_role(GetUserId(), owner);
	return false;
}

/* Would the statement drop the extension?  *schemas gets those that it drops by name. */
static bool
drops_extension(Node *statement, List **schemas)
{
	const Schema *schema = schema_get();
	Oid schema_owner = namespace_owner(schema->api_namespace);
	DropStmt *drop = (DropStmt *) statement;
	List *names = NIL;
	ListCell *cell;

	if (IsA(statement, DropOwnedStmt))
		return drops_owned_by((DropOwnedStmt *) statement, schema->owner) ||
			   (((DropOwnedStmt *) statement)->behavior == DROP_CASCADE &&
				drops_owned_by((DropOwnedStmt *) statement, schema_owner));
	if (!IsA(statement, DropStmt) ||
		(drop->removeType != OBJECT_EXTENSION && drop->removeType != OBJECT_SCHEMA))
		return false;

	foreach (cell, drop->objects)
		names = lappend(names, strVal(lfirst(cell)));
	if (drop->removeType == OBJECT_EXTENSION)
		return strings_contain(names, ASHMEMO_NAME) &&
			   has_privs_of_role(GetUserId(), schema->owner);

	*schemas = names;
	return drop->behavior == DROP_CASCADE &&
		   strings_contain(names, get_namespace_name(schema->api_namespace)) &&
		   has_privs_of_role(GetUserId(), schema_owner);
}

static void
unwrap_everything(void)
{
	SqlRows objects = sql_run(
		"SELECT classoid, objoid FROM pg_seclabel WHERE provider = 'ashmemo' AND NOT label::jsonb ? 'fold' "
		"UNION SELECT p.tableoid, p.oid FROM pg_proc AS p JOIN pg_language AS l ON l.oid = p.prolang "
		"WHERE l.lanplcallfoid IN ('ashmemo.handler'::regproc, to_regproc('ashmemo.handler_added'))",
		0, NULL);
	List *views = wrapped_views();
	SqlRows commands;
	ListCell *cell;

	/* A restore may have left out their labels. */
	foreach (cell, views)
		view_unwrap(lfirst_oid(cell));
	for (int64 i = 0; i < objects.count; i++)
		object_unwrap(address_in_row(&objects, i));

	drop_orphaned_delegates(InvalidOid);

	/* What 0.1 added outside the extension, for functions in other languages. */
	commands =
		sql_run("SELECT format('DROP LANGUAGE %I', lanname) FROM pg_language "
				"WHERE lanplcallfoid = to_regproc('ashmemo.handler_added') "
				"UNION ALL SELECT 'DROP FUNCTION ashmemo.handler_added, ashmemo.validator_added' "
				"WHERE to_regproc('ashmemo.handler_added') IS NOT NULL ORDER BY 1 DESC",
				0, NULL);
	for (int64 i = 0; i < commands.count; i++)
		sql_run(TextDatumGetCString(sql_value(&commands, i, 1, NULL)), 0, NULL);
}

/* Functions and views that use our objects by name, outside the schemas that go anyway. */
static void
refuse_if_needed(const List *schemas)
{
	SqlRows users = sql_run(
		"WITH member AS (SELECT classid, objid FROM pg_depend WHERE refobjid = $1 AND deptype = 'e'), "
		"dependent AS ("
		"    SELECT CASE WHEN r.oid IS NULL THEN d.classid ELSE 'pg_class'::regclass END AS classid, "
		"           coalesce(r.ev_class, d.objid) AS objid "
		"    FROM member AS m JOIN pg_depend AS d ON (d.refclassid, d.refobjid) = (m.classid, m.objid) "
		"    LEFT JOIN pg_rewrite AS r ON (r.tableoid, r.oid) = (d.classid, d.objid) "
		"    WHERE d.deptype = 'n' AND d.classid IN ('pg_proc'::regclass, 'pg_rewrite'::regclass) "
		"    EXCEPT SELECT * FROM member) "
		"SELECT string_agg(o.type || ' ' || o.identity, ', ' ORDER BY o.identity) "
		"FROM dependent, pg_identify_object(classid, objid, 0) AS o "
		"WHERE o.schema <> ALL (SELECT quote_ident(unnest($2))) HAVING count(*) > 0",
		SQL_ARGUMENTS(sql_datum(OIDOID, ObjectIdGetDatum(schema_get()->extension)),
					  sql_datum(TEXTARRAYOID, strings_to_array(schemas))));

	if (users.count > 0)
		ereport(ERROR, (errcode(ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST),
						errmsg("cannot drop extension ashmemo because functions or views use it"),
						errdetail("They would be lost: %s.",
								  TextDatumGetCString(sql_value(&users, 0, 1, NULL))),
						errhint("Rewrite or drop them first. memo_unwrap() drops a fold.")));
}

void
prepare_for_drop(Node *statement)
{
	List *schemas = NIL;
	RoleSwitch saved;

	if (!drops_extension(statement, &schemas))
		return;

	saved = role_switch_begin(schema_get()->owner);
	unwrap_everything();
	statements_disable();
	role_switch_end(saved);
	refuse_if_needed(schemas);
	memory_drop_database(MyDatabaseId);
}
