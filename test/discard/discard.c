/*
 * discard.c
 *	  Spend debug_discard_caches on the places in the extension that have had least of it.
 *
 * With the setting always on, the suites would take many hours, nearly all of
 * them in the same few places.  scripts/sanitize builds the extension with
 * -finstrument-functions and has the server preload this library, which turns
 * the setting on and off.  A stretch runs from an entry to or an exit from one
 * of the extension's functions, by one call site, to the next entry or exit.
 * Each stretch has the setting on until the server has dropped its caches in
 * it, and then again after ever more visits.
 */
#include "postgres.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/syscache.h"

#define MAX_STRETCHES 1000003
#define MAX_DISCARDS_IN_FIRST_TURN 1000
#define MAX_DISCARDS_IN_TURN 24

typedef struct Stretch
{
	uint32 turns;
	uint32 visits_to_skip;
} Stretch;

/* Shared by all processes and clusters of a run.  A lost update only moves a turn. */
static Stretch *stretches;
static Stretch *current;
static int discards;

/* From where the server calls the two kinds of callback in a discard.  Ours come first. */
static void *callback_sites[2];
static bool in_callback;

void on_entry(void *function, void *site) __asm__("__cyg_profile_func_enter");
void on_exit_from(void *function, void *site) __asm__("__cyg_profile_func_exit");

static __attribute__((constructor)) void
map_stretches(void)
{
	const char *path = getenv("DISCARD_FILE");
	off_t size = MAX_STRETCHES * sizeof(Stretch);
	int file = path != NULL ? open(path, O_RDWR | O_CREAT, 0600) : -1;

	if (file < 0 || ftruncate(file, size) != 0)
		abort();
	stretches = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
	if (stretches == MAP_FAILED)
		abort();
	close(file);

	/* The programs that the server runs lack its symbols. */
	unsetenv("LD_PRELOAD");
}

static void
note_site(Datum arg, int cache, uint32 hash)
{
	if (hash == 0)
		callback_sites[0] = __builtin_return_address(0);
}

static void
count_discard(Datum arg, Oid relation)
{
	if (relation != InvalidOid)
		return;
	callback_sites[1] = __builtin_return_address(0);
	if (debug_discard_caches == 0)
		return;
	if (discards++ == 0)
	{
		uint32 turns = ++current->turns;

		current->visits_to_skip = turns * turns * turns / 2048;
	}
	if (discards >= (current->turns == 1 ? MAX_DISCARDS_IN_FIRST_TURN : MAX_DISCARDS_IN_TURN))
		debug_discard_caches = 0;
}

/* A test does SET harness.keep_caches = on where it counts on what a discard takes away. */
static bool
is_paused(void)
{
	const char *value = GetConfigOption("harness.keep_caches", true, false);

	return value != NULL && strcmp(value, "on") == 0;
}

static void
begin_stretch(void *function, void *site, bool is_exit)
{
	/* An address's place in its page is the same in every process. */
	uintptr_t key = ((uintptr_t) function % 4096 * 4096 + (uintptr_t) site % 4096) * 2 + is_exit;
	uint32 to_skip;

	/* What the extension does on hearing of a discard is part of the stretch that had it. */
	if (in_callback || site == callback_sites[0] || site == callback_sites[1])
	{
		in_callback = !is_exit || (site != callback_sites[0] && site != callback_sites[1]);
		return;
	}

	if (current == NULL)
	{
		CacheRegisterSyscacheCallback(PROCOID, note_site, (Datum) 0);
		CacheRegisterRelcacheCallback(count_discard, (Datum) 0);
	}
	current = &stretches[key % MAX_STRETCHES];
	discards = 0;
	to_skip = current->visits_to_skip;
	if (to_skip > 0)
		current->visits_to_skip = to_skip - 1;
	debug_discard_caches = to_skip == 0 && !is_paused();
}

void
on_entry(void *function, void *site)
{
	begin_stretch(function, site, false);
}

void
on_exit_from(void *function, void *site)
{
	begin_stretch(function, site, true);
}
