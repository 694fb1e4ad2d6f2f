#!/usr/bin/env bash
# What a deep profile finds on an emulated hard disk, and on the disk that holds TMPDIR.
# docs/reference/profiling.md has the results.
#
# Usage, as root: profile.sh RIG_FOLDER
#
# It takes the variables of rig.sh, and leaves its plots in the folder PLOTS if that is set.
source "$(dirname "$0")/rig.sh"

readonly NEEDED_GB=8

# format NAME FOLDER SIZE
format() {
    cat >"$work/$1.toml" <<TOML
state_dir = "$1-state"
disks.devices = [{ path = "$2", size = "$3" }]
TOML
    "$TIERSTREAM" init --config "$work/$1.toml" >/dev/null
}

examine() {
    say "profiling the $1 disk"
    timed bash -c 'time "$@"' time \
        "$TIERSTREAM" profile --deep --config "$work/$1.toml" --html "${PLOTS:-$work}/$1.html"
}

set_up "$@"

disk_up "$work/disk"
format emulated disk/mnt/pool "20 GB"
"$rig/disk" timed "$work/disk"
examine emulated

format host host "4 GB"
examine host
