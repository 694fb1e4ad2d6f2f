#!/usr/bin/env bash
# Viewers on three emulated disks with parity, of which one fails and is rebuilt onto a fourth while they
# play. docs/reference/benchmarks.md has the method.
#
# Usage, as root: failure.sh RIG_FOLDER
#
# It takes the variables of rig.sh.
source "$(dirname "$0")/rig.sh"

readonly VIEWERS=120 FAIL_AFTER_SECONDS=20 REPLACE_AFTER_SECONDS=2 MEASURED_SECONDS=25 NEEDED_GB=30

# configure NUMBER...: a pool of those disks.
configure() {
    cat >"$config" <<TOML
dram.size = "64 MiB"
fast.devices = [{ path = "fast", size = "8 GB" }]
server.listen = "127.0.0.1:0"
disks.layout = "parity"
TOML
    printf '[[disks.devices]]\npath = "disk%s/mnt/pool"\nsize = "20 GB"\n' "$@" >>"$config"
}

written_to_new_disk() {
    curl --silent --fail --noproxy '*' "$url/metrics" |
        awk '/^tierstream_device_written_bytes_total.*disk3/ { bytes = $NF } END { printf "%.0f\n", bytes }'
}

# Plays while the first disk fails and is replaced. The rebuild's bytes a second go to the file `speed`.
play_through_failure() {
    play "$url/objects?rate=1MB/s" "$VIEWERS" --titles "$VIEWERS" --seconds 62 &
    local viewers=$! before
    sleep "$FAIL_AFTER_SECONDS"
    "$rig/disk" fail "$work/disk0"
    sleep "$REPLACE_AFTER_SECONDS"
    "$TIERSTREAM" disk replace "$work"/disk{0,3}/mnt/pool --no-wait --config "$config" >&2
    before=$(written_to_new_disk)
    sleep "$MEASURED_SECONDS"
    echo $((($(written_to_new_disk) - before) / MEASURED_SECONDS)) >"$work/speed"
    kill -0 "$viewers" || die "the viewers ended before the rebuild was measured"
    wait "$viewers"
}

sums() {
    "$TIERSTREAM" ls --json --config "$config" | grep -o '"name": *"[^"]*"' | cut -d'"' -f4 | while read -r name; do
        "$TIERSTREAM" get "$name" - --config "$config" | cksum
    done
}

set_up "$@"
say "loading"
for number in 0 1 2 3; do disk_up "$work/disk$number"; done
configure 0 1 2
"$TIERSTREAM" init --config "$config" >/dev/null
start_tierstream
"$rig/viewers" make "$url/objects" --titles "$VIEWERS"
sums >"$work/sums"
stop_server
for disk in "${disks[@]}"; do "$rig/disk" timed "$disk"; done
timed "$TIERSTREAM" profile --config "$config" >&2

start_tierstream
configure 0 1 2 3
export -f play_through_failure written_to_new_disk die say
export TIERSTREAM config url VIEWERS FAIL_AFTER_SECONDS REPLACE_AFTER_SECONDS MEASURED_SECONDS
row "parity, a disk fails" "$(timed play_through_failure)"

say "finishing the rebuild at the host's speed"
for disk in "${disks[@]}"; do "$rig/disk" untimed "$disk"; done
while "$TIERSTREAM" status --json --config "$config" | grep -q disk0; do sleep 1; done
# With a second disk gone, half of what is read depends on what was rebuilt.
"$rig/disk" fail "$work/disk1"
sums | cmp - "$work/sums" || die "a title reads back wrong"

table
awk -v speed="$(<"$work/speed")" -v titles="$(wc -l <"$work/sums")" \
    'BEGIN { printf "\nThe rebuild ran at %.1f MB/s. All %d titles read back right.\n", speed / 1e6, titles }'
