#!/usr/bin/env bash
# Viewers who come, seek and go for four minutes, on an emulated hard disk whose titles are plain files in a library.
# docs/reference/benchmarks.md has the method.
#
# Usage, as root: evening.sh RIG_FOLDER
#
# It takes the variables of rig.sh, NGINX_PORT as viewers.sh does, and PARTS: any of "direct buffered nginx flash".
source "$(dirname "$0")/rig.sh"

readonly OFFERED=200 NGINX_OFFERED=90 NEEDED_GB=30 PARTS=${PARTS:-direct buffered nginx flash}

# evening URL VIEWERS [FLAG...]: prints the viewers' verdicts as JSON.
evening() { "$rig/viewers" evening "$1" --viewers "$2" --pid "$server" "${@:3}" | tail -1; }

# metric NAME: the sum of that metric's series.
metric() { curl --silent --noproxy '*' "$url/metrics" | awk -v name="^tierstream_$1" '$1 ~ name { sum += $NF } END { print sum + 0 }'; }

# offer NAME VIEWERS [FLAG...]: to the server that has been started.
offer() {
    local verdicts
    verdicts=$(timed evening "$url/objects/titles" "${@:2}")
    echo "$1: $verdicts"
    echo "  underruns $(metric underruns_total), late starts $(metric late_starts_total)," \
        "bytes from the disk $(metric 'device_read_bytes_total.*tier="disk"')," \
        "to flash $(metric 'device_written_bytes_total.*tier="fast"')"
    stop_server
}

set_up "$@"
disk=$work/disk
export -f evening

if [[ $PARTS != flash ]]; then
    load_plain_titles rough
    profile_library
    if [[ $PARTS == *direct* ]]; then
        start_library "230 MB"
        offer "no fast tier" "$OFFERED"
    fi
    if [[ $PARTS == *buffered* ]]; then
        start_library "96 MiB" "$FAST_DEVICE"
        offer "a fast tier" "$OFFERED"
    fi
    if [[ $PARTS == *nginx* ]]; then
        start_nginx 2m
        echo "nginx 2m: $(timed evening "$url" "$NGINX_OFFERED")"
        stop_server
    fi
    disk_down "$disk"
    rm -rf "$work/fast" "$work/state"
fi

if [[ $PARTS == *flash* ]]; then
    load_plain_titles
    profile_library
    for viewers in 115 140; do
        start_library "256 MiB" "$FAST_DEVICE"
        offer "$viewers viewers who do not seek" "$viewers" --seek-every inf
    done
fi
