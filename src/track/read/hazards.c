/*
 * hazards.c
 *	  What keeps a query or a computation from being exact, or from being cached unasked.
 *
 * Surveys find the hazards.  Each built-in function and construct that dynamic
 * SQL uses becomes a root, so an entry's roots lead to all of its hazards, and
 * bring them to any computation that it is a hit in.
 */
#include "postgres.h"

#include "access/xact.h"

#include "base/generation.h"
#include "track/read/hazards.h"

typedef struct TreeSearch
{
	ReferenceSink sink; /* first, so that a sink is its search */
	const Scope *scope;
	Hazards hazards;
} TreeSearch;

/* The first root that has a hazard of each sort names it. */
void
hazards_add_root(Hazards *hazards, const Scope *scope, Root root)
{
	const Hazards *found;

	/* Every entry has the root of all operators.  Code leads to those that it may use. */
	if (root.kind == ROOT_OPERATORS || root.kind == ROOT_READ)
		return;

	found = &survey_root(scope, root)->hazards;
	if (hazards->inexact == NULL)
		hazards->inexact = found->inexact;
	if (hazards->unfit == NULL)
		hazards->unfit = found->unfit;
}

static void
search_object(ReferenceSink *sink, Root root)
{
	TreeSearch *search = (TreeSearch *) sink;

	hazards_add_root(&search->hazards, search->scope, root);
}

static void
ignore_setting(ReferenceSink *sink, const char *name)
{
}

/* What can be told of a query before it runs. */
Hazards
hazards_of_tree(const Scope *scope, Node *tree)
{
	TreeSearch search = {{.object = search_object, .setting = ignore_setting}, scope};

	references_in_tree(tree, &search.sink);
	return search.hazards;
}

/* The same afterwards, with the dynamic SQL and the cached calls within it. */
Hazards
hazards_of_recording(const Recording *finished)
{
	Hazards hazards = {0};
	ListCell *cell;

	foreach (cell, finished->roots)
	{
		SurveyedRoot *surveyed = lfirst(cell);

		hazards_add_root(&hazards, surveyed->scope, surveyed->root);
	}
	return hazards;
}

/* Tell a user who has a function or a view cached if its results will not be exact. */
void
hazards_warn(Root root, const char *name)
{
	Hazards hazards = {0};

	CommandCounterIncrement();
	generation_refresh();
	hazards_add_root(&hazards, scope_capture(), root);
	if (hazards.inexact != NULL)
		ereport(WARNING,
				(errmsg("cached results of %s depend on %s", name, hazards.inexact),
				 errdetail("The cache cannot follow that, so only the TTL bounds their age."),
				 errhint("Give a ttl that you can accept, or pass the value as an argument.")));
}
