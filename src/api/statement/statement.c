/*
 * statement.c
 *	  A statement as a calculation: its key, and whether it is fit to be cached.
 *
 * The calculation is the rewritten tree, so views and policies are part of it.
 * Its arguments are the tree's constants and the client's parameters.
 */
#include "postgres.h"

#include "access/transam.h"
#include "catalog/pg_proc.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/syscache.h"

#include "api/common/bare_start.h"
#include "api/statement/statement.h"
#include "api/view/nested_views.h"
#include "base/generation.h"
#include "cache/datum.h"
#include "track/read/hazards.h"

#define UNKEYABLE "one of its values is too large, or of a type that cannot be part of a key"

typedef struct Parameter
{
	int id;
	TypeInfo type;
} Parameter;

typedef struct Collector
{
	ReferenceSink sink;
	Calculation *calculation;
} Collector;

static GenerationTable statements = {sizeof(Digest), GENERATION_LIMIT};

static bool
append_constants(StringInfo into, const List *constants)
{
	ListCell *cell;

	foreach (cell, constants)
	{
		Const *constant = lfirst(cell);
		TypeInfo type = {constant->consttype, (int16) constant->constlen, true, FORM_PLAIN};

		if (!constant->constbyval)
			type = type_info(constant->consttype);
		if (!datum_append_key(into, &type, constant->constvalue, constant->constisnull))
			return false;
	}
	return true;
}

/* A note without a key serves only to count the runs of a plain plan. */
Note *
note_create(const Outline *outline, const Comment *comment, bool with_key)
{
	Note head = {.comment = *comment, .shape = outline->shape};
	const char *unfit = outline->unfit;
	StringInfoData note = {.data = palloc(2 * sizeof(Note)), .maxlen = 2 * sizeof(Note)};

	note.len = offsetof(Note, constants);
	if (with_key && append_constants(&note, outline->constants))
		head.tree = outline_digest(outline);
	else if (with_key)
		unfit = UNKEYABLE;
	if (unfit != NULL)
	{
		head.is_unfit = true;
		note.len = offsetof(Note, constants);
		append_string(&note, unfit);
	}

	memcpy(note.data, &head, offsetof(Note, constants));
	SET_VARSIZE(note.data, note.len);
	return (Note *) note.data;
}

static void
found_object(ReferenceSink *sink, Root root)
{
	Calculation *calculation = ((Collector *) sink)->calculation;
	ListCell *cell;

	if (root.kind == ROOT_TYPE && root.oid < FirstNormalObjectId)
		return;
	foreach (cell, calculation->roots)
		if (root_equals(*(Root *) lfirst(cell), root))
			return;
	calculation_add_root(calculation, root);
}

static void
found_setting(ReferenceSink *sink, const char *name)
{
	Calculation *calculation = ((Collector *) sink)->calculation;
	MemoryContext context = MemoryContextSwitchTo(generation_memory());

	calculation->settings = names_add(calculation->settings, name);
	MemoryContextSwitchTo(context);
}

static void
add_parameter(Statement *statement, const Param *node)
{
	TypeInfo type = type_info(node->paramtype);
	MemoryContext context = MemoryContextSwitchTo(generation_memory());
	Parameter *parameter = palloc(sizeof(Parameter));

	*parameter = (Parameter){node->paramid, type};
	statement->parameters = lappend(statement->parameters, parameter);
	MemoryContextSwitchTo(context);
}

static Statement *
build_statement(const Note *note, Query *query)
{
	Statement *statement =
		(Statement *) calculation_create(sizeof(Statement), 's', STATEMENT_CALCULATION, "");
	Collector collector = {{.object = found_object, .setting = found_setting},
						   &statement->calculation};
	Bitmapset *seen = NULL;
	Outline outline;
	ListCell *cell;

	calculation_identify(&statement->calculation, &note->tree, sizeof(Digest));
	references_in_tree((Node *) query, &collector.sink);
	statement->columns = columns_for_generation(query->targetList);

	outline_query(query, &outline);
	foreach (cell, outline.parameters)
	{
		Param *node = lfirst(cell);

		if (bms_is_member(node->paramid, seen))
			continue;
		seen = bms_add_member(seen, node->paramid);
		add_parameter(statement, node);
		found_object(&collector.sink, root_of(ROOT_TYPE, node->paramtype));
	}
	return statement;
}

/* Might the planner replace a call of this function by its value or by its body? */
static bool
is_foldable(Root root)
{
	HeapTuple tuple;
	bool foldable;

	if (root.kind != ROOT_FUNCTION || root.oid < FirstNormalObjectId)
		return false;
	tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(root.oid));
	if (tuple == NULL)
		return true;
	foldable = ((Form_pg_proc) GETSTRUCT(tuple))->provolatile == PROVOLATILE_IMMUTABLE ||
			   ((Form_pg_proc) GETSTRUCT(tuple))->prolang == SQLlanguageId;
	ReleaseSysCache(tuple);
	return foldable;
}

static bool
reaches_relation(const Survey *survey)
{
	uint64 relations = root_id(root_of(ROOT_RELATION, InvalidOid));

	for (int i = 0; i < survey->covered.count; i++)
		if ((uint32) survey->covered.keys[i] == relations)
			return true;
	return false;
}

/*
 * The server keeps a plan although what it has built in is no longer what the
 * function would give.  Such a plan must not fill the cache for other sessions.
 */
static uint64
digest_foldable(const List *roots, const Environment *environment)
{
	uint64 digest = 0;
	ListCell *cell;

	foreach (cell, roots)
		if (is_foldable(*(Root *) lfirst(cell)))
		{
			const Survey *survey = survey_root(environment->scope, *(Root *) lfirst(cell));

			if (reaches_relation(survey))
				return FOLDS_A_READ;
			digest = mix(mix(digest, survey->digest), environment->settings_and_roles.words[0]);
		}
	return digest;
}

static const char *
hazard_clause(Hazards hazards, bool has_ttl)
{
	if (hazards.unfit != NULL)
		return psprintf("it uses %s", hazards.unfit);
	if (hazards.inexact != NULL && !has_ttl)
		return psprintf("it reads %s, and no comment gives it a ttl", hazards.inexact);
	return NULL;
}

static const char *
refusal_of_roots(const List *roots, const Scope *scope)
{
	ListCell *cell;

	foreach (cell, roots)
	{
		const Survey *survey = survey_root(scope, *(Root *) lfirst(cell));

		if (survey->refusal != NULL || survey->unwatchable != NULL)
			return survey->refusal != NULL ? survey->refusal : survey->unwatchable;
	}
	return NULL;
}

static const char *
refusal_of_result(const Query *query)
{
	ListCell *cell;

	foreach (cell, query->targetList)
	{
		TargetEntry *column = lfirst(cell);
		Oid type = exprType((Node *) column->expr);

		if (!column->resjunk && type_info(type).form >= FORM_RECORD)
			return psprintf("its result has a column of type %s", format_type_be(type));
	}
	return NULL;
}

static const char *
keep_clause(const char *clause)
{
	return clause != NULL ? MemoryContextStrdup(generation_memory(), clause) : NULL;
}

/* Find out beforehand what would keep every result from being stored. */
static void
judge(Statement *statement, Query *query, const Environment *environment)
{
	const List *roots = statement->calculation.roots;
	const char *refusal = refusal_of_roots(roots, environment->scope);
	Hazards hazards = hazards_of_tree(environment->scope, (Node *) query);

	statement->unfit = keep_clause(refusal != NULL ? refusal : hazard_clause(hazards, false));
	statement->unfit_with_ttl =
		keep_clause(refusal != NULL ? refusal : hazard_clause(hazards, true));
	if (statement->unfit_with_ttl == NULL)
		statement->unfit_with_ttl = keep_clause(refusal_of_result(query));
	if (statement->unfit == NULL)
		statement->unfit = statement->unfit_with_ttl;

	statement->folded = digest_foldable(roots, environment);
	statement->judged_for = environment;
}

/* The statement of a note with a key, by the newest catalog and in the present environment. */
Statement *
statement_get(const Note *note, Query *query)
{
	const Environment *environment;
	Statement *statement;

	generation_refresh();
	environment = environment_current();
	statement = generation_recall(&statements, &note->tree);
	if (unlikely(statement == NULL))
		statement = generation_remember(&statements, &note->tree, build_statement(note, query));
	if (unlikely(statement->judged_for != environment))
		judge(statement, query, environment);
	return statement;
}

/* Good enough to decide on a look-up, whose recording would refuse what has become unfit. */
Statement *
statement_as_last_judged(const Note *note, Query *query)
{
	Statement *statement = generation_lasts() ? generation_recall(&statements, &note->tree) : NULL;

	if (statement != NULL && statement->judged_for != NULL &&
		statement_unfit(statement, note) == NULL)
		return statement;
	return statement_get(note, query);
}

static bool
has_constants(const Note *note)
{
	return VARSIZE(note) > offsetof(Note, constants);
}

/* The query's constants are part of its totals' plans, so each set of them has its own. */
Totals *
statement_totals(Statement *statement, const Note *note, const Query *query)
{
	static GenerationTable known = {sizeof(Digest), GENERATION_LIMIT};
	Totals *totals;
	Digest key;

	if (statement->totals != NULL)
		return statement->totals;
	key = digest_of(&note->tree, VARSIZE(note) - offsetof(Note, tree));
	totals = generation_recall(&known, &key);
	if (totals != NULL)
		return totals;

	totals = totals_through_views(query);
	if (totals_are_refused(totals) || !has_constants(note))
		return statement->totals = totals;
	return generation_remember(&known, &key, totals);
}

const char *
statement_unfit(const Statement *statement, const Note *note)
{
	return note->comment.options.has_ttl ? statement->unfit_with_ttl : statement->unfit;
}

/* Refuse a result for what only running the statement has shown, as in dynamic SQL. */
void
statement_refuse_hazards(const Note *note, Recording *record)
{
	const char *clause = hazard_clause(hazards_of_recording(record), note->comment.options.has_ttl);

	if (clause != NULL)
		record_refusal(record, "%s", clause);
}

static bool
append_parameters(StringInfo key, const Statement *statement, ParamListInfo given)
{
	ListCell *cell;

	foreach (cell, statement->parameters)
	{
		Parameter *parameter = lfirst(cell);
		ParamExternData *value;

		if (given == NULL || given->paramFetch != NULL || parameter->id > given->numParams)
			return false;
		value = &given->params[parameter->id - 1];
		if (value->ptype != parameter->type.oid ||
			!datum_append_key(key, &parameter->type, value->value, value->isnull))
			return false;
	}
	return true;
}

/* Make the call, with its whole key, for what statement_get() has just returned. */
void
statement_begin_call(Call *call, const FrontEnd *front_end, Statement *statement, const Note *note,
					 ParamListInfo parameters)
{
	const Options *options = &note->comment.options;

	call_begin_in(statement->judged_for, call, front_end, &statement->calculation,
				  options->has_ttl || options->has_max_staleness ? options : NULL);

	/* Only a statement with a TTL may be served a result that read the clock. */
	append_bytes(&call->key, &options->has_ttl, sizeof(bool));
	append_bytes(&call->key, note->constants, (int) (VARSIZE(note) - offsetof(Note, constants)));
	if (!append_parameters(&call->key, statement, parameters))
		call->unkeyable = UNKEYABLE;
	call_finish_key(call);
}
