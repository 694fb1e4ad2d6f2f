//! The numbers that tune the requests to the bucket.

use std::num::NonZeroUsize;
use std::time::Duration;

/// Timeouts, retries and caching.
pub(crate) struct Requests {
    /// How long a client waits for a lookup or a page of a listing.
    pub(crate) lookup_timeout: Duration,
    /// How long anything else may take, with its retries.
    pub(crate) timeout: Duration,
    /// A request is given up if its answer does not begin within this time, or then stops for as long.
    pub(crate) longest_silence: Duration,
    /// A longer body is exempt from that, since on a slow line its sending could pass for silence.
    pub(crate) quickly_sent_bytes: usize,
    /// The time for retries, from the start of the first attempt. It leaves one for a request that has met
    /// silence.
    pub(crate) retries_within: Duration,
    /// The most retries of one request.
    pub(crate) most_retries: usize,
    /// The wait before the first retry. It doubles with each further one.
    pub(crate) first_backoff: Duration,
    /// The longest that it grows to.
    pub(crate) longest_backoff: Duration,
    /// After a failure, lookups fail at once for this long, and then one tries again.
    pub(crate) down_for: Duration,
    /// How long a lookup's answer is reused. What another node changes shows here within this time.
    pub(crate) fresh_for: Duration,
    /// How many answers are cached.
    pub(crate) lookups_remembered: NonZeroUsize,
    /// How many of a listing's entries are looked up at a time.
    pub(crate) lookups_at_once: usize,
    /// The least that a listing asks for, since some of the keys may not be wanted.
    pub(crate) fewest_keys: usize,
    /// The length of an upload's parts, unless there would be too many. S3 demands 5 MiB.
    pub(crate) part_bytes: u64,
}

pub(crate) const REQUESTS: Requests = Requests {
    lookup_timeout: Duration::from_secs(6),
    timeout: Duration::from_secs(300),
    longest_silence: Duration::from_secs(20),
    quickly_sent_bytes: 256 << 10,
    retries_within: Duration::from_secs(30),
    most_retries: 10,
    first_backoff: Duration::from_millis(100),
    longest_backoff: Duration::from_secs(2),
    down_for: Duration::from_secs(2),
    fresh_for: Duration::from_secs(1),
    lookups_remembered: NonZeroUsize::new(16_384).unwrap(),
    lookups_at_once: 16,
    fewest_keys: 16,
    part_bytes: 8 << 20,
};

/// Timing the bucket as a device.
pub(crate) struct Measuring {
    /// The requests that it is given at a time, also once it is in use.
    pub(crate) depth: usize,
    /// The length of each read that times its bandwidth.
    pub(crate) piece_bytes: u64,
    /// How many of those there are.
    pub(crate) pieces: u64,
    /// How many reads of one block time its latency, which is their median.
    pub(crate) small_reads: usize,
    /// What is assumed until it can be measured.
    pub(crate) guessed_latency: Duration,
    /// Likewise.
    pub(crate) guessed_bytes_per_second: u64,
}

pub(crate) const MEASURING: Measuring = Measuring {
    depth: 8,
    piece_bytes: 512 << 10,
    pieces: 64,
    small_reads: 9,
    guessed_latency: Duration::from_millis(50),
    guessed_bytes_per_second: 10_000_000,
};
