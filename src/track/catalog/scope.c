/*
 * scope.c
 *	  Where unqualified names are looked up.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "utils/varlena.h"

#include "base/digest.h"
#include "base/generation.h"
#include "track/catalog/scope.h"

/* A SECURITY DEFINER function also finds names in the schemas that its caller may not use. */
static List *
unusable_namespaces(const List *usable)
{
	List *unusable = NIL;
	ListCell *cell;
	List *names;

	(void) SplitIdentifierString(pstrdup(namespace_search_path), ',', &names);
	foreach (cell, names)
	{
		Oid namespace = get_namespace_oid(lfirst(cell), true);

		if (OidIsValid(namespace) && !list_member_oid(usable, namespace))
			unusable = lappend_oid(unusable, namespace);
	}
	return unusable;
}

/* The current search path, in the current generation's memory. */
Scope *
scope_capture(void)
{
	int count = fetch_search_path_array(NULL, 0);
	Oid *path = palloc((count + 1) * sizeof(Oid));
	MemoryContext context;
	Oid toast_namespace;
	Scope *scope;

	count = Min(count, fetch_search_path_array(path, count));
	GetTempNamespaceState(&path[count], &toast_namespace);
	count += OidIsValid(path[count]);

	context = MemoryContextSwitchTo(generation_memory());
	scope = palloc0(sizeof(Scope));
	scope->id = mix_bytes(0, path, count * sizeof(Oid));
	scope->generation = current_generation;
	for (int i = 0; i < count; i++)
		scope->namespaces = lappend_oid(scope->namespaces, path[i]);
	scope->unusable = unusable_namespaces(scope->namespaces);
	for (int i = 0; i < list_length(scope->unusable); i++)
		scope->id = mix(scope->id, list_nth_oid(scope->unusable, i));
	MemoryContextSwitchTo(context);
	return scope;
}

void
scope_note_verified(Scope *scope, uint64 fingerprint)
{
	scope->verified[fingerprint % VERIFIED_SLOTS] = fingerprint;
}
