#!/usr/bin/env bash
# How many viewers stay clean when a full emulated disk slows down for good. docs/reference/benchmarks.md has the
# method, and says what RIG_FOLDER must hold.
#
# Usage, as root: slowdown.sh RIG_FOLDER
#
# It takes the variables of rig.sh.
source "$(dirname "$0")/rig.sh"

readonly OFFERED=240 SLOW_AFTER_SECONDS=33 SLOWDOWN=1.5 NEEDED_GB=30 RUNS=2

# play_while_slowing DISK URL VIEWERS [FLAG...]
play_while_slowing() {
    play "${@:2}" &
    sleep "$SLOW_AFTER_SECONDS"
    "$rig/disk" slow "$1" "$SLOWDOWN"
    wait $!
}

set_up "$@"
disk=$work/disk
export -f play_while_slowing
export SLOW_AFTER_SECONDS SLOWDOWN

load_standard_pool
for ((run = 1; run <= RUNS; run++)); do
    "$rig/disk" slow "$disk" 1
    start_tierstream
    verdicts=$(timed play_while_slowing "$disk" "$url/objects?rate=1MB/s" "$OFFERED" --seed "$run")
    stop_server
    row "tierstream, run $run" "$verdicts"
done
table
