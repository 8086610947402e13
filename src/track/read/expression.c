/*
 * expression.c
 *	  The compact stored form of an expression over one row.
 *
 * nodeToString() would take 300 bytes for "k = 1", and most of a small miss's
 * time.  Here a node is the 32-bit words of its struct as variable-length numbers,
 * and then its children.  That ties the form to the server's major version, as an
 * entry's epoch does anyway.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "port/pg_bitutils.h"
#include "utils/datum.h"

#include "base/compat.h"
#include "track/read/expression.h"

#define MAX_CHILDREN 5
#define LONGEST_NUMBER 5

typedef struct NodeShape
{
	NodeTag tag;
	uint8 size;
	uint8 location;				  /* its offset, or 0; the place in the query is left out */
	uint8 children[MAX_CHILDREN]; /* the offsets of all its pointers, then zeroes */
} NodeShape;

#define WORD_AT(offset) ((offset) / sizeof(uint32))
#define AT(type, field) offsetof(type, field)
#define SHAPE(type, ...)                                                                           \
	{                                                                                              \
		T_##type, sizeof(type), AT(type, location),                                                \
		{                                                                                          \
			__VA_ARGS__                                                                            \
		}                                                                                          \
	}
#define PLACELESS(type, ...)                                                                       \
	{                                                                                              \
		T_##type, sizeof(type), 0,                                                                 \
		{                                                                                          \
			__VA_ARGS__                                                                            \
		}                                                                                          \
	}

/* Besides lists, Var and Const.  None of these runs anything but the functions that it names. */
static const NodeShape shapes[] = {
	SHAPE(OpExpr, AT(OpExpr, args)),
	SHAPE(RelabelType, AT(RelabelType, arg)),
	SHAPE(FuncExpr, AT(FuncExpr, args)),
	SHAPE(BoolExpr, AT(BoolExpr, args)),
	SHAPE(NullTest, AT(NullTest, arg)),
	SHAPE(BooleanTest, AT(BooleanTest, arg)),
	SHAPE(ScalarArrayOpExpr, AT(ScalarArrayOpExpr, args)),
	SHAPE(DistinctExpr, AT(DistinctExpr, args)),
	SHAPE(NullIfExpr, AT(NullIfExpr, args)),
	SHAPE(CoerceViaIO, AT(CoerceViaIO, arg)),
	SHAPE(CoalesceExpr, AT(CoalesceExpr, args)),
	SHAPE(MinMaxExpr, AT(MinMaxExpr, args)),
	SHAPE(ArrayExpr, AT(ArrayExpr, elements)),
	SHAPE(ArrayCoerceExpr, AT(ArrayCoerceExpr, arg), AT(ArrayCoerceExpr, elemexpr)),
	SHAPE(CaseExpr, AT(CaseExpr, arg), AT(CaseExpr, args), AT(CaseExpr, defresult)),
	SHAPE(CaseWhen, AT(CaseWhen, expr), AT(CaseWhen, result)),
	PLACELESS(CaseTestExpr, 0),
	PLACELESS(FieldSelect, AT(FieldSelect, arg)),
	PLACELESS(RowCompareExpr, AT(RowCompareExpr, opnos), AT(RowCompareExpr, opfamilies),
			  AT(RowCompareExpr, inputcollids), AT(RowCompareExpr, largs),
			  AT(RowCompareExpr, rargs)),
	PLACELESS(SubscriptingRef, AT(SubscriptingRef, refupperindexpr),
			  AT(SubscriptingRef, reflowerindexpr), AT(SubscriptingRef, refexpr),
			  AT(SubscriptingRef, refassgnexpr))};

/* A node starts with one of these, or with the number of its shape. */
enum
{
	CODE_NULL = lengthof(shapes),
	CODE_VAR,
	CODE_CONST,
	CODE_LIST,
	CODE_OID_LIST
};

static int
shape_number(const Node *node)
{
	for (int i = 0; i < (int) lengthof(shapes); i++)
		if (shapes[i].tag == nodeTag(node))
			return i;
	return -1;
}

/* Can the node be encoded, given that its children can? */
bool
expression_node_is_known(const Node *node)
{
	return IsA(node, Var) || IsA(node, Const) || IsA(node, List) || shape_number(node) >= 0;
}

/* A bit for each word of a node that is stored: not its tag, its location or its pointers. */
static uint32
stored_words(const NodeShape *shape)
{
	uint32 words =
		(((uint32) 1 << WORD_AT(shape->size)) - 1) & ~(1 | 1 << WORD_AT(shape->location));

	for (int i = 0; i < MAX_CHILDREN && shape->children[i] != 0; i++)
		words &= ~(((1 << WORD_AT(sizeof(Node *))) - 1) << WORD_AT(shape->children[i]));
	return words;
}

/* One more than the number, since -1 is common, in as many bytes of seven bits as it takes. */
static void
put_number(StringInfo into, uint32 number)
{
	char *to;

	if (unlikely(into->maxlen - into->len <= LONGEST_NUMBER))
		enlargeStringInfo(into, LONGEST_NUMBER);
	to = into->data + into->len;
	for (number++; number >= 0x80; number >>= 7)
		*to++ = (char) (number | 0x80);
	*to++ = (char) number;
	into->len = (int) (to - into->data);
}

static uint32
get_number(const char **data)
{
	uint32 number = 0;

	for (int shift = 0;; shift += 7)
	{
		uint8 byte = (uint8) * (*data)++;

		number |= (uint32) (byte & 0x7f) << shift;
		if (byte < 0x80)
			return number - 1;
	}
}

static void
encode_const(StringInfo into, const Const *constant)
{
	Datum value = constant->constvalue;
	Size size;

	put_number(into, constant->consttype);
	put_number(into, constant->consttypmod);
	put_number(into, constant->constcollid);
	put_number(into, constant->constlen);
	put_number(into, constant->constisnull | constant->constbyval << 1);
	if (constant->constisnull)
		return;
	if (constant->constbyval)
	{
		put_number(into, (uint32) value);
		put_number(into, (uint32) (value >> 32));
		return;
	}

	if (constant->constlen == -1)
		value = PointerGetDatum(PG_DETOAST_DATUM(value));
	size = datumGetSize(value, false, constant->constlen);
	put_number(into, size);
	appendBinaryStringInfo(into, DatumGetPointer(value), (int) size);
}

static Node *
decode_const(const char **data)
{
	Const *constant = makeNode(Const);
	uint32 flags;
	uint32 number;

	constant->consttype = get_number(data);
	constant->consttypmod = (int32) get_number(data);
	constant->constcollid = get_number(data);
	constant->constlen = (int) get_number(data);
	flags = get_number(data);
	constant->constisnull = (flags & 1) != 0;
	constant->constbyval = (flags & 2) != 0;
	constant->location = -1;
	if (constant->constisnull)
		return (Node *) constant;

	number = get_number(data);
	if (constant->constbyval)
		constant->constvalue = (Datum) get_number(data) << 32 | number;
	else
	{
		constant->constvalue = PointerGetDatum(memcpy(palloc(number), *data, number));
		*data += number;
	}
	return (Node *) constant;
}

static void
encode_list(StringInfo into, const List *list)
{
	ListCell *cell;

	put_number(into, list_length(list));
	foreach (cell, list)
	{
		if (IsA(list, OidList))
			put_number(into, lfirst_oid(cell));
		else
			expression_encode(into, lfirst(cell));
	}
}

static void
encode_shaped(StringInfo into, const Node *node, const NodeShape *shape)
{
	for (uint32 words = stored_words(shape); words != 0; words &= words - 1)
		put_number(into, ((const uint32 *) node)[pg_rightmost_one_pos32(words)]);
	for (int i = 0; i < MAX_CHILDREN && shape->children[i] != 0; i++)
		expression_encode(into, *(Node *const *) ((const char *) node + shape->children[i]));
}

/* Append an expression whose nodes are all known.  Its Vars are taken to be of one table. */
void
expression_encode(StringInfo into, const Node *expression)
{
	int code = expression == NULL		  ? CODE_NULL
			   : IsA(expression, Var)	  ? CODE_VAR
			   : IsA(expression, Const)	  ? CODE_CONST
			   : IsA(expression, List)	  ? CODE_LIST
			   : IsA(expression, OidList) ? CODE_OID_LIST
										  : shape_number(expression);

	check_stack_depth();
	if (code < 0)
		elog(ERROR, "cannot store a node of type %d", (int) nodeTag(expression));
	put_number(into, code);

	if (code == CODE_VAR)
	{
		const Var *var = (const Var *) expression;

		put_number(into, var->varattno);
		put_number(into, var->vartype);
		put_number(into, var->vartypmod);
		put_number(into, var->varcollid);
	}
	else if (code == CODE_CONST)
		encode_const(into, (const Const *) expression);
	else if (code == CODE_LIST || code == CODE_OID_LIST)
		encode_list(into, (const List *) expression);
	else if (code != CODE_NULL)
		encode_shaped(into, expression, &shapes[code]);
}

static Node *decode(const char **data);

static Node *
decode_var(const char **data)
{
	AttrNumber column = (AttrNumber) get_number(data);
	Oid type = get_number(data);
	int32 typmod = (int32) get_number(data);

	return (Node *) makeVar(1, column, type, typmod, get_number(data), 0);
}

static Node *
decode_shaped(const char **data, const NodeShape *shape)
{
	char *node = palloc0(shape->size);

	NodeSetTag(node, shape->tag);
	for (uint32 words = stored_words(shape); words != 0; words &= words - 1)
		((uint32 *) node)[pg_rightmost_one_pos32(words)] = get_number(data);
	for (int i = 0; i < MAX_CHILDREN && shape->children[i] != 0; i++)
		*(Node **) (node + shape->children[i]) = decode(data);
	return (Node *) node;
}

static Node *
decode(const char **data)
{
	uint32 code = get_number(data);
	List *list = NIL;

	check_stack_depth();
	switch (code)
	{
		case CODE_NULL:
			return NULL;
		case CODE_VAR:
			return decode_var(data);
		case CODE_CONST:
			return decode_const(data);
		case CODE_LIST:
		case CODE_OID_LIST:
			for (uint32 left = get_number(data); left > 0; left--)
				list = code == CODE_LIST ? lappend(list, decode(data))
										 : lappend_oid(list, get_number(data));
			return (Node *) list;
		default:
			return decode_shaped(data, &shapes[code]);
	}
}

/* The expression again, with 1 for the table in its Vars. */
Node *
expression_decode(const char *data)
{
	return decode(&data);
}
