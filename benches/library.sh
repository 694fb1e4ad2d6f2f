#!/usr/bin/env bash
# How many viewers one emulated hard disk carries when its titles are plain files in a library: with a fast tier, and
# with none in the memory that nginx takes. docs/reference/benchmarks.md has the method.
#
# Usage, as root: library.sh RIG_FOLDER
#
# It takes the variables of rig.sh, and NGINX_PORT, a free port on loopback that is 7421 by default.
source "$(dirname "$0")/rig.sh"

readonly OFFERED=240 NEEDED_GB=30

# offer NAME DRAM [FAST_DEVICE]
offer() {
    local verdicts
    start_library "${@:2}"
    verdicts=$(timed play "$url/objects/titles" "$OFFERED")
    stop_server
    row "$1" "$verdicts"
}

# beside_nginx BUFFER VIEWERS DRAM: nginx refuses nobody, so it is offered only what it is known to carry.
beside_nginx() {
    local verdicts
    start_nginx "$1"
    verdicts=$(timed play "$url" "$2")
    stop_server
    row "nginx $1" "$verdicts"
    offer "tierstream, $3" "$3"
}

set_up "$@"
disk=$work/disk
load_plain_titles
profile_library

offer "with a fast tier" "64 MiB" "$FAST_DEVICE"
beside_nginx 1m 70 "80 MB"
beside_nginx 2m 100 "230 MB"
beside_nginx 4m 120 "550 MB"
table
