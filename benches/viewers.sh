#!/usr/bin/env bash
# How many viewers one emulated hard disk carries under tierstream and under nginx, and how an upload
# fares beside them. docs/benchmarks.md has the method, and says what RIG_FOLDER must hold.
#
# Usage, as root: viewers.sh RIG_FOLDER
#
#   TIERSTREAM  a binary to use in place of a release build
#   QUIET       a command to wrap each timed part in, such as "flock /run/lock/quiet"
#   TMPDIR      a folder on a fast disk with 30 GB free; /var/tmp by default
#   NGINX_PORT  a free port on loopback; 7421 by default
set -euo pipefail
shopt -s inherit_errexit

readonly OFFERED=240 BESIDE_UPLOAD=100 UPLOAD_BYTES=650000000 UPLOAD_AFTER_SECONDS=13
readonly NGINX_FIRST_LOAD=70 NGINX_STEP=10 NEEDED_BYTES=30000000000

say() { printf '%s\n' "$*" >&2; }
die() { say "viewers.sh: $*"; exit 1; }

check_machine() {
    for program in disk viewers nginx-peer; do
        [[ -x $rig/$program ]] || die "$rig has no program \`$program\`; name the rig's folder"
    done
    [[ $EUID == 0 ]] || die "the emulated disk needs root"
    for program in cc curl losetup mkfs.ext4 nginx pkg-config python3; do
        command -v "$program" >/dev/null || die "\`$program\` is not installed"
    done
    (($(df --output=avail -B1 "$scratch" | tail -1) >= NEEDED_BYTES)) ||
        die "$scratch has less than 30 GB free; set TMPDIR"
}

# Each disk is new, so that neither server finds it as the other has left it.
disk_up() { "$rig/disk" up "$disk" 20G; }

# Not the rig's `down`, which stops at the first part that a failed `up` has not made.
disk_down() {
    rm -f "$disk/timed"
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

# nginx is not this shell's child, so `wait` cannot wait for it.
stop_server() {
    [[ -n $server ]] || return 0
    kill "$server" 2>/dev/null || true
    while ps -o stat= -p "$server" | grep -qv Z; do sleep 0.1; done
    server=
}

# Runs a command under QUIET, once nothing is left for the kernel to write back.
timed() {
    # shellcheck disable=SC2086 # QUIET may be several words.
    ${QUIET:-} bash -euo pipefail -c 'sync; "$@"' timed "$@"
}

# play URL VIEWERS: prints the viewers' verdicts as JSON.
play() { "$rig/viewers" play "$1" --viewers "$2" --pid "$server" | tail -1; }

# The same, while the file `upload` is sent to URL. Its bytes a second go to the file `speed`.
play_beside_upload() {
    play "$2" "$3" &
    sleep "$UPLOAD_AFTER_SECONDS"
    local status=0
    curl --silent --show-error --fail --noproxy '*' --max-time 300 --upload-file "$work/upload" \
        --output /dev/null --write-out '%{speed_upload}' "$1" >"$work/speed" || status=$?
    wait $! && return "$status"
}

# field JSON NAME...: the sum of those fields.
field() {
    python3 -c 'import json, sys; print(sum(json.loads(sys.argv[1])[key] for key in sys.argv[2:]))' "$@"
}

readonly ROW='%-22s %7s %5s %7s %10s %7s %6s %7s %10s\n'

row() {
    local cells=("$1") name
    say "$1: $2"
    for name in offered clean stalled slow_start refused failed corrupt; do
        cells+=("$(field "$2" "$name")")
    done
    # shellcheck disable=SC2059
    printf "$ROW" "${cells[@]}" "$(field "$2" process_mb sockets_mb page_cache_mb)" >>"$work/rows"
}

measure_tierstream() {
    cat >"$config" <<TOML
dram.size = "64 MiB"
fast.devices = [{ path = "fast", size = "8 GB" }]
disks.devices = [{ path = "disk/mnt/pool", size = "20 GB" }]
server.listen = "127.0.0.1:0"
TOML
    say "loading tierstream"
    disk_up
    "$TIERSTREAM" init --config "$config" >/dev/null
    start_tierstream
    "$rig/viewers" make "$url/objects"
    stop_server
    head -c "$UPLOAD_BYTES" /dev/urandom >"$work/upload"
    "$rig/disk" timed "$disk"
    timed "$TIERSTREAM" profile --config "$config" >&2

    local verdicts
    start_tierstream
    verdicts=$(timed play "$url/objects?rate=1MB/s" "$OFFERED")
    stop_server
    row tierstream "$verdicts"
    ours=$(field "$verdicts" clean)

    start_tierstream
    verdicts=$(timed play_beside_upload "$url/objects/upload" "$url/objects?rate=1MB/s" "$BESIDE_UPLOAD")
    stop_server
    row "tierstream, with a PUT" "$verdicts"
    disk_down
}

# Sets `clean` to the clean viewers among those offered to a new nginx.
offer_nginx() {
    local port=${NGINX_PORT:-7421} verdicts
    "$rig/disk" timed "$disk"
    # The rig makes a temporary folder for nginx, and leaves it.
    server=$(TMPDIR=$work "$rig/nginx-peer" "$disk/mnt/titles" "$port" 1m)
    verdicts=$(timed play "http://127.0.0.1:$port" "$1")
    stop_server
    row "nginx 1m" "$verdicts"
    clean=$(field "$verdicts" clean)
}

# nginx refuses nobody, so its figure is the most that it keeps clean on the way up to overload.
measure_nginx() {
    say "loading nginx"
    disk_up
    "$rig/viewers" make "$disk/mnt/titles"
    theirs=0
    for ((load = NGINX_FIRST_LOAD; load < OFFERED; load += NGINX_STEP)); do
        offer_nginx "$load"
        theirs=$((clean > theirs ? clean : theirs))
        ((clean == load)) || break
    done
    offer_nginx "$OFFERED"
}

report() {
    # shellcheck disable=SC2059
    printf "$ROW" server offered clean stalled "slow start" refused failed corrupt "memory, MB"
    cat "$work/rows"
    awk -v ours="$ours" -v theirs="$theirs" -v speed="$(<"$work/speed")" 'BEGIN {
        printf "\nClean viewers: tierstream %d, nginx at its best load %d", ours, theirs
        if (theirs > 0) printf ", a ratio of %.2f", ours / theirs
        printf ".\nThe PUT ran at %.1f MB/s.\n", speed / 1e6
    }'
}

take_down() {
    trap '' INT TERM HUP
    stop_server
    disk_down || die "cannot unmount $disk, so $work is left in place"
    rm -rf "$work"
}

[[ $# == 1 ]] || { say "usage: viewers.sh RIG_FOLDER"; exit 2; }
rig=$(readlink -m "$1") scratch=${TMPDIR:-/var/tmp}
check_machine
if [[ -z ${TIERSTREAM:-} ]]; then
    root=$(dirname "$(readlink -f "$0")")/..
    cargo build --release --manifest-path "$root/Cargo.toml"
    TIERSTREAM=${CARGO_TARGET_DIR:-$root/target}/release/tierstream
fi

work=$(readlink -f "$(mktemp -d "$scratch/tierstream-viewers.XXXXXX")")
disk=$work/disk config=$work/tierstream.toml server=
trap take_down EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 143' TERM
export -f play play_beside_upload
export rig work server UPLOAD_AFTER_SECONDS

measure_tierstream
measure_nginx
report
