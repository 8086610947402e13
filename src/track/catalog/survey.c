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

#include "access/transam.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/memutils.h"

#include "base/digest.h"
#include "track/catalog/builtins.h"
#include "track/catalog/definitions.h"
#include "track/catalog/kept.h"
#include "track/catalog/operators.h"
#include "track/catalog/plans.h"
#include "track/catalog/survey.h"

void
survey_init(void)
{
	kept_init();
	plans_init();
	operators_init();
}

static void
found_word(ReferenceSink *sink, const char *word, bool called)
{
	surveyor_mention((Surveyor *) sink, word);
	if (called)
		builtin_note_name((Surveyor *) sink, word);
}

/* Unlike a word, a node in a tree is sure to mean a call. */
static void
found_object(ReferenceSink *sink, Root root)
{
	if (root.kind == ROOT_FUNCTION && root.oid < FirstNormalObjectId)
		builtin_note_call((Surveyor *) sink, root.oid);
	surveyor_reach_root((Surveyor *) sink, root);
}

static void
found_setting(ReferenceSink *sink, const char *name)
{
	surveyor_read_setting((Surveyor *) sink, name);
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

static KeySet
copy_set(KeySet *original)
{
	KeySet copy = {0};

	keyset_compact(original);
	for (int i = 0; i < original->count; i++)
		keyset_add(&copy, original->keys[i], CurrentMemoryContext);
	keyset_compact(&copy);
	return copy;
}

/* Copy a survey into the current memory context. */
static Survey
copy_survey(Survey *original)
{
	Survey copy = {
		.digest = original->digest,
		.refusal = copy_clause(original->refusal),
		.unwatchable = copy_clause(original->unwatchable),
		.doubt = copy_clause(original->doubt),
		.hazards = {copy_clause(original->hazards.inexact), copy_clause(original->hazards.unfit)},
		.covered = copy_set(&original->covered),
		.sources = copy_set(&original->sources),
		.fleeting = original->fleeting};
	ListCell *cell;

	foreach (cell, original->settings)
		copy.settings = lappend(copy.settings, pstrdup(lfirst(cell)));
	return copy;
}

/* Survey a root or else a text, into the given memory. */
static Survey *
walk(const Scope *scope, const Root *root, const char *text, MemoryContext memory)
{
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo walk", ALLOCSET_DEFAULT_SIZES);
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

		/* The hazards of ROOT_OPERATORS are passed over, so it must not stand in for another. */
		if (i == 0 || root == NULL || root->kind != ROOT_OPERATORS)
			keyset_add(&surveyor.survey.covered, root_id(next), scratch);
	}

	if (surveyor.calls_sql_function && surveyor.unsettled != NULL)
	{
		surveyor.survey.refusal = psprintf("%s was changed during this transaction",
										   quote_identifier(surveyor.unsettled));
		surveyor.survey.fleeting = true;
	}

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
	const Survey *survey = kept_find(scope, root);
	MemoryContext own;

	if (survey != NULL)
		return survey;
	own = AllocSetContextCreate(CurrentMemoryContext, "ashmemo survey", ALLOCSET_SMALL_SIZES);
	return kept_add(scope, root, walk(scope, &root, NULL, own));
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
