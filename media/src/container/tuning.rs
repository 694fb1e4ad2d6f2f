//! The numbers that tune how a rate is estimated. The limits that guard against hostile files stay with their parsers.

use std::ops::RangeInclusive;

pub(super) struct Tuning {
    /// The cap on the peak rate, as a multiple of the mean. An index that shows more is more likely wrong than
    /// right, and its reservation would keep other viewers out.
    pub(super) highest_peak_over_mean: f64,
    /// A rate outside 1 kbit/s to 1 Gbit/s is not believed.
    pub(super) credible_bytes_per_second: RangeInclusive<f64>,
    /// The bytes outside a file's content count towards its mean rate while they are no more than headers and an
    /// index take: the file's length over this divisor.
    pub(super) overhead_divisor: u64,
    /// The same allowance for a small file.
    pub(super) overhead_bytes: u64,
    /// The window over which the peak rate is taken. A player's own buffer bridges shorter peaks.
    pub(super) peak_seconds: f64,
    /// The least time between two marks: about a frame.
    pub(super) finest_spacing_seconds: f64,
    /// Frames are stored out of order, and tracks are interleaved, by less than this.
    pub(super) reordering_seconds: f64,
    /// A stretch is a gap if it lasts this many times as long as the usual stretch, or more.
    pub(super) gap_over_usual: f64,
    /// An interval whose rate is within this factor of the usual rate is accepted as it is.
    pub(super) ordinary_factor: f64,
    /// Samples whose rate differs from the intervals' by more than this factor contradict the intervals.
    pub(super) contradiction_factor: f64,
    /// By how much, in total, samples that fall on key frames can come out too short.
    pub(super) chance_seconds: f64,
    /// A clock that is seen to jump more often than this has probably also jumped unseen.
    pub(super) few_jumps: usize,
    /// Longer chunks, as in an MP4 of one track, would hide peaks and gaps, so the sizes of their samples are read.
    pub(super) mp4_long_chunk_seconds: f64,
    /// How many samples time an AVI that has no index.
    pub(super) avi_samples: u64,
    /// The length of each of those samples.
    pub(super) avi_sample_bytes: u64,
    /// How many samples an MP3's summary header is first checked against.
    pub(super) mp3_samples: u64,
    /// A summary that those samples contradict is checked against this many more before it is ignored.
    pub(super) mp3_more_samples: u64,
    /// The fraction by which the samples' rate may differ from the summary's.
    pub(super) mp3_sampling_error: f64,
}

pub(super) const TUNING: Tuning = Tuning {
    highest_peak_over_mean: 4.0,
    credible_bytes_per_second: 125.0..=125e6,
    overhead_divisor: 20,
    overhead_bytes: 4096,
    peak_seconds: 10.0,
    finest_spacing_seconds: 0.02,
    reordering_seconds: 1.0,
    gap_over_usual: 8.0,
    ordinary_factor: 1.5,
    contradiction_factor: 2.0,
    chance_seconds: 0.25,
    few_jumps: 3,
    mp4_long_chunk_seconds: 2.0,
    avi_samples: 8,
    avi_sample_bytes: 352 << 10,
    mp3_samples: 8,
    mp3_more_samples: 24,
    mp3_sampling_error: 0.15,
};
