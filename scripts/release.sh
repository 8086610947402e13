# shellcheck shell=bash
# The suite "upgrade" of scripts/test: a database that the last release made, under today's library.
#
# The release is built from git history into a private copy of the server. It runs before.sql of
# test/upgrade. Today's server then checks that database as it is, after ALTER EXTENSION UPDATE,
# and restored from the release's dump. Last, today's files are installed under the release's
# running server.

# shellcheck source=scripts/servers.sh
. "$(dirname "${BASH_SOURCE[0]}")/servers.sh"

RELEASE=c3ac28740d1e375e0c294d86df8801efc6a1afee

# Naming the repository spares it git's check of its owner, which a mounted checkout would fail.
git_here() { git --git-dir="$ROOT/.git" "$@"; }

have_release() {
    [ -e "$ROOT/.git" ] || return 1
    need_packages git
    git_here cat-file -e "$RELEASE^{commit}" 2>/dev/null
}

# Build the release for a server of its own, in $WORK/bin. One made before is used again.
build_release() {
    local stamp
    stamp="$RELEASE $PG_CONFIG $("$PG_CONFIG" --version)"
    [ "$(cat "$WORK/built" 2>/dev/null)" != "$stamp" ] || return 0

    say "building the release"
    rm -rf "$WORK"
    mkdir -p "$WORK/source"
    git_here archive "$RELEASE" | tar -C "$WORK/source" -x
    copy_server "$PG_CONFIG" "$WORK/server"
    ln -s "server$("$PG_CONFIG" --bindir)" "$WORK/bin"
    make -s -C "$WORK/source" -j"$(nproc)" PG_CONFIG="$WORK/bin/pg_config" COPT='-O0 -g0'
    echo "$stamp" >"$WORK/built"
    if [ "$(id -u)" = 0 ]; then chown -R nobody "$WORK"; fi
}

run_sql() { psql -XqAt -v ON_ERROR_STOP=1 "$@"; }

# Compare the extension's objects in a database with those of a new installation.
catalog_is_fresh() {
    run_sql -d "$1" -f test/upgrade/catalog.sql >"$WORK/$1.catalog"
    diff -u "$WORK/fresh.catalog" "$WORK/$1.catalog"
    echo "the catalog of \"$1\" equals a fresh one, in $(wc -l <"$WORK/$1.catalog") lines"
}

# To be run in a subshell, since it has a cluster of its own.
check_release() {
    WORK=$WORK/release
    build_release
    make -s -C "$WORK/source" PG_CONFIG="$WORK/bin/pg_config" install
    trap stop_cluster EXIT
    PATH=$WORK/bin:$PATH start_cluster 'fsync = off' 'autovacuum = off' 'jit = off' \
        'statement_timeout = 2min' "shared_preload_libraries = '${PRELOAD:+ashmemo}'"
    run_sql -c 'CREATE DATABASE kept' -c 'CREATE DATABASE restored' -c 'CREATE DATABASE fresh'
    run_sql -d kept -o /dev/null -f test/upgrade/before.sql
    pg_dump -f "$WORK/dump.sql" kept
    as_tester pg_ctl -s -D "$WORK/data" stop
    as_tester pg_ctl -s -D "$WORK/data" -l "$WORK/server.log" start
    run_sql -d fresh -c 'CREATE EXTENSION ashmemo' -f test/upgrade/grants.sql
    run_sql -d fresh -f test/upgrade/catalog.sql >"$WORK/fresh.catalog"

    say "on the release's catalog"
    pg_prove -d kept test/upgrade/outdated.sql

    say "after ALTER EXTENSION ashmemo UPDATE"
    run_sql -d kept -c 'ALTER EXTENSION ashmemo UPDATE'
    catalog_is_fresh kept
    pg_prove -d kept test/upgrade/after.sql

    say "restored from the release's dump"
    run_sql -d restored -o /dev/null -f "$WORK/dump.sql" -c 'COMMENT ON EXTENSION ashmemo IS NULL'
    catalog_is_fresh restored
    pg_prove -d restored --set restored=yes test/upgrade/after.sql
    log_is_clean "$WORK/server.log"

    # Never preloaded, or every connection would keep the old library.
    say "beside a connection with the release's library"
    stop_cluster
    PATH=$WORK/bin:$PATH start_cluster 'fsync = off' 'autovacuum = off' 'statement_timeout = 2min'
    LIBRARY=$("$PG_CONFIG" --pkglibdir)/ashmemo.so OLD_LIBRARIES=$("$WORK/bin/pg_config" --pkglibdir) \
        EXTENSIONS=$("$PG_CONFIG" --sharedir)/extension \
        OLD_EXTENSIONS=$("$WORK/bin/pg_config" --sharedir)/extension \
        pg_prove -d postgres test/upgrade/beside.sql test/upgrade/alone.sql
    log_is_clean "$WORK/server.log"
}

run_upgrade_suite() {
    if ! have_release; then
        echo "skipped: there is no git history with the release, $RELEASE" >&2
        return 0
    fi
    # As a job of its own, since a function that is called as a condition ignores "set -e".
    bash -c '. "$0/scripts/release.sh"; WORK=$1; check_release' "$ROOT" "$WORK"
}
