# shellcheck shell=bash
# For the scripts that need more than the one server: other major versions, and private copies.
#
# CHROOTS      is where Debian chroots are kept, for the versions that this system does not have.

# shellcheck source=scripts/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

CHROOTS=${CHROOTS:-/var/cache/ashmemo}
declare -A DEBIAN_SUITE=([15]=bookworm [17]=trixie [18]=testing)

fail() {
    echo "$*" >&2
    exit 1
}

# Print a log's errors, and fail if it has any. A worker that DROP EXTENSION overtakes may say so.
log_is_clean() {
    ! grep -E 'terminated by signal|TRAP:|ERROR:|WARNING:' "$1" | grep -v 'is not installed in this database'
}

# Copy the server of a pg_config, without ashmemo, to the same paths under a new folder.
# PostgreSQL finds its files relative to its programs, so a copy of its folders is a server.
copy_server() {
    local pg_config=$1 folder=$2
    rm -rf "$folder"
    mkdir -p "$folder"
    "$pg_config" --bindir --pkglibdir --sharedir --pkgincludedir | sed 's,^/,,' |
        tar -C / -c --exclude='ashmemo*' --exclude=bitcode -T - | tar -C "$folder" -x
    [ "$("$folder$("$pg_config" --bindir)/pg_config" --pkglibdir)" != "$("$pg_config" --pkglibdir)" ] ||
        fail "a copy of the server of $pg_config would install into the original: use one from Debian or from source"
}

# Print the pg_config of a version that needs no chroot, or fail.
local_pg_config() {
    local version=$1 packaged=/usr/lib/postgresql/$1/bin
    if [ -n "${PG_CONFIG:-}" ] && [[ $("$PG_CONFIG" --version) == "PostgreSQL $version"[!0-9]* ]]; then
        echo "$PG_CONFIG"
    elif [ -x "$packaged/postgres" ] || [ "$(distribution_version)" = "$version" ]; then
        need_packages "postgresql-$version" "postgresql-server-dev-$version"
        echo "$packaged/pg_config"
    else
        return 1
    fi
}

# Run a command in a chroot, with the checkout read-only at /mnt and a folder, if given, at /srv.
# The mounts belong to a namespace of their own, and so end with the command.
in_chroot() {
    local root=$1 work=$2
    shift 2
    # shellcheck disable=SC2016
    as_root unshare --mount --propagation private sh -ec '
        root=$1 checkout=$2 work=$3
        shift 3
        mount -t proc proc "$root/proc"
        mount --rbind /dev "$root/dev"
        mount --bind -o ro "$checkout" "$root/mnt"
        [ -z "$work" ] || mount --bind "$work" "$root/srv"
        exec chroot "$root" env -u PG_CONFIG -u WORK -u TMPDIR -u LC_ALL LANG=C.UTF-8 HOME=/root \
            PATH=/usr/sbin:/usr/bin:/sbin:/bin "$@"
    ' sh "$root" "$ROOT" "$work" "$@"
}

need_chroot() {
    local version=$1 root=$CHROOTS/pg$1 suite=${DEBIAN_SUITE[$1]:-}
    if [ ! -d "$root" ]; then
        [ -n "$suite" ] || fail "no chroot is known for PostgreSQL $version: install it, or set PG_CONFIG"
        need_packages debootstrap debian-archive-keyring
        say "making a chroot of Debian $suite in $root"
        # Under another name until it is whole, so that an interrupted run is not taken for one.
        as_root rm -rf --one-file-system "$root.partial"
        as_root mkdir -p "$root.partial"
        as_root unshare --mount --propagation private \
            debootstrap --variant=minbase "$suite" "$root.partial" >/dev/null
        # Packages must start no service in there.
        printf '#!/bin/sh\nexit 101\n' |
            as_root install -m 755 /dev/stdin "$root.partial/usr/sbin/policy-rc.d"
        as_root mv "$root.partial" "$root"
    fi
    # shellcheck disable=SC2016
    in_chroot "$root" '' bash -c \
        '. /mnt/scripts/lib.sh; need_packages "postgresql-$0" "postgresql-server-dev-$0"' "$version"
}
