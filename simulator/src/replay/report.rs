//! What a replay found. The field names are those of the JSON that `docs/reference/replay.md` describes.

use serde::Serialize;
use tierstream_config::settings::Ordering;
use tierstream_policies::ordering::Ruler;

use super::formats::TraceFormat;

/// The trace in one ordering.
#[derive(Debug, Serialize)]
pub struct OrderingReport {
    /// The ordering.
    #[serde(skip)]
    pub ordering: Ordering,
    /// The times that it gave.
    #[serde(flatten)]
    pub report: Report,
    /// How many requests there were to choose from.
    pub mean_queue: f64,
    /// SMTF's table, or the largest if each device has learned its own.
    pub mimic: Option<TableSize>,
}

/// How large SMTF's table has become.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct TableSize {
    /// What its distances are measured in.
    pub ruler: Ruler,
    /// The distances whose times it keeps.
    pub points: usize,
    /// The distances that have a point, and those that are interpolated.
    pub distances: u64,
}

/// The times of one replay.
#[derive(Debug, Serialize)]
pub struct Report {
    /// The format that the trace was read in.
    pub format: TraceFormat,
    /// How many copies of the model it was played on.
    pub devices: usize,
    /// What the trace held.
    #[serde(flatten)]
    pub counts: Counts,
    /// From the first arrival to the last completion.
    pub duration_seconds: f64,
    /// From arrival to completion, for reads and writes together.
    pub latency: Latency,
    /// The same for the reads.
    pub reads: Option<Latency>,
    /// The same for the writes.
    pub writes: Option<Latency>,
    /// For both together, without the wait for earlier requests.
    pub service: Latency,
    /// The latency that the trace itself states.
    pub measured: Option<Latency>,
    /// The root mean square of the gap between `latency` and `measured`, rank by rank.
    pub demerit_seconds: Option<f64>,
}

/// What a trace held, and what had to be changed to play it.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    /// The bytes of all reads.
    pub read_bytes: u64,
    /// The bytes of all writes.
    pub written_bytes: u64,
    /// How many flushes there were.
    pub flushes: u64,
    /// Trims, and transfers of no bytes.
    pub skipped: u64,
    /// Requests that lay past the end of the model.
    pub wrapped: u64,
    /// Requests stamped earlier than the one before them on their device.
    pub out_of_order: u64,
}

/// How some times are distributed. The mean and the longest are exact, and the percentiles are right to
/// a thousandth.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    /// How many requests were timed.
    pub count: u64,
    /// The mean.
    pub mean_seconds: f64,
    /// The median.
    pub p50_seconds: f64,
    /// The 90th percentile.
    pub p90_seconds: f64,
    /// The 95th percentile.
    pub p95_seconds: f64,
    /// The 99th percentile.
    pub p99_seconds: f64,
    /// The 99.9th percentile.
    pub p999_seconds: f64,
    /// The longest.
    pub max_seconds: f64,
}
