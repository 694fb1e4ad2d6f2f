#!/usr/bin/env bash
# The orderings on the eight disks of the Disk Mimic paper. docs/design/ordering.md has the method.
#
# Usage: ordering.sh [DEPTH [TRACE [FLAG...]]]
# Without a TRACE it plays the paper's synthetic load. TIERSTREAM names a binary to use in place of a release build.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

root=$(dirname "$0")/..
if [[ -z ${TIERSTREAM:-} ]]; then
    cargo build --quiet --release --manifest-path "$root/Cargo.toml"
    TIERSTREAM=${CARGO_TARGET_DIR:-$root/target}/release/tierstream
fi
depth=${1:-50} trace=${2:-}

# So many reads of 4 KiB between 400 and 450 MiB, in MQSim's format. Every awk has this generator's products exactly.
synthetic() {
    awk -v count="$1" 'BEGIN {
        for (seed = 1; count-- > 0;) { seed = seed * 48271 % 2147483647; print 0, 0, 819200 + seed % 12800 * 8, 8, 1 }
    }'
}

# Prints the mean service time of each ordering, and then the table's points and distances.
play() {
    "$TIERSTREAM" replay --back-to-back --queue-depth "$depth" "$@" |
        awk '$4 ~ /%$/ { printf "%s ", $3 } /^The table/ { printf "%s %s ", $4, $7 }'
}

printf '%-20s %9s %7s %7s %7s %10s %7s %8s %8s %9s\n' disk 'greedy ms' fcfs c-look sstf step-sweep smtf learned points distances
for model in "$root"/config/models/mimic-*.toml; do
    all=(--model "$model" --ordering greedy,fcfs,c-look,sstf,step-sweep,smtf)
    learning=(--model "$model" --ordering smtf --mimic learned)
    if [[ -n $trace ]]; then
        figures=$(play "$trace" "${all[@]}" "${@:3}")$(play "$trace" "${learning[@]}" "${@:3}")
    else
        figures=$(synthetic 20000 | play - "${all[@]}")$(synthetic 770000 | play - "${learning[@]}" --warm-up 750000)
    fi
    awk -v disk="$(basename "$model" .toml)" 'function over(time) { return sprintf("%+.1f%%", 100 * (time / $1 - 1)) } {
        printf "%-20s %9s %7s %7s %7s %10s %7s %8s %8s %9s\n", substr(disk, 7), $1, over($2), over($3), over($4), over($5), over($6), over($9), $7, $8
    }' <<<"$figures"
done
