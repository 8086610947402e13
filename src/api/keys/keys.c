/*
 * keys.c
 *	  Values under keys of the user's choice.
 *
 * memo_set writes its row in the caller's transaction, with the value as text
 * so that a dump can carry it.  memo_get_or_set computes like memo_call, under
 * the same key.  Setting or deleting a key is an invalidation against what was computed.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "parser/parse_coerce.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "api/common/options.h"
#include "api/common/procedure.h"
#include "api/keys/keys.h"
#include "base/generation.h"
#include "base/schema.h"
#include "base/settings.h"
#include "base/sql.h"
#include "cache/departure.h"
#include "cache/fetch.h"
#include "cache/memory.h"
#include "track/log/changelog.h"

#define MAX_NAME_SIZE 65536
#define STORED_CALCULATION "memo_set"

/* The keys in the cache $1 that may have the tag $2.  Those in $3 are in memory only. */
#define STORED_NAMES                                                                               \
	"SELECT resource_primary_key COLLATE \"C\" FROM ashmemo.entries "                              \
	"WHERE cache = $1 AND kind = 's' AND ($2 IS NULL OR $2 = ANY (tags))"
#define COMPUTED_NAMES                                                                             \
	"SELECT name FROM ashmemo.entries, ashmemo.entry_arguments(hash) AS name "                     \
	"WHERE cache = $1 AND kind = 'k' AND name IS NOT NULL UNION SELECT unnest($3)"

typedef struct NamedCall
{
	FunctionCall function;
	const char *name;
	bool runs;
} NamedCall;

char *
key_argument(FunctionCallInfo fcinfo, int n)
{
	char *name = required_text(fcinfo, n, "key");

	if (strlen(name) > MAX_NAME_SIZE)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("key is too long"),
						errdetail("A key may have up to %d bytes.", MAX_NAME_SIZE)));
	return name;
}

/* The key cannot hold the settings that a computation read, so the value has their digest. */
static Digest
context_digest(const Call *call, const List *setting_names)
{
	StringInfoData context;

	initStringInfo(&context);
	appendBinaryStringInfo(&context, (const char *) &call->environment->settings, sizeof(Digest));
	append_settings(&context, setting_names);
	return digest_of(context.data, context.len);
}

static bool
accepts(Call *call, const Entry *entry)
{
	Digest expected;

	if (entry->kind == ENTRY_STORED)
		return true;
	expected = context_digest(call, proof_settings(entry_proof(entry)));
	return entry->value_size >= sizeof(Digest) &&
		   memcmp(entry_value(entry), &expected, sizeof(Digest)) == 0;
}

static void
compute(Call *call, Recording *record)
{
	NamedCall *own = (NamedCall *) call;

	own->function.result = (NullableDatum){.isnull = true};
	if (own->runs)
		body_run(&own->function);
}

static bool
encode(Call *call, Recording *record, StringInfo value, Size limit)
{
	Digest context;

	/* Encoding can still find a setting, in a type's constraint. */
	appendStringInfoSpaces(value, sizeof(Digest));
	if (!function_front_end.encode(call, record, value, limit))
		return false;
	context = context_digest(call, record->settings);
	memcpy(value->data, &context, sizeof(Digest));
	return true;
}

static void
describe(Call *call, Recording *record, EntryInfo *info)
{
	function_front_end.describe(call, record, info);
	record_key(record, depkey_named(call->hash));
	info->resource = "";
	info->primary_key = ((NamedCall *) call)->name;
}

static const FrontEnd named_front_end = {compute, encode, describe, accepts};

static bool
is_text(Oid type)
{
	return type == TEXTOID || type == VARCHAROID || type == BPCHAROID;
}

/* A hit's value in a type that the caller names. */
static Datum
typed_value(const Value *value, Oid type, const char *name, bool *isnull)
{
	const Entry *entry = value->entry;
	TypeInfo info = type_info(type);

	if (entry->value_type != type && !(is_text(entry->value_type) && is_text(type)))
		ereport(
			ERROR,
			(errcode(ERRCODE_DATATYPE_MISMATCH),
			 errmsg("key \"%s\" holds a value of type %s, not %s", clip_for_display(pstrdup(name)),
					format_type_extended(entry->value_type, -1, FORMAT_TYPE_ALLOW_INVALID),
					format_type_be(type)),
			 errhint("Ask for the stored type, or for text with memo_get(key).")));
	if (entry->kind == ENTRY_NAMED)
		return datum_decode(&info, value->data + sizeof(Digest), value->size - sizeof(Digest),
							isnull);
	*isnull = value->size == 0;
	return *isnull ? (Datum) 0 : datum_read_portably(type, value->data);
}

/* Have the computation around us, if any, depend on a key. */
static void
depend_on_key(const Call *call)
{
	if (recording == NULL)
		return;
	if (relation_written_by_me(schema_get()->changes))
		record_refusal(recording,
					   "it reads a key, and the transaction has set or invalidated some");
	record_named_key(recording, call->hash);
}

/* End what was computed under a key, and what was computed from it. */
void
named_key_changed(uint64 hash)
{
	Change values[] = {{depkey_named_value(hash), NO_MARK}, {depkey_any_named_value(), NO_MARK}};

	changelog_invalidate(&(DepKey){depkey_named(hash)}, 1);
	changelog_append(values, lengthof(values));
}

/* memo_get_or_set */
Datum
named_fetch(Site *site, FunctionCallInfo fcinfo, const Options *options, const char *name)
{
	NamedCall call = {.name = name};
	Call *base = &call.function.call;
	Value value;

	call.runs = function_call_begin(&call.function, &named_front_end, site, fcinfo, options);
	base->unkeyable = NULL;
	base->arguments_start = base->arguments_end = 0;
	call_name_key(base, name);
	depend_on_key(base);

	if (memo_fetch(base, &value))
		return typed_value(&value, base->value_type, name, &fcinfo->isnull);
	fcinfo->isnull = call.function.result.isnull;
	return call.function.result.value;
}

/* Start a call that computes nothing. */
static void
begin_plain(Call *call, const Options *options, const char *name)
{
	static const FrontEnd plain_front_end = {.accepts = accepts};
	static Calculation *calculation;
	static uint64 generation;

	generation_refresh();
	if (generation != current_generation)
	{
		calculation = calculation_create(sizeof(Calculation), 's', STORED_CALCULATION, "");
		generation = current_generation;
	}
	call_begin(call, &plain_front_end, calculation, options);
	call_name_key(call, name);
}

/* A calculation that finds no value depends on something that no log row would announce. */
static bool
note_outcome(const Call *call, bool found)
{
	depend_on_key(call);
	if (recording != NULL && !found)
		record_refusal(recording, "it looked for a key that had no value");
	return found;
}

static bool
peek(FunctionCallInfo fcinfo, const char *cache, Value *value)
{
	Call call;

	begin_plain(&call, &(Options){.cache = cache}, key_argument(fcinfo, 0));
	return note_outcome(&call, memo_peek(&call, value));
}

/* A hit's value, of any type, as text. */
static Datum
text_value(const Value *value, bool *isnull)
{
	Oid type = value->entry->value_type;
	Datum datum;

	/* Reading a value of a type that the caller did not name could run another role's code. */
	if (value->entry->kind == ENTRY_STORED && value->size > 0 &&
		(type >= FirstNormalObjectId || type_info(type).form != FORM_PLAIN))
		return CStringGetTextDatum(value->data);

	datum = typed_value(value, type, "", isnull);
	if (*isnull)
		return (Datum) 0;
	return type == BOOLOID ? DirectFunctionCall1(booltext, datum)
						   : CStringGetTextDatum(datum_print(type, datum));
}

/* The parser turns a fallback of such a type, citext for one, into text before we see it. */
static bool
passes_for_text(Oid type)
{
	return SearchSysCacheExists1(TYPEOID, ObjectIdGetDatum(type)) &&
		   can_coerce_type(1, &type, &(Oid){TEXTOID}, COERCION_IMPLICIT);
}

PG_FUNCTION_INFO_V1(ashmemo_get);
Datum
ashmemo_get(PG_FUNCTION_ARGS)
{
	Oid type = get_fn_expr_argtype(fcinfo->flinfo, 1);
	Value value;

	if (!peek(fcinfo, optional_text(fcinfo, 2), &value))
	{
		fcinfo->isnull = PG_ARGISNULL(1);
		return PG_GETARG_DATUM(1);
	}
	if (type == TEXTOID && !is_text(value.entry->value_type) &&
		passes_for_text(value.entry->value_type))
		return text_value(&value, &fcinfo->isnull);
	return typed_value(&value, type, key_argument(fcinfo, 0), &fcinfo->isnull);
}

/* For a fallback of char(n), whose padding a cast to text would cut off. */
PG_FUNCTION_INFO_V1(ashmemo_get_padded);
Datum
ashmemo_get_padded(PG_FUNCTION_ARGS)
{
	function_check_overloaded(fcinfo->flinfo->fn_oid, (Oid[]){TEXTOID, TEXTOID, TEXTOID}, 3);
	return ashmemo_get(fcinfo);
}

PG_FUNCTION_INFO_V1(ashmemo_get_text);
Datum
ashmemo_get_text(PG_FUNCTION_ARGS)
{
	Value value;

	if (!peek(fcinfo, PG_ARGISNULL(1) ? NULL : NameStr(*PG_GETARG_NAME(1)), &value))
		PG_RETURN_NULL();
	return text_value(&value, &fcinfo->isnull);
}

PG_FUNCTION_INFO_V1(ashmemo_has);
Datum
ashmemo_has(PG_FUNCTION_ARGS)
{
	Finding finding;
	Call call;
	bool found;

	begin_plain(&call, &(Options){.cache = optional_text(fcinfo, 1)}, key_argument(fcinfo, 0));
	found = note_outcome(&call, find_entry(&call, &finding));
	if (found && recording != NULL)
		record_entry(recording, entry_proof(finding.entry), finding.entry->expires_at, false);
	PG_RETURN_BOOL(found);
}

/* An entry for a value that the current transaction stores.  The head gives its times and role. */
Entry *
stored_entry_build(Entry head, const StringInfoData *key, bool is_shared, const char *value,
				   const EntryInfo *info)
{
	ProofParts parts = {.fingerprint = U64FromFullTransactionId(GetTopFullTransactionId()),
						.bound = changelog_last_invalidation(),
						.flags = PROOF_STORED_VALUE};
	Snapshot newest = snapshot_take_newest();
	ListCell *cell;
	Proof *proof;

	parts.snapshot = snapshot_widen(newest);
	UnregisterSnapshot(newest);
	keyset_add(&parts.keys, depkey_cache(info->cache), CurrentMemoryContext);
	foreach (cell, info->tags)
	{
		keyset_add(&parts.keys, depkey_tag(lfirst(cell), is_shared ? TAG_COMMON : head.role),
				   CurrentMemoryContext);
		keyset_add(&parts.keys, depkey_tag(lfirst(cell), TAG_EVERY_ROLE), CurrentMemoryContext);
	}
	proof = proof_build(&parts);
	if (proof == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("too many tags or transactions")));

	head.kind = ENTRY_STORED;
	head.key_size = key->len;
	head.value_size = value != NULL ? strlen(value) + 1 : 0;
	return entry_build(&head, proof, key->data, value, info);
}

PG_FUNCTION_INFO_V1(ashmemo_set);
Datum
ashmemo_set(PG_FUNCTION_ARGS)
{
	const char *name = key_argument(fcinfo, 0);
	Oid type = get_fn_expr_argtype(fcinfo->flinfo, 1);
	char *value = PG_ARGISNULL(1) ? NULL : datum_print_portably(type, PG_GETARG_DATUM(1));
	Options options = options_read(fcinfo->args + 2, OPTION_CACHE + 1);
	TimestampTz now = clock_now();
	Table table;
	Claim claim;
	Call call;
	Entry *entry;

	check_writable("memo_set()");
	if (value != NULL && strlen(value) > (Size) settings.max_value_kb * 1024)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("value is larger than ashmemo.max_value_size")));

	begin_plain(&call, &options, name);
	named_key_changed(call.hash);
	entry =
		stored_entry_build((Entry){.inserted_at = now,
								   .expires_at = clock_add(now, call.ttl_us),
								   .role = GetUserId(),
								   .value_type = type},
						   &call.key, call.cache->shared, value,
						   &(EntryInfo){call.cache->name, STORED_CALCULATION, "", name, call.tags});

	table_begin(&table);
	(void) table_claim(&table, call.hash, true, &claim);
	table_put(&claim, entry, (Usage){now, 0});
	table_release(&claim);
	table_end(&table);
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(ashmemo_delete);
Datum
ashmemo_delete(PG_FUNCTION_ARGS)
{
	Finding finding;
	Table table;
	Claim claim;
	Call call;
	bool existed;

	check_writable("memo_delete()");
	begin_plain(&call, &(Options){.cache = optional_text(fcinfo, 1)}, key_argument(fcinfo, 0));
	existed = find_entry(&call, &finding);
	named_key_changed(call.hash);

	table_begin(&table);
	(void) table_claim(&table, call.hash, true, &claim);
	if (claim.occupied)
		table_evict(&claim, clock_now() >= row_int(&claim.row, COLUMN_EXPIRES_AT) ? REASON_EXPIRED
																				  : REASON_MANUAL);
	else
		table_release(&claim);
	table_end(&table);
	PG_RETURN_BOOL(existed);
}

/* The caller's keys in a cache that wait in memory for the worker. */
static List *
unflushed_names(const Cache *cache)
{
	Hashes hashes = memory_select(SELECT_DIRTY, CurrentMemoryContext);
	List *names = NIL;
	StringInfoData key;

	initStringInfo(&key);
	for (int64 i = 0; i < hashes.count; i++)
	{
		Resident resident;

		if (!memory_get(hashes.items[i], &resident, false))
			continue;
		if (resident.entry->kind == ENTRY_NAMED &&
			named_key(&key, cache->name, cache->shared ? InvalidOid : GetUserId(),
					  entry_info(resident.entry).primary_key) == hashes.items[i])
			names = lappend(names, pstrdup(entry_info(resident.entry).primary_key));
		pfree(resident.entry);
	}
	return names;
}

/* Each candidate is looked up as memo_has() would, so the two always agree. */
PG_FUNCTION_INFO_V1(ashmemo_keys);
Datum
ashmemo_keys(PG_FUNCTION_ARGS)
{
	const char *tag = PG_ARGISNULL(0) ? NULL : tag_trim(optional_text(fcinfo, 0));
	Options options = {.cache = optional_text(fcinfo, 1)};
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	MemoryContext per_key =
		AllocSetContextCreate(CurrentMemoryContext, "ashmemo key", ALLOCSET_DEFAULT_SIZES);
	MemoryContext context;
	SqlRows names;

	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	generation_refresh();
	if (recording != NULL)
		record_unwatchable(recording, "it lists keys");
	names = sql_run(
		schema_is_outdated(schema_get()) ? STORED_NAMES " ORDER BY 1"
										 : STORED_NAMES " UNION " COMPUTED_NAMES " ORDER BY 1",
		SQL_ARGUMENTS(
			sql_text(cache_get(options.cache)->name), sql_text(tag),
			sql_datum(TEXTARRAYOID, strings_to_array(unflushed_names(cache_get(options.cache))))));

	context = MemoryContextSwitchTo(per_key);
	for (int64 i = 0; i < names.count; i++)
	{
		Datum name = sql_value(&names, i, 1, NULL);
		Finding finding;
		Call call;

		CHECK_FOR_INTERRUPTS();
		begin_plain(&call, &options, TextDatumGetCString(name));
		if (find_entry(&call, &finding) &&
			(tag == NULL || strings_contain(entry_info(finding.entry).tags, tag)))
			tuplestore_putvalues(result->setResult, result->setDesc, &name, &(bool){false});
		MemoryContextReset(per_key);
	}
	MemoryContextSwitchTo(context);
	return (Datum) 0;
}
