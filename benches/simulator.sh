#!/usr/bin/env bash
# How fast `compare` simulates, and how its cost grows with the streams.
# docs/reference/benchmarks.md has the method.
#
# Usage: simulator.sh       TIERSTREAM names a binary to use in place of a release build.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

if [[ -z ${TIERSTREAM:-} ]]; then
    cd "$(dirname "$0")/.."
    cargo build --quiet --release
    TIERSTREAM=${CARGO_TARGET_DIR:-target}/release/tierstream
fi
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

# Arguments: design, streams, kB/s of each, disks, seconds.
# Prints the processor seconds that the run took, and its disk cycle in simulated seconds.
simulate() {
    cat >"$scratch/scenario.toml" <<END
dram.size = "100 GB"
fast.devices = [{ count = $(($4 * 2)), size = "10 GB", model = { bandwidth = "320 MB/s", latency = "0.45 ms" } }]
disks.devices = [{ count = $4, size = "1 TB", model = { bandwidth = "300 MB/s", latency = "2.8 ms" } }]
workload = { streams = $2, rate = "$3 kB/s", duration = "$5 s" }
END
    local TIMEFORMAT='%U %S'
    { time "$TIERSTREAM" compare "$scratch/scenario.toml" --design "$1" --csv "$scratch/run.csv" \
        >/dev/null 2>&3; } 3>&2 2>"$scratch/time"
    awk -F, -v spent="$(awk '{ print $1 + $2 }' "$scratch/time")" '
        NR == 1 { for (i = 1; i <= NF; i++) column[$i] = i; next }
        $column["refused"] + $column["underruns"] { print "not every stream was carried" >"/dev/stderr"; exit 1 }
        { print spent, $column["disk_cycle_seconds"] }' "$scratch/run.csv"
}

# Arguments: design, seconds, and for each of two runs its streams, kB/s and disks.
growth() {
    local few many
    few=$(simulate "$1" "$3" "$4" "$5" "$2")
    many=$(simulate "$1" "$6" "$7" "$8" "$2")
    awk -v design="$1" '{
        printf "  %-12s %5.2f s and %5.2f s, cycles of %5.2f s and %5.2f s: %4.1f times a second, %4.1f times a cycle\n",
            design, $1, $3, $2, $4, $3 / $1, $3 * $4 / ($1 * $2)
    }' <<<"$few $many"
}

echo "An hour of 2,000 streams on 8 disks, in processor time"
for design in direct partitioned integrated; do
    run=$(simulate "$design" 2000 1000 8 3600)
    printf '  %-12s %5.1f s\n' "$design" "${run% *}"
done

echo "Ten minutes of 250 streams on one disk, and of 2,500 on ten"
for design in direct partitioned integrated; do
    growth "$design" 600 250 1000 1 2500 1000 10
done

echo "Five minutes of 200 streams of 10 MB/s, and of 2,000 of 1 MB/s, on 8 disks"
for design in direct integrated; do
    growth "$design" 300 200 10000 8 2000 1000 8
done
