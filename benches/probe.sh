#!/usr/bin/env bash
# How long a small read takes on one emulated hard disk, idle and beside 110 viewers, under tierstream and
# under nginx. docs/reference/benchmarks.md has the method, and says what RIG_FOLDER must hold.
#
# Usage, as root: probe.sh RIG_FOLDER
#
# It takes the variables of rig.sh, and NGINX_PORT, a free port on loopback that is 7421 by default.
source "$(dirname "$0")/rig.sh"

readonly VIEWERS=110 PROBE_AFTER_SECONDS=20 NEEDED_GB=30

# probe URL: the times go to the file `times`, as JSON.
probe() { "$rig/probe" "$1" | tail -1 >"$work/times"; }

# The same while the viewers play, whose verdicts it prints.
probe_beside_viewers() {
    play "$1$2" "$3" &
    sleep "$PROBE_AFTER_SECONDS"
    local status=0
    probe "$1" || status=$?
    wait $! && return "$status"
}

note_times() {
    local times
    times=$(<"$work/times")
    (($(field "$times" wrong) == 0)) || die "$1 gave wrong bytes: $times"
    echo "$1: $(field "$times" p50_ms) ms at the median, $(field "$times" p95_ms) ms at the 95th percentile" \
        >>"$work/probes"
}

# measure NAME URL QUERY
measure() {
    local verdicts
    verdicts=$(timed probe_beside_viewers "$2" "$3" "$VIEWERS")
    stop_server
    row "$1" "$verdicts"
    note_times "$1"
}

measure_tierstream() {
    load_standard_pool
    start_tierstream
    timed probe "$url/objects"
    stop_server
    note_times "tierstream, idle"

    start_tierstream
    measure tierstream "$url/objects" '?rate=1MB/s'
    ours=$(<"$work/times")
    disk_down "$disk"
}

measure_nginx() {
    load_plain_titles
    start_nginx 4m
    measure "nginx 4m" "$url" ''
    theirs=$(<"$work/times")
}

report() {
    table
    echo
    cat "$work/probes"
    for figure in p50_ms p95_ms; do
        awk -v name="${figure%_ms}" -v ours="$(field "$ours" $figure)" -v theirs="$(field "$theirs" $figure)" \
            'BEGIN { printf "nginx takes %.1f times as long at %s.\n", theirs / ours, name }'
    done
}

set_up "$@"
disk=$work/disk
export -f probe probe_beside_viewers
export PROBE_AFTER_SECONDS

measure_tierstream
measure_nginx
report
