/*
 * reach.c
 *	  The objects and names that a survey under way has come to.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_proc.h"
#include "foreign/foreign.h"
#include "utils/catcache.h"
#include "utils/syscache.h"

#include "track/catalog/reach.h"

/* Have an object read, unless this survey has come to it before. */
void
surveyor_reach_root(Surveyor *surveyor, Root root)
{
	uint64 id = root_id(root);
	bool seen;

	(void) hash_search(surveyor->seen_roots, &id, HASH_ENTER, &seen);
	if (!seen)
		surveyor->queue =
			lappend(surveyor->queue, memcpy(palloc(sizeof(Root)), &root, sizeof(Root)));
}

void
surveyor_reach(Surveyor *surveyor, RootKind kind, Oid oid)
{
	surveyor_reach_root(surveyor, root_of(kind, oid));
}

/* Have the survey go out of date with this invalidation message. */
void
surveyor_add_source(Surveyor *surveyor, int cache, uint32 id)
{
	keyset_add(&surveyor->survey.sources, source_of(cache, id), CurrentMemoryContext);
}

/* The OID of the object with this name, or InvalidOid.  It is the first column of its catalog. */
static Oid
look_up(Surveyor *surveyor, int cache, const char *name, Oid namespace)
{
	Datum keys[] = {CStringGetDatum(name), ObjectIdGetDatum(namespace)};

	surveyor_add_source(surveyor, cache, GetSysCacheHashValue2(cache, keys[0], keys[1]));
	return GetSysCacheOid2(cache, 1, keys[0], keys[1]);
}

/* Reach whatever a name means in one namespace. */
static void
resolve(Surveyor *surveyor, const char *word, Oid namespace)
{
	Oid relation = look_up(surveyor, RELNAMENSP, word, namespace);
	Oid type = look_up(surveyor, TYPENAMENSP, word, namespace);
	CatCList *functions = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(word));

	if (OidIsValid(relation))
		surveyor_reach(surveyor, ROOT_RELATION, relation);
	if (OidIsValid(type))
		surveyor_reach(surveyor, ROOT_TYPE, type);
	for (int i = 0; i < functions->n_members; i++)
	{
		HeapTuple tuple = &functions->members[i]->tuple;
		Form_pg_proc function = (Form_pg_proc) GETSTRUCT(tuple);

		/* All that can change in a built-in function is who may call it. */
		if (function->pronamespace == namespace &&
			(function->oid >= FirstNormalObjectId ||
			 !heap_attisnull(tuple, Anum_pg_proc_proacl, NULL)))
			surveyor_reach(surveyor, ROOT_FUNCTION, function->oid);
	}
	ReleaseSysCacheList(functions);
}

/* Follow a word: as an object's name, and as the schema in which to look up all others. */
void
surveyor_mention(Surveyor *surveyor, const char *word)
{
	ListCell *cell;
	Oid namespace;
	Oid server;
	bool seen;

	word = hash_search(surveyor->seen_words, word, HASH_ENTER, &seen);
	if (seen)
		return;

	/* As dblink is given one. */
	server = get_foreign_server_oid(word, true);
	if (OidIsValid(server))
		surveyor_reach(surveyor, ROOT_SERVER, server);

	namespace = look_up(surveyor, NAMESPACENAME, word, InvalidOid);
	if (OidIsValid(namespace) && !list_member_oid(surveyor->namespaces, namespace))
	{
		surveyor->namespaces = lappend_oid(surveyor->namespaces, namespace);
		foreach (cell, surveyor->words)
			resolve(surveyor, lfirst(cell), namespace);
	}
	surveyor->words = lappend(surveyor->words, unconstify(char *, word));
	foreach (cell, surveyor->namespaces)
		resolve(surveyor, word, lfirst_oid(cell));
}

/* Follow the name of an object, which another may come to hide, and its schema. */
void
reach_name(Surveyor *surveyor, const NameData *name, Oid namespace)
{
	surveyor_mention(surveyor, NameStr(*name));
	surveyor_reach(surveyor, ROOT_NAMESPACE, namespace);
}

void
surveyor_read_setting(Surveyor *surveyor, const char *name)
{
	surveyor->survey.settings = names_add(surveyor->survey.settings, name);
}

/* Add to the names of what only a TTL bounds. */
void
surveyor_note_inexact(Surveyor *surveyor, const char *name)
{
	const char **names = &surveyor->survey.hazards.inexact;

	if (*names == NULL)
		*names = name;
	else if (strstr(psprintf(" %s,", *names), psprintf(" %s,", name)) == NULL)
		*names = psprintf("%s, %s", *names, name);
}

/* The first name stands, being the nearest to the root. */
void
surveyor_note_unfit(Surveyor *surveyor, const char *name)
{
	if (surveyor->survey.hazards.unfit == NULL)
		surveyor->survey.hazards.unfit = name;
}
