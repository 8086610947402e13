/*
 * survey.c
 *	  Everything in the catalog that a root leads to, as one digest.
 *
 * Definitions and grants are not in the change log.  An entry keeps a digest
 * of them as its backend saw them, and each reader compares it with its own.
 * That needs no event trigger, and so also covers role changes, standbys and
 * a transaction's own uncommitted DDL.
 *
 * The walk is static, since much that runs leaves no trace: folded and inlined
 * functions, PL/pgSQL's simple expressions.  From code it follows each word to
 * whatever has that name, which also notices a new object that hides an old one.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_proc.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "base/digest.h"
#include "base/generation.h"
#include "track/catalog/definitions.h"
#include "track/catalog/operators.h"
#include "track/catalog/plans.h"
#include "track/catalog/survey.h"

typedef struct SurveyKey
{
	uint64 scope;
	uint64 root;
} SurveyKey;

void
survey_init(void)
{
	plans_init();
	operators_init();
}

static bool
has_prefix_in(const char *name, const char *const *prefixes)
{
	for (; *prefixes != NULL; prefixes++)
		if (strncmp(name, *prefixes, strlen(*prefixes)) == 0)
			return true;
	return false;
}

/* Take note of a built-in function that reads or writes behind the executor's back. */
static void
note_builtin(Surveyor *surveyor, const char *function)
{
	static const char *const sequences[] = {"nextval", "currval", "lastval", "pg_sequence_", NULL};
	static const char *const catalogs[] = {"has_",
										   "lo_get",
										   "pg_get_",
										   "pg_stat_",
										   "to_reg",
										   "pg_relation_",
										   "pg_table_size",
										   "pg_total_rela",
										   "pg_indexes_size",
										   "pg_database_size",
										   "row_security_",
										   "obj_descr",
										   "col_description",
										   "shobj_descr",
										   "format_type",
										   NULL};
	static const char *const writers[] = {"setval", "set_config", "lo_", "lowrite", NULL};
	Survey *survey = &surveyor->survey;

	if (has_prefix_in(function, sequences))
		survey->unwatchable = psprintf("it uses a sequence, through %s()", function);
	else if (has_prefix_in(function, catalogs) || strstr(function, "_is_visible") != NULL)
		survey->unwatchable = psprintf("it reads a system catalog, through %s()", function);
	else if (has_prefix_in(function, writers))
		survey->refusal = psprintf("it writes, through %s()", function);
	else if (strcmp(function, "pg_has_role") == 0)
		surveyor_reach(surveyor, ROOT_ROLE, InvalidOid);
	else if (strcmp(function, "pg_show_all_settings") == 0)
		survey->settings = names_add(survey->settings, EVERY_SETTING);
}

static bool
is_builtin_function(const char *name)
{
	CatCList *functions = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(name));
	bool found = false;

	for (int i = 0; i < functions->n_members; i++)
		found |=
			((Form_pg_proc) GETSTRUCT(&functions->members[i]->tuple))->oid < FirstNormalObjectId;
	ReleaseSysCacheList(functions);
	return found;
}

static void
found_word(ReferenceSink *sink, const char *word, bool called)
{
	surveyor_mention((Surveyor *) sink, word);
	if (called && is_builtin_function(word))
		note_builtin((Surveyor *) sink, word);
}

/* Unlike a word, a node in a tree is sure to mean a call. */
static void
found_object(ReferenceSink *sink, Root root)
{
	if (root.kind == ROOT_FUNCTION && root.oid < FirstNormalObjectId)
		note_builtin((Surveyor *) sink, get_func_name(root.oid));
	surveyor_reach_root((Surveyor *) sink, root);
}

static void
found_setting(ReferenceSink *sink, const char *name)
{
	Survey *survey = &((Surveyor *) sink)->survey;

	survey->settings = names_add(survey->settings, name);
}

static HTAB *
create_set(Size key_size, int kind)
{
	HASHCTL control = {.keysize = key_size, .entrysize = key_size, .hcxt = CurrentMemoryContext};

	return hash_create("ashmemo survey", 64, &control, HASH_ELEM | HASH_CONTEXT | kind);
}

static const char *
copy_clause(const char *clause)
{
	return clause != NULL ? pstrdup(clause) : NULL;
}

/* Copy a survey into the current memory context. */
static Survey
copy_survey(const Survey *original)
{
	Survey copy = {.digest = original->digest,
				   .refusal = copy_clause(original->refusal),
				   .unwatchable = copy_clause(original->unwatchable),
				   .doubt = copy_clause(original->doubt)};
	ListCell *cell;

	foreach (cell, original->settings)
		copy.settings = lappend(copy.settings, pstrdup(lfirst(cell)));
	for (int i = 0; i < original->covered.count; i++)
		keyset_add(&copy.covered, original->covered.keys[i], CurrentMemoryContext);
	keyset_compact(&copy.covered);
	return copy;
}

/* Survey a root or else a text, into the given memory. */
static Survey *
walk(const Scope *scope, const Root *root, const char *text, MemoryContext memory)
{
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo survey", ALLOCSET_DEFAULT_SIZES);
	MemoryContext context = MemoryContextSwitchTo(scratch);
	Surveyor surveyor = {.sink = {found_word, found_object, found_setting},
						 .seen_roots = create_set(sizeof(uint64), HASH_BLOBS),
						 .seen_words = create_set(NAMEDATALEN, HASH_STRINGS),
						 .namespaces = list_concat_copy(scope->namespaces, scope->unusable)};
	Survey *survey = MemoryContextAlloc(memory, sizeof(Survey));

	if (root != NULL)
		found_object(&surveyor.sink, *root);
	else
		references_in_text(text, &surveyor.sink);

	/* The queue grows as we read.  A sum does not depend on the order. */
	for (int i = 0; i < list_length(surveyor.queue); i++)
	{
		Root next = *(Root *) list_nth(surveyor.queue, i);

		CHECK_FOR_INTERRUPTS();
		surveyor.survey.digest += mix(root_id(next), definition_read(&surveyor, next));
		keyset_add(&surveyor.survey.covered, root_id(next), scratch);
	}

	if (surveyor.calls_sql_function && surveyor.unsettled != NULL)
		surveyor.survey.refusal = psprintf("%s was changed during this transaction",
										   quote_identifier(surveyor.unsettled));

	MemoryContextSwitchTo(memory);
	*survey = copy_survey(&surveyor.survey);
	MemoryContextSwitchTo(context);
	MemoryContextDelete(scratch);
	return survey;
}

/* The result lives as long as the current generation. */
const Survey *
survey_root(const Scope *scope, Root root)
{
	static GenerationTable surveys = {sizeof(SurveyKey)};
	SurveyKey key = {scope->id, root_id(root)};
	const Survey *survey = generation_recall(&surveys, &key);

	return survey != NULL
			   ? survey
			   : generation_remember(&surveys, &key, walk(scope, &root, NULL, generation_memory()));
}

/* The result is in the caller's memory. */
const Survey *
survey_text(const Scope *scope, const char *text)
{
	return walk(scope, NULL, text, CurrentMemoryContext);
}

bool
survey_covers(const Survey *survey, Root root)
{
	return keyset_contains(&survey->covered, root_id(root));
}
