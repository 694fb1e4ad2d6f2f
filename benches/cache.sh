#!/usr/bin/env bash
# How many viewers of popular titles one emulated hard disk carries with a warm cache, and without one.
# docs/reference/benchmarks.md has the method, and says what RIG_FOLDER must hold.
#
# Usage, as root: cache.sh RIG_FOLDER
#
# It takes the variables of rig.sh.
source "$(dirname "$0")/rig.sh"

readonly OFFERED=400 SKEW=1.0 WARMING_ROUNDS=2 NEEDED_GB=26

configure() {
    cat >"$config" <<TOML
fast.cache = "$1"
fast.devices = [{ path = "fast", size = "4 GB" }]
disks.devices = [{ path = "disk/mnt", size = "20 GB" }]
server.listen = "127.0.0.1:0"
TOML
}

# Each seed draws other viewers, so the cache is never tried on the crowd that has warmed it.
crowd() { timed play "$url/objects?rate=1MB/s" "$OFFERED" --zipf "$SKEW" --seed "$1"; }

set_up "$@"
disk=$work/disk

say "loading"
configure off
disk_up "$disk"
"$TIERSTREAM" init --config "$config" >/dev/null
start_tierstream
"$rig/viewers" make "$url/objects"
stop_server
"$rig/disk" timed "$disk"
timed "$TIERSTREAM" profile --config "$config" >&2

start_tierstream
without=$(crowd 1)
stop_server
row "no cache" "$without"

configure striped
start_tierstream
for ((round = 1; round <= WARMING_ROUNDS; round++)); do
    verdicts=$(crowd $((round + 1)))
    row "warming, round $round" "$verdicts"
done
with=$(crowd 1)
"$TIERSTREAM" status --config "$config" >&2
stop_server
row "warm cache" "$with"

table
awk -v with="$(field "$with" clean)" -v without="$(field "$without" clean)" 'BEGIN {
    printf "\nClean viewers: %d with the cache, %d without, a ratio of %.2f.\n", with, without, with / without
}'
