/*
 * references.h
 *	  Finding what a piece of code may refer to, be it text or a node tree.
 */
#ifndef ASHMEMO_REFERENCES_H
#define ASHMEMO_REFERENCES_H

#include "nodes/nodes.h"

#include "track/catalog/root.h"

/* The name that stands for all settings, when code reads one that it does not spell out. */
#define EVERY_SETTING "*"

/* In a setting's name, this leads to a field of its JSON; see cache/vary.c. */
#define FIELD_ARROW "->"

typedef struct ReferenceSink ReferenceSink;

struct ReferenceSink
{
	void (*word)(ReferenceSink *sink, const char *word, bool called); /* from text */
	void (*object)(ReferenceSink *sink, Root root);					  /* mostly from trees */
	void (*setting)(ReferenceSink *sink, const char *name);
};

extern const char *const construct_words[CONSTRUCT_COUNT];

extern void references_in_text(const char *text, ReferenceSink *sink);
extern void references_in_tree(Node *tree, ReferenceSink *sink);
extern void references_in_literals(const char *text, ReferenceSink *sink);
extern bool type_prints_names(Oid type);
extern Size setting_name_length(const char *name);
extern List *names_add(List *names, const char *name);
extern bool names_contain(const List *names, const char *name);

#endif
