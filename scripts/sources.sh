# shellcheck shell=bash
# Getting source packages, without changing the system's configuration of apt.

# shellcheck source=scripts/servers.sh
. "$(dirname "${BASH_SOURCE[0]}")/servers.sh"

# Run apt-get or apt-cache in a folder that list_sources has filled.
private_apt() {
    local folder=$1 program=$2
    shift 2
    (cd "$folder" && "$program" -o Dir::Etc::SourceList="$folder/sources.list" \
        -o Dir::Etc::SourceParts="$folder/parts" -o Dir::State::Lists="$folder/lists" \
        -o Dir::Cache="$folder/cache" -o APT::Sandbox::User="$(id -un)" "$@")
}

# Fill a folder with the lists of the repositories whose deb-src lines are on standard input.
list_sources() {
    mkdir -p "$1"/{parts,lists/partial,cache}
    cat >"$1/sources.list"
    private_apt "$1" apt-get -qq update
}
