#!/usr/bin/env bash
# How much of one emulated hard disk's speed goes to viewers of titles from 100 kB/s to 4 MB/s, under
# tierstream and under nginx. docs/reference/benchmarks.md has the method.
#
# Usage, as root: mixed.sh RIG_FOLDER
#
# It takes the variables of rig.sh, and NGINX_PORT.
source "$(dirname "$0")/rig.sh"

readonly NEEDED_GB=30 TITLE_SECONDS=80 NGINX_STEP=2
export RATES='100000 250000 500000 1000000 2000000 4000000' TITLES=30

# make_titles FOLDER_OR_URL
make_titles() {
    for rate in $RATES; do
        "$rig/viewers" make "$1/$rate" --titles "$TITLES" --size $((rate * TITLE_SECONDS))
    done
}

# play_mix URL VIEWERS: so many of each rate, of whom one a second arrives. Prints their verdicts together.
play_mix() {
    for rate in $RATES; do
        play "$1/$rate?rate=${rate}B/s" "$2" --rate "$rate" --titles "$TITLES" --arrivals 1 --seed "$rate" |
            sed "s/{/{\"rate\": $rate, /" &
    done | python3 -c '
import json, sys
crowds = [json.loads(line) for line in sys.stdin]
join = lambda key: (max if key.endswith(("_mb", "_s")) else sum)(crowd.get(key, 0) for crowd in crowds)
carried = sum(crowd["clean"] * crowd["rate"] for crowd in crowds) // 10**6
print(json.dumps({key: join(key) for key in crowds[0] if key != "rate"} | {"carried": carried}))'
}

# The disk's limit is its speed in long reads, at ten places that are spread evenly over it.
measure_limit() {
    fio --name=limit --filename="$(<"$disk/loop")" --readonly --direct=1 --ioengine=io_uring --iodepth=3 \
        --rw=read --bs=1M --zonemode=strided --zonesize=256M --zoneskip=1792M --io_size=2560M --offset=896M --output-format=json |
        python3 -c 'import json, sys; print(json.load(sys.stdin)["jobs"][0]["read"]["bw_bytes"] // 10**6)'
}

set_up "$@"
command -v fio >/dev/null || die "\`fio\` is not installed"
disk=$work/disk
export -f play_mix measure_limit
export disk

load_standard_pool
start_tierstream
verdicts=$(timed play_mix "$url/objects" "$TITLES")
stop_server
row tierstream "$verdicts"
ours=$(field "$verdicts" carried) limit=$(timed measure_limit)
disk_down "$disk"

load_plain_titles
theirs=0
for ((each = 8; each <= TITLES; each += NGINX_STEP)); do
    start_nginx 1m
    verdicts=$(timed play_mix "$url" "$each")
    stop_server
    row "nginx 1m" "$verdicts"
    (($(field "$verdicts" clean) == $(field "$verdicts" offered))) || break
    theirs=$(field "$verdicts" carried)
done

table
awk -v ours="$ours" -v theirs="$theirs" -v limit="$limit" 'BEGIN {
    printf "\nClean viewers get %d MB/s from tierstream, which is %.0f%% of the %d MB/s that the disk can give.\n",
        ours, 100 * ours / limit, limit
    if (theirs > 0) printf "They get %d MB/s from nginx at its best load with no stall, a ratio of %.2f.\n", theirs, ours / theirs
}'
