#!/usr/bin/env bash
# How many viewers one emulated hard disk carries under tierstream and under nginx, and how they fare through
# pauses of the disk and beside an upload. docs/reference/benchmarks.md has the method, and says what
# RIG_FOLDER must hold.
#
# Usage, as root: viewers.sh RIG_FOLDER
#
# It takes the variables of rig.sh, and NGINX_PORT, a free port on loopback that is 7421 by default.
source "$(dirname "$0")/rig.sh"

readonly OFFERED=240 BESIDE_UPLOAD=100 UPLOAD_BYTES=650000000 UPLOAD_AFTER_SECONDS=13
readonly PAUSE_SECONDS=0.3 PAUSE_EVERY_SECONDS=24
readonly NGINX_FIRST_LOAD=70 NGINX_STEP=10 NEEDED_GB=30 RUNS=3

# The same, while the file `upload` is sent to URL. Its bytes a second go to the file `speed`.
play_beside_upload() {
    play "$2" "$3" &
    sleep "$UPLOAD_AFTER_SECONDS"
    local status=0
    curl --silent --show-error --fail --noproxy '*' --max-time 300 --upload-file "$work/upload" \
        --output /dev/null --write-out '%{speed_upload}' "$1" >"$work/speed" || status=$?
    wait $! && return "$status"
}

# The same, while the emulator that serves DISK stands still twice: amid the arrivals, and after them.
play_through_pauses() {
    local emulator
    emulator=$(pgrep --full "$1/image")
    # shellcheck disable=SC2064 # A stopped emulator could not be unmounted.
    trap "kill -CONT $emulator" EXIT
    play "$2" "$3" &
    for _ in 1 2; do
        sleep "$PAUSE_EVERY_SECONDS"
        kill -STOP "$emulator"
        sleep "$PAUSE_SECONDS"
        kill -CONT "$emulator"
    done
    wait $!
}

measure_tierstream() {
    head -c "$UPLOAD_BYTES" /dev/urandom >"$work/upload"
    load_standard_pool

    local verdicts
    ours=$OFFERED
    for ((run = 1; run <= RUNS; run++)); do
        start_tierstream
        verdicts=$(timed play "$url/objects?rate=1MB/s" "$OFFERED" --seed "$run")
        stop_server
        row "tierstream, run $run" "$verdicts"
        clean=$(field "$verdicts" clean)
        ours=$((clean < ours ? clean : ours))
    done

    start_tierstream
    verdicts=$(timed play_through_pauses "$disk" "$url/objects?rate=1MB/s" "$OFFERED")
    stop_server
    row "tierstream, pauses" "$verdicts"

    start_tierstream
    # Or else curl's reading of it would count as the server's page cache.
    cat "$work/upload" >/dev/null
    verdicts=$(timed play_beside_upload "$url/objects/upload" "$url/objects?rate=1MB/s" "$BESIDE_UPLOAD")
    stop_server
    row "tierstream, with a PUT" "$verdicts"
    disk_down "$disk"
}

# Sets `clean` to the clean viewers among those offered to a new nginx.
offer_nginx() {
    local verdicts
    start_nginx 1m
    verdicts=$(timed play "$url" "$1")
    stop_server
    row "nginx 1m" "$verdicts"
    clean=$(field "$verdicts" clean)
}

# nginx refuses nobody, so its figure is the most that it keeps clean on the way up to overload.
measure_nginx() {
    load_plain_titles
    theirs=0
    for ((load = NGINX_FIRST_LOAD; load < OFFERED; load += NGINX_STEP)); do
        offer_nginx "$load"
        theirs=$((clean > theirs ? clean : theirs))
        ((clean == load)) || break
    done
    offer_nginx "$OFFERED"
}

report() {
    table
    awk -v ours="$ours" -v theirs="$theirs" -v speed="$(<"$work/speed")" 'BEGIN {
        printf "\nClean viewers: tierstream in its worst run %d, nginx at its best load %d", ours, theirs
        if (theirs > 0) printf ", a ratio of %.2f", ours / theirs
        printf ".\nThe PUT ran at %.1f MB/s.\n", speed / 1e6
    }'
}

set_up "$@"
disk=$work/disk
export -f play_beside_upload play_through_pauses
export UPLOAD_AFTER_SECONDS PAUSE_SECONDS PAUSE_EVERY_SECONDS

measure_tierstream
measure_nginx
report
