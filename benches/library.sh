#!/usr/bin/env bash
# How many viewers one emulated hard disk carries when its titles are plain files in a library, with a
# fast tier and without. docs/reference/benchmarks.md has the method.
#
# Usage, as root: library.sh RIG_FOLDER
#
# It takes the variables of rig.sh.
source "$(dirname "$0")/rig.sh"

readonly OFFERED=240 NEEDED_GB=30

# configure DRAM [FAST_DEVICE]
configure() {
    cat >"$config" <<TOML
dram.size = "$1"
fast.cache = "off"
fast.devices = [${2:-}]
libraries = [{ name = "titles", path = "disk/mnt" }]
rules = [{ prefix = "titles/", rate = "1 MB/s" }]
server.listen = "127.0.0.1:0"
TOML
}

# Each run starts with nothing of the file system in memory.
offer() {
    local verdicts
    "$rig/disk" timed "$disk"
    start_tierstream
    verdicts=$(timed play "$url/objects/titles" "$OFFERED")
    stop_server
    row "$1" "$verdicts"
}

set_up "$@"
disk=$work/disk
load_plain_titles
"$rig/disk" timed "$disk"

configure "64 MiB" '{ path = "fast", size = "8 GB" }'
timed "$TIERSTREAM" init --config "$config" >&2
offer "with a fast tier"

configure "64 MiB"
offer "without one"
table
