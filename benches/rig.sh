# shellcheck shell=bash
# What the benchmarks on emulated disks share. One sets NEEDED_GB, sources this, and calls `set_up "$@"`.
#
#   TIERSTREAM  a binary to use in place of a release build
#   QUIET       a command to wrap each timed part in, such as "flock /run/lock/quiet"
#   TMPDIR      a folder on a fast disk with NEEDED_GB free; /var/tmp by default
#   POOL_FOLDER a folder of the disk to put the standard pool in, in place of its top
#   TITLES      the image of a rig disk that has the titles as files, in TMPDIR's file system; it saves loading them
set -euo pipefail
shopt -s inherit_errexit

# shellcheck disable=SC2034 # For the scripts that source this.
readonly FAST_DEVICE='{ path = "fast", size = "8 GB" }'

say() { printf '%s\n' "$*" >&2; }
die() { say "${0##*/}: $*"; exit 1; }

check_machine() {
    for program in disk viewers probe nginx-peer; do
        [[ -x $rig/$program ]] || die "$rig has no program \`$program\`; name the rig's folder"
    done
    [[ $EUID == 0 ]] || die "the emulated disk needs root"
    for program in cc curl losetup mkfs.ext4 nginx pgrep pkg-config python3; do
        command -v "$program" >/dev/null || die "\`$program\` is not installed"
    done
    (($(df --output=avail -B1 "$scratch" | tail -1) >= NEEDED_GB * 1000000000)) ||
        die "$scratch has less than $NEEDED_GB GB free; set TMPDIR"
}

# disk_up FOLDER [SETTING...]: each disk is new, so that no server finds it as another has left it.
disk_up() {
    disks+=("$1")
    "$rig/disk" up "$1" 20G "${@:2}"
}

# Not the rig's `down`, which stops at the first part that a failed `up` has not made.
disk_down() {
    local disk=$1
    rm -f "$disk/timed" "$disk/failed"
    if mountpoint -q "$disk/mnt"; then umount "$disk/mnt" || return; fi
    if mountpoint -q "$disk/fuse"; then
        losetup --noheadings --output NAME --associated "$disk/fuse/disk" | xargs -r losetup --detach
        umount --lazy "$disk/fuse" || return
    fi
    rm -rf "$disk"
}

start_tierstream() {
    : >"$work/listening"
    "$TIERSTREAM" serve --config "$config" >"$work/listening" &
    server=$!
    until url=$(grep -o 'http://.*' "$work/listening"); do
        kill -0 "$server" 2>/dev/null || die "tierstream did not start"
        sleep 0.1
    done
}

# make_titles FOLDER_OR_URL: a benchmark that wants other titles defines this anew.
make_titles() { "$rig/viewers" make "$1"; }

# Every server has its files at the top of the disk. ext4 begins a folder's files at a place of its own choice, which
# leaves another tenth of the disk unused each time, and moves the mean rate by several percent.
#
# Makes the pool of the standard run on a new disk at $disk, puts the titles in it, and measures the disk.
load_standard_pool() {
    cat >"$config" <<TOML
dram.size = "64 MiB"
fast.cache = "off"
fast.devices = [{ path = "fast", size = "8 GB" }]
disks.devices = [{ path = "disk/mnt/${POOL_FOLDER:-}", size = "20 GB" }]
server.listen = "127.0.0.1:0"
TOML
    say "loading tierstream"
    disk_up "$disk"
    "$TIERSTREAM" init --config "$config" >/dev/null
    start_tierstream
    make_titles "$url/objects"
    stop_server
    "$rig/disk" timed "$disk"
    timed "$TIERSTREAM" profile --config "$config" >&2
}

# load_plain_titles [SETTING...]: puts the titles on a new disk at $disk, as files.
load_plain_titles() {
    say "loading the titles as files"
    mkdir -p "$disk"
    [[ -z ${TITLES:-} ]] || ln "$TITLES" "$disk/image"
    disk_up "$disk" "$@"
    [[ -n ${TITLES:-} ]] || make_titles "$disk/mnt"
}

# configure_library DRAM [FAST_DEVICE]: serves those files in place.
configure_library() {
    cat >"$config" <<TOML
dram.size = "$1"
fast.cache = "off"
fast.devices = [${2:-}]
libraries = [{ name = "titles", path = "disk/mnt" }]
rules = [{ prefix = "titles/", rate = "1 MB/s" }]
server.listen = "127.0.0.1:0"
TOML
}

# Measures the library's disk, and sets up a fast tier for the runs that have one.
profile_library() {
    "$rig/disk" timed "$disk"
    configure_library "64 MiB" "$FAST_DEVICE"
    timed "$TIERSTREAM" init --config "$config" >&2
}

# Each run starts with nothing of the file system in memory.
start_library() {
    "$rig/disk" timed "$disk"
    configure_library "$@"
    start_tierstream
}

# start_nginx BUFFER: serves those files, with nothing of them in the page cache.
start_nginx() {
    local port=${NGINX_PORT:-7421}
    "$rig/disk" timed "$disk"
    # The rig makes a temporary folder for nginx, and leaves it.
    server=$(TMPDIR=$work "$rig/nginx-peer" "$disk/mnt" "$port" "$1")
    url=http://127.0.0.1:$port
}

# nginx is not this shell's child, so `wait` cannot wait for it.
stop_server() {
    [[ -n $server ]] || return 0
    kill "$server" 2>/dev/null || true
    while ps -o stat= -p "$server" | grep -qv Z; do sleep 0.1; done
    server=
}

# The ticks that a hypervisor has taken from this machine, and all ticks.
ticks() { awk '/^cpu / { for (i = 2; i <= 9; i++) all += $i; print $9, all }' /proc/stat; }

# Runs a command under QUIET, once nothing is left for the kernel to write back. The emulated disk is a
# program, so it is slower while a hypervisor keeps the processors from it.
timed() {
    local before
    before=$(ticks)
    # shellcheck disable=SC2086 # QUIET may be several words.
    ${QUIET:-} bash -euo pipefail -c 'sync; "$@"' timed "$@"
    echo "$before $(ticks)" | awk '$4 > $2 { printf "stolen by the hypervisor: %.0f%%\n", 100 * ($3 - $1) / ($4 - $2) }' >&2
}

# play URL VIEWERS [FLAG...]: prints the viewers' verdicts as JSON.
play() { "$rig/viewers" play "$1" --viewers "$2" --pid "$server" "${@:3}" | tail -1; }

# field JSON NAME...: the sum of those fields.
field() {
    python3 -c 'import json, sys; print(sum(json.loads(sys.argv[1]).get(key, 0) for key in sys.argv[2:]))' "$@"
}

readonly ROW='%-22s %7s %5s %7s %10s %7s %6s %7s %10s %15s\n'

row() {
    local cells=("$1") name
    say "$1: $2"
    for name in offered clean stalled slow_start refused failed corrupt; do
        cells+=("$(field "$2" "$name")")
    done
    # shellcheck disable=SC2059
    printf "$ROW" "${cells[@]}" "$(field "$2" process_mb sockets_mb page_cache_mb)" \
        "$(field "$2" start_p50_s)" >>"$work/rows"
}

table() {
    # shellcheck disable=SC2059
    printf "$ROW" server offered clean stalled "slow start" refused failed corrupt "memory, MB" "median start, s"
    cat "$work/rows"
}

take_down() {
    trap '' INT TERM HUP
    stop_server
    for disk in "${disks[@]}"; do
        disk_down "$disk" || die "cannot unmount $disk, so $work is left in place"
    done
    rm -rf "$work"
}

set_up() {
    [[ $# == 1 ]] || { say "usage: ${0##*/} RIG_FOLDER"; exit 2; }
    rig=$(readlink -m "$1") scratch=${TMPDIR:-/var/tmp}
    check_machine
    if [[ -z ${TIERSTREAM:-} ]]; then
        root=$(dirname "$(readlink -f "$0")")/..
        cargo build --release --manifest-path "$root/Cargo.toml"
        TIERSTREAM=${CARGO_TARGET_DIR:-$root/target}/release/tierstream
    fi

    work=$(readlink -f "$(mktemp -d "$scratch/tierstream-viewers.XXXXXX")")
    disks=() config=$work/tierstream.toml server=
    trap take_down EXIT
    trap 'exit 129' HUP
    trap 'exit 130' INT
    trap 'exit 143' TERM
    export -f play
    export rig work server
}
