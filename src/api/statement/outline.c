/*
 * outline.c
 *	  What one quick walk tells of a query: its shape, and its constants.
 *
 * A statement's key is its constants and a digest of the rest of its tree.
 * Printing and hashing a tree takes about as long as planning it, so a backend
 * keeps the trees that it has hashed.  The shape, a weak hash, finds candidates
 * among them, and equal() decides.  So nothing here needs to know every field of
 * every node: a field that the shape leaves out only merges two rows of
 * memo_statements, and a constant that the walk misses stays in the digest.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/transam.h"
#include "lib/stringinfo.h"
#include "nodes/nodeFuncs.h"
#include "parser/scansup.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "api/statement/outline.h"
#include "api/statement/tokens.h"

/* When the kept trees take more than this, they are all forgotten. */
#define KEPT_TREES_SIZE (4 * 1024 * 1024)
#define TREES_PER_SHAPE 16

typedef struct KeptTree
{
	Query *query; /* with every constant null */
	Digest digest;
} KeptTree;

typedef struct KeptTrees
{
	uint64 id;
	List *trees;
} KeptTrees;

static MemoryContext kept_memory;
static HTAB *kept_trees;

static bool walk(Node *node, Outline *outline);

static inline void
add(Outline *outline, uint64 high, uint32 low)
{
	outline->shape = (outline->shape ^ (high << 32 | low)) * UINT64CONST(0x9e3779b97f4a7c15);
	outline->shape ^= outline->shape >> 29;
}

static void
add_order(Outline *outline, const List *clauses)
{
	ListCell *cell;

	add(outline, T_SortGroupClause, list_length(clauses));
	foreach (cell, clauses)
	{
		SortGroupClause *clause = lfirst(cell);

		add(outline, clause->sortop, clause->tleSortGroupRef << 1 | clause->nulls_first);
	}
}

static bool
walk_query(Query *query, Outline *outline)
{
	ListCell *cell;

	if (query->commandType != CMD_SELECT)
		outline->unfit = "it writes to a table";
	else if (query->rowMarks != NIL)
		outline->unfit = "it locks rows";

	outline->queries = lappend(outline->queries, query);
	add(outline, list_length(query->rowMarks), query->limitOption << 1 | !query->limitCount);
	add_order(outline, query->sortClause);
	add_order(outline, query->groupClause);
	add_order(outline, query->distinctClause);
	foreach (cell, query->windowClause)
	{
		add(outline, T_WindowClause, lfirst_node(WindowClause, cell)->frameOptions);
		add_order(outline, lfirst_node(WindowClause, cell)->orderClause);
	}
	return query_tree_walker(query, walk, outline,
							 QTW_EXAMINE_RTES_BEFORE | QTW_IGNORE_JOINALIASES);
}

/* Lists of values make one shape whatever their length, as an ORM's IN lists should. */
static bool
walk_array(ArrayExpr *array, Outline *outline)
{
	ListCell *cell;

	foreach (cell, array->elements)
	{
		uint64 before = outline->shape;

		(void) walk(lfirst(cell), outline);
		if (IsA(lfirst(cell), Const) || IsA(lfirst(cell), Param))
			outline->shape = before;
	}
	return false;
}

/* The fields that most often tell two nodes of one type apart. */
static inline uint32
main_field(const Node *node)
{
	switch (nodeTag(node))
	{
		case T_Var:
			return ((const Var *) node)->varno << 16 ^ (uint16) ((const Var *) node)->varattno;
		case T_Const:
			return ((const Const *) node)->consttype;
		case T_Param:
			return ((const Param *) node)->paramtype;
		case T_TargetEntry:
			return ((const TargetEntry *) node)->ressortgroupref;
		case T_RangeTblEntry:
			return ((const RangeTblEntry *) node)->relid;
		case T_OpExpr:
		case T_DistinctExpr:
			return ((const OpExpr *) node)->opno;
		case T_ScalarArrayOpExpr:
			return ((const ScalarArrayOpExpr *) node)->opno;
		case T_FuncExpr:
			return ((const FuncExpr *) node)->funcid;
		case T_Aggref:
			return ((const Aggref *) node)->aggfnoid;
		case T_WindowFunc:
			return ((const WindowFunc *) node)->winfnoid;
		case T_BoolExpr:
			return ((const BoolExpr *) node)->boolop;
		case T_NullTest:
			return ((const NullTest *) node)->nulltesttype;
		case T_BooleanTest:
			return ((const BooleanTest *) node)->booltesttype;
		case T_MinMaxExpr:
			return ((const MinMaxExpr *) node)->op;
		case T_SQLValueFunction:
			return ((const SQLValueFunction *) node)->op;
		case T_CoerceViaIO:
			return ((const CoerceViaIO *) node)->resulttype;
		case T_SubLink:
			return ((const SubLink *) node)->subLinkType;
		case T_JoinExpr:
			return ((const JoinExpr *) node)->jointype;
		case T_SetOperationStmt:
			return ((const SetOperationStmt *) node)->op << 1 |
				   ((const SetOperationStmt *) node)->all;
		default:
			return 0;
	}
}

static bool
walk(Node *node, Outline *outline)
{
	if (node == NULL)
		return false;
	add(outline, nodeTag(node), main_field(node));

	switch (nodeTag(node))
	{
		case T_Var:
			if (((Var *) node)->varattno <= MinCommandIdAttributeNumber &&
				((Var *) node)->varattno >= MaxCommandIdAttributeNumber)
				outline->unfit = "it reads xmax, cmin or cmax, which change without a write";
			return false;
		case T_Const:
			outline->constants = lappend(outline->constants, node);
			return false;
		case T_Param:
			if (((Param *) node)->paramkind == PARAM_EXTERN)
				outline->parameters = lappend(outline->parameters, node);
			return false;
		case T_RangeTblEntry:
			if (((RangeTblEntry *) node)->tablesample != NULL)
				outline->unfit = "it samples a table";
			else if (((RangeTblEntry *) node)->rtekind == RTE_RELATION &&
					 ((RangeTblEntry *) node)->relid < FirstNormalObjectId)
				outline->unfit = "it reads a system catalog";
			return false;
		case T_Query:
			return walk_query((Query *) node, outline);
		case T_ArrayExpr:
			return walk_array((ArrayExpr *) node, outline);
		default:
			return expression_tree_walker(node, walk, outline);
	}
}

/* The outline points into the query, so it is good until that is planned. */
void
outline_query(Query *query, Outline *outline)
{
	*outline = (Outline){.query = query};
	(void) walk_query(query, outline);
}

/* Where a field such as ":location 12" or ":stmt_len 40" ends, if one starts here. */
static const char *
skip_location(const char *field)
{
	static const char *const names[] = {":location ", ":stmt_location ", ":stmt_len "};

	for (size_t i = 0; i < lengthof(names); i++)
		if (strncmp(field, names[i], strlen(names[i])) == 0)
		{
			field += strlen(names[i]);
			return field + strspn(field, "-0123456789");
		}
	return NULL;
}

/* A digest of a tree, whatever the layout of its text. */
static Digest
digest_tree(const Query *query)
{
	char *text = nodeToString(query);
	char *to = text;
	Digest digest;

	/* Within a name, a space has a backslash before it, so these are real fields. */
	for (const char *from = text; *from != '\0';)
	{
		const char *after = from[0] == ' ' && from[1] == ':' ? skip_location(from + 1) : NULL;

		if (after != NULL)
			from = after;
		else
		{
			if (from[0] == '\\' && from[1] != '\0')
				*to++ = *from++;
			*to++ = *from++;
		}
	}
	digest = digest_of(text, to - text);
	pfree(text);
	return digest;
}

static KeptTrees *
kept_trees_like(const Outline *outline)
{
	uint64 id = mix(outline->shape, list_length(outline->constants) +
										((uint64) list_length(outline->parameters) << 32));
	KeptTrees *kept;
	bool found;

	if (kept_trees == NULL)
	{
		HASHCTL control = {.keysize = sizeof(uint64), .entrysize = sizeof(KeptTrees)};

		if (kept_memory == NULL)
			kept_memory = AllocSetContextCreate(TopMemoryContext, "ashmemo statements", 0,
												ALLOCSET_DEFAULT_INITSIZE, KEPT_TREES_SIZE / 16);
		control.hcxt = kept_memory;
		kept_trees =
			hash_create("ashmemo statements", 64, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	}
	kept = hash_search(kept_trees, &id, HASH_ENTER, &found);
	if (!found)
		kept->trees = NIL;
	return kept;
}

static void
keep_tree(KeptTrees *kept, const Query *query, Digest digest)
{
	MemoryContext context = MemoryContextSwitchTo(kept_memory);
	KeptTree *tree = palloc(sizeof(KeptTree));

	*tree = (KeptTree){copyObjectImpl(query), digest};
	kept->trees = lcons(tree, list_truncate(kept->trees, TREES_PER_SHAPE - 1));
	MemoryContextSwitchTo(context);

	if (MemoryContextMemAllocated(kept_memory, true) > KEPT_TREES_SIZE)
	{
		kept_trees = NULL;
		MemoryContextReset(kept_memory);
	}
}

static Digest
recall_digest(const Outline *outline)
{
	KeptTrees *kept = kept_trees_like(outline);
	ListCell *cell;
	Digest digest;

	foreach (cell, kept->trees)
		if (equal(((KeptTree *) lfirst(cell))->query, outline->query))
			return ((KeptTree *) lfirst(cell))->digest;

	digest = digest_tree(outline->query);
	keep_tree(kept, outline->query, digest);
	return digest;
}

/* A strong hash of all of the query but the values of outline->constants. */
Digest
outline_digest(const Outline *outline)
{
	List *blanked = NIL;
	ListCell *cell;
	Digest digest;

	/* An error in between spoils only the planner's scratch copy of the query. */
	foreach (cell, outline->constants)
		if (!lfirst_node(Const, cell)->constisnull)
		{
			blanked = lappend(blanked, lfirst(cell));
			lfirst_node(Const, cell)->constisnull = true;
		}
	digest = recall_digest(outline);
	foreach (cell, blanked)
		lfirst_node(Const, cell)->constisnull = false;
	return digest;
}

static int
compare_locations(const ListCell *a, const ListCell *b)
{
	return lfirst_node(Const, a)->location - lfirst_node(Const, b)->location;
}

/* The query's text, with a parameter in the place of each constant. */
char *
outline_text(const Outline *outline, const char *source, int location)
{
	StatementText text = statement_text_at(source, location);
	const char *copied = text.query;
	List *constants = list_copy(outline->constants);
	int number = 0;
	StringInfoData result;
	ListCell *cell;

	initStringInfo(&result);
	foreach (cell, outline->parameters)
		number = Max(number, lfirst_node(Param, cell)->paramid);

	/* Those of views and policies have no location. */
	list_sort(constants, compare_locations);
	foreach (cell, constants)
	{
		int offset = lfirst_node(Const, cell)->location;
		Token literal;

		if (offset < copied - source || offset >= text.end - source)
			continue;
		appendBinaryStringInfo(&result, copied, (int) (source + offset - copied));
		appendStringInfo(&result, "$%d", ++number);
		literal = token_at(source + offset);
		copied = *literal.start == '-' ? token_at(literal.end).end : literal.end;
	}
	if (copied < text.end)
		appendBinaryStringInfo(&result, copied, (int) (text.end - copied));
	return result.data;
}
