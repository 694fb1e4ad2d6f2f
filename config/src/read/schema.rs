//! Which keys each table has.
//!
//! With all of them in one list, a stray key is caught before it shows up as a
//! missing one, and a key under the wrong header can be sent to the right one.

use super::model;
use crate::choice::advise;
use crate::error::Problem;

/// A kind of table.
pub(super) struct Shape {
    /// The keys that lead to it from the top of the file.
    pub(super) path: &'static str,
    /// How a message says that something is in it.
    pub(super) place: &'static str,
    pub(super) keys: &'static [&'static str],
}

pub(super) const fn shape(
    path: &'static str,
    place: &'static str,
    keys: &'static [&'static str],
) -> Shape {
    Shape { path, place, keys }
}

pub(super) const ROOT: &Shape = &SHAPES[0];

#[rustfmt::skip]
const SHAPES: &[Shape] = &[
    shape("", "at the top of the file", &["state_dir", "dram", "fast", "disks", "libraries", "remote", "rules", "admission", "floors", "scheduling", "placement", "media", "recording", "io", "server", "workload", "prices"]),
    shape("dram", "in `[dram]`", &["size", "read_ahead", "cache"]),
    shape("fast", "in `[fast]`", &["policy", "balance", "buffer", "cache", "promotion", "devices"]),
    shape("fast.devices", "in `[[fast.devices]]`", &["path", "size", "model", "count", "drive_writes_per_day", "drive_size"]),
    shape("disks", "in `[disks]`", &["layout", "stripe_unit", "rebalance", "scrub_every", "sleep_after", "spin_up", "devices"]),
    shape("disks.devices", "in `[[disks.devices]]`", &["path", "size", "model", "count", "tracks"]),
    shape("libraries", "in `[[libraries]]`", &["name", "path", "model"]),
    shape("rules", "in `[[rules]]`", &["prefix", "rate", "class", "durability", "keep", "keep_size", "scan", "remote", "archive_after"]),
    shape("admission", "in `[admission]`", &["mode", "start_within", "pause_after", "jitter", "max_cycle", "failure_reserve"]),
    shape("floors", "in `[floors]`", &["interactive", "best_effort", "background"]),
    shape("scheduling", "in `[scheduling]`", &[
        "ordering", "learn", "preemption", "chunk", "just_in_time", "split_seeks", "migration", "mirror_reads", "coordinate",
    ]),
    shape("placement", "in `[placement]`", &["zones", "side_by_side", "align_to_tracks"]),
    shape("recording", "in `[recording]`", &["sync_every"]),
    shape("remote", "in `[remote]`", &["bucket", "endpoint", "region", "access_key_id", "secret_access_key", "instance_metadata", "checksum", "ride_out", "model"]),
    shape("media", "in `[media]`", &["detect_rates", "reserve", "scan", "scan_height"]),
    shape("io", "in `[io]`", &["backend", "direct"]),
    shape("server", "in `[server]`", &["listen", "token", "token_file", "protect_reads", "max_connections", "stop_within"]),
    shape("workload", "in `[workload]`", &[
        "streams", "rate", "duration", "arrivals_per_second", "length", "imbalance", "hot_disks", "heterogeneity",
        "recorders", "variation", "titles", "popularity", "client_buffer", "seek_every", "pause_every", "pause_for",
        "interactive_per_second", "interactive_size", "best_effort_readers", "best_effort_writers", "best_effort_size",
        "bus", "seed", "log", "history", "reversed_for", "scans", "mix", "fill", "failed_disks",
    ]),
    shape("workload.mix", "in `[[workload.mix]]`", &["rate", "streams", "space"]),
    shape("prices", "in `[prices]`", &["dram_per_gb", "fast_per_gb", "disk_per_gb", "budget"]),
];

impl Shape {
    /// The shape of the table under `key`.
    pub(super) fn child(&self, key: &str) -> &'static Self {
        let path = format!("{}.{key}", self.path);
        SHAPES
            .iter()
            .find(|shape| shape.path == path.trim_start_matches('.'))
            .expect("the readers open only the tables listed in SHAPES")
    }

    /// Refuses a key that this table does not have.
    pub(super) fn check(&self, key: &str, span: std::ops::Range<usize>) -> Result<(), Problem> {
        if self.keys.contains(&key) {
            return Ok(());
        }
        let homes: Vec<&str> = SHAPES
            .iter()
            .chain(model::SHAPES.iter().copied())
            .filter(|shape| shape.keys.contains(&key))
            .map(|shape| shape.place)
            .collect();
        let cure = match homes.as_slice() {
            [] => advise(key, self.keys),
            homes => format!("it belongs {}", homes.join(" or ")),
        };
        let name: String = key.chars().take(40).flat_map(char::escape_debug).collect();
        // The value under a key we do not know could be anything, a token too.
        Err(Problem::new(Some(span), format!("unknown key `{name}` {}", self.place), cure)
            .hiding_rest_of_line())
    }
}
