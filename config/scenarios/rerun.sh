#!/bin/sh
# Reruns every scenario in this folder: `plan` on each, and `compare` with the flags of each of its
# "# compare:" lines. Tables go to standard output, and CSV files and reports to FOLDER.
#
# Usage: rerun.sh [FOLDER]      TIERSTREAM names a binary to use in place of a release build.
set -eu

here=$(dirname "$0")
out=${1:-$here/../../target/scenarios}
mkdir -p "$out"

tierstream() {
    if [ -n "${TIERSTREAM:-}" ]; then
        command "$TIERSTREAM" "$@"
    else
        cargo run --quiet --release --manifest-path "$here/../../Cargo.toml" -- "$@"
    fi
}

for file in "$here"/*.toml; do
    name=$(basename "$file" .toml)
    printf '\n== plan %s\n\n' "$name"
    tierstream plan "$file"
    run=0
    sed -n 's/^# compare: *//p' "$file" | while read -r flags; do
        run=$((run + 1))
        printf '\n== compare %s %s\n\n' "$name" "$flags"
        # shellcheck disable=SC2086 # The flags are several words.
        tierstream compare "$file" $flags --csv "$out/$name-$run.csv" --html "$out/$name-$run.html"
    done
done
