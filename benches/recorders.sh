#!/usr/bin/env bash
# Cameras on one emulated hard disk, through a stall and three times the pool's size.
# docs/reference/benchmarks.md has the method.
#
# Usage, as root: recorders.sh RIG_FOLDER
#
# It takes the variables of rig.sh.
source "$(dirname "$0")/rig.sh"

readonly NEEDED_GB=12

# run LABEL [FAST_DEVICE]
run() {
    cat >"$config" <<TOML
state_dir = "state"
dram.size = "64 MiB"
fast.devices = [${2:-}]
disks.devices = [{ path = "disk/mnt/pool", size = "2 GB" }]
rules = [{ prefix = "cameras/", rate = "4 Mbit/s", keep_size = "1 GB" }]
server.listen = "127.0.0.1:0"
TOML
    rm -rf "$work/state" "$disk/mnt/pool"
    timed "$TIERSTREAM" init --config "$config" >&2
    start_tierstream
    echo "$1"
    timed python3 "$(dirname "$0")/cameras.py" "$url" "$(pgrep -f "^$disk/spindle")"
    stop_server
    "$TIERSTREAM" check --config "$config"
}

set_up "$@"
disk=$work/disk
disk_up "$disk"
"$rig/disk" timed "$disk"
run "without a fast tier"
run "with a fast tier" '{ path = "fast", size = "8 GB" }'
