//! What a replay found. The field names are those of the JSON that `docs/reference/replay.md` describes.

use serde::Serialize;
use tierstream_config::settings::Ordering;
use tierstream_policies::ordering::Ruler;

use super::formats::TraceFormat;

/// The trace in one ordering.
#[derive(Debug, Serialize)]
pub(crate) struct Played {
    #[serde(skip)]
    pub(crate) ordering: Ordering,
    #[serde(flatten)]
    pub(crate) report: Report,
    /// How many requests there were to choose from.
    pub(crate) mean_queue: f64,
    /// SMTF's table, or the largest if each device has learned its own.
    pub(crate) mimic: Option<TableSize>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct TableSize {
    pub(crate) ruler: Ruler,
    pub(crate) points: usize,
    /// Those that have a point, and those that are interpolated.
    pub(crate) distances: u64,
}

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub(crate) format: TraceFormat,
    pub(crate) devices: usize,
    #[serde(flatten)]
    pub(crate) counts: Counts,
    /// From the first arrival to the last completion.
    pub(crate) duration_seconds: f64,
    /// From arrival to completion, for reads and writes together.
    pub(crate) latency: Latency,
    pub(crate) reads: Option<Latency>,
    pub(crate) writes: Option<Latency>,
    /// The same, without the wait for earlier requests.
    pub(crate) service: Latency,
    /// The latency that the trace itself states.
    pub(crate) measured: Option<Latency>,
    pub(crate) demerit_seconds: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Counts {
    pub(crate) read_bytes: u64,
    pub(crate) written_bytes: u64,
    pub(crate) flushes: u64,
    /// Trims, and transfers of no bytes.
    pub(crate) skipped: u64,
    /// Requests that lay past the end of the model.
    pub(crate) wrapped: u64,
    /// Requests stamped earlier than the one before them on their device.
    pub(crate) out_of_order: u64,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Latency {
    pub(crate) count: u64,
    pub(crate) mean_seconds: f64,
    pub(crate) p50_seconds: f64,
    pub(crate) p90_seconds: f64,
    pub(crate) p95_seconds: f64,
    pub(crate) p99_seconds: f64,
    pub(crate) p999_seconds: f64,
    pub(crate) max_seconds: f64,
}
