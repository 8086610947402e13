# shellcheck shell=bash
# What the scripts share: getting packages, building, and a throwaway cluster.
#
# PG_CONFIG    chooses the server. Without it: the newest that is installed, else the distribution's.
# WORK         is where to build and run. Without it: a temporary folder that is removed at exit.

set -euo pipefail

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

say() { printf '\n== %s\n' "$*" >&2; }

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# PostgreSQL refuses to run as root.
as_tester() {
    if [ "$(id -u)" = 0 ]; then runuser -u nobody -- env HOME="$WORK" "$@"; else "$@"; fi
}

# Install those of the packages that are missing.
need_packages() {
    local package missing=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing ${missing[*]}"
    as_root apt-get update -qq || true
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

distribution_version() {
    apt-cache depends postgresql 2>/dev/null | sed -n 's/.*Depends: postgresql-\([0-9]*\)$/\1/p' | head -n 1
}

# Set PG_CONFIG, PG_MAJOR and PATH, installing a server and a compiler if need be.
need_server() {
    local installed
    need_packages gcc make libc6-dev
    if [ -z "${PG_CONFIG:-}" ]; then
        installed=$(find /usr/lib/postgresql -maxdepth 3 -path '*/bin/postgres' 2>/dev/null |
            cut -d/ -f5 | sort -n | tail -n 1 || true)
        if [ "${installed:-0}" -lt 15 ]; then
            [ -n "$(distribution_version)" ] || as_root apt-get update -qq
            installed=$(distribution_version)
        fi
        if [ "${installed:-0}" -lt 15 ]; then
            echo "ashmemo needs PostgreSQL 15 or later: install one, or set PG_CONFIG" >&2
            exit 1
        fi
        need_packages "postgresql-$installed" "postgresql-server-dev-$installed"
        PG_CONFIG=/usr/lib/postgresql/$installed/bin/pg_config
    fi
    PG_MAJOR=$("$PG_CONFIG" --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/')
    PATH=$("$PG_CONFIG" --bindir):$PATH
    export PG_CONFIG PG_MAJOR PATH
}

clean_up() {
    stop_cluster
    if [ -n "${WORK_IS_OURS:-}" ]; then rm -rf "$WORK"; fi
}

# Copy the sources to $WORK/build, build them there and install. Arguments go to make.
# shellcheck disable=SC2120
build_and_install() {
    if [ -z "${WORK:-}" ]; then
        WORK=$(mktemp -d /tmp/ashmemo.XXXXXX)
        WORK_IS_OURS=yes
    fi
    trap clean_up EXIT

    say "building for PostgreSQL $PG_MAJOR"
    mkdir -p "$WORK/build"
    rm -rf "$WORK/build/test" "$WORK/build/expected"
    diff -rq -x '*.o' -x '*.c' "$ROOT/src" "$WORK/build/src" >/dev/null 2>&1 || rm -rf "$WORK/build/src"
    tar -C "$ROOT" -c --exclude=.git --exclude='*.o' --exclude='*.so' . | tar -C "$WORK/build" -x
    cd "$WORK/build"
    make -s -j"$(nproc)" "$@"
    if [ -w "$("$PG_CONFIG" --pkglibdir)" ]; then
        make -s install
    else
        as_root make -s install PG_CONFIG="$PG_CONFIG"
    fi
    if [ "$(id -u)" = 0 ]; then chown -R nobody "$WORK"; fi
}

# Make and start a cluster that listens on a private socket only. Arguments are settings.
# shellcheck disable=SC2120
start_cluster() {
    unset PGDATABASE PGSERVICE PGOPTIONS PGHOSTADDR
    export PGHOST=$WORK PGPORT=5432 PGUSER=postgres
    rm -rf "$WORK/data" "$WORK/server.log"
    as_tester initdb -D "$WORK/data" -U postgres -A trust -E UTF8 --locale=C.UTF-8 --no-sync >/dev/null
    printf '%s\n' "listen_addresses = ''" "unix_socket_directories = '$WORK'" \
        "unix_socket_permissions = 0700" "$@" >>"$WORK/data/postgresql.conf"
    as_tester pg_ctl -s -D "$WORK/data" -l "$WORK/server.log" start
}

stop_cluster() {
    if [ -f "$WORK/data/postmaster.pid" ]; then
        as_tester pg_ctl -s -D "$WORK/data" -m immediate stop || true
    fi
}
