//! Time and pace: the two ways in which time enters a decision.

use std::ops::{Add, Sub};
use std::time::Duration;

use tierstream_tiers::Blocks;

/// A moment, counted from when the engine started. The clock behind it may be real or virtual.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub Duration);

impl Time {
    /// How long after `earlier` this is, or zero if it is not after it.
    pub fn since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span))
    }
}

/// `span` times `factor`, to the nanosecond. It is for hot paths, where [`Duration::mul_f64`] is slow.
pub(crate) fn scaled(span: Duration, factor: f64) -> Duration {
    Duration::from_nanos((span.as_secs_f64() * factor * 1e9 + 0.5) as u64)
}

/// A stream's rate in blocks a second, which is what devices and buffers see of it.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Pace(f64);

impl Pace {
    /// # Panics
    /// If `blocks_per_second` is not positive.
    pub fn new(blocks_per_second: f64) -> Self {
        assert!(blocks_per_second > 0.0, "a stream has a positive pace");
        Self(blocks_per_second)
    }

    /// The pace as a plain number.
    pub fn blocks_per_second(self) -> f64 {
        self.0
    }

    /// The fewest blocks that last for `span`.
    pub fn blocks_in(self, span: Duration) -> Blocks {
        // On plain x86-64, `ceil` is a library call.
        let exact = self.0 * span.as_secs_f64();
        let whole = exact as u64;
        Blocks(whole.saturating_add(u64::from((whole as f64) < exact)))
    }

    /// How long `blocks` last.
    pub fn time_for(self, blocks: Blocks) -> Duration {
        Duration::from_nanos((blocks.0 as f64 * 1e9 / self.0) as u64)
    }
}
