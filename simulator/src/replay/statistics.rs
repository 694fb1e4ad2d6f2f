//! The times of a replay, kept as histograms, and the distance between two of them.

use std::iter;
use std::time::Duration;

use hdrhistogram::Histogram;
use tierstream_tiers::Direction;

use super::formats::TraceFormat;
use super::report::{Counts, Latency, Report};

/// Each time is kept to a thousandth of itself.
const SIGNIFICANT_DIGITS: u8 = 3;

#[derive(Default)]
pub(super) struct Statistics {
    pub(super) counts: Counts,
    all: Times,
    reads: Times,
    writes: Times,
    service: Times,
    measured: Times,
    queued: u64,
}

impl Statistics {
    pub(super) fn count_bytes(&mut self, direction: Direction, bytes: u64) {
        let total = match direction {
            Direction::Read => &mut self.counts.read_bytes,
            Direction::Write => &mut self.counts.written_bytes,
        };
        *total = total.saturating_add(bytes);
    }

    /// Notes a request that was chosen from `queued`.
    pub(super) fn record(
        &mut self,
        direction: Direction,
        (latency, service): (Duration, Duration),
        measured: Option<Duration>,
        queued: usize,
    ) {
        match direction {
            Direction::Read => self.reads.record(latency),
            Direction::Write => self.writes.record(latency),
        }
        self.queued += queued as u64;
        self.all.record(latency);
        self.service.record(service);
        if let Some(measured) = measured {
            self.measured.record(measured);
        }
    }

    pub(super) fn mean_queue(&self) -> f64 {
        self.queued as f64 / self.all.nanos.len() as f64
    }

    /// `None` if nothing was recorded.
    pub(super) fn report(
        self,
        format: TraceFormat,
        devices: usize,
        took: Duration,
    ) -> Option<Report> {
        let measured = self.measured.summary();
        Some(Report {
            format,
            devices,
            counts: self.counts,
            duration_seconds: took.as_secs_f64(),
            latency: self.all.summary()?,
            reads: self.reads.summary(),
            writes: self.writes.summary(),
            service: self.service.summary()?,
            demerit_seconds: measured.is_some().then(|| self.all.demerit(&self.measured)),
            measured,
        })
    }
}

struct Times {
    nanos: Histogram<u64>,
    /// These two are exact.
    total: Duration,
    longest: Duration,
}

impl Default for Times {
    fn default() -> Self {
        let nanos = Histogram::new_with_bounds(1, u64::MAX, SIGNIFICANT_DIGITS);
        Self {
            nanos: nanos.expect("the bounds are valid"),
            total: Duration::ZERO,
            longest: Duration::ZERO,
        }
    }
}

impl Times {
    fn record(&mut self, time: Duration) {
        self.nanos.saturating_record(u64::try_from(time.as_nanos()).unwrap_or(u64::MAX));
        self.total = self.total.saturating_add(time);
        self.longest = self.longest.max(time);
    }

    fn summary(&self) -> Option<Latency> {
        let count = self.nanos.len();
        let at = |quantile| self.middle(self.nanos.value_at_quantile(quantile)).as_secs_f64();
        (count > 0).then(|| Latency {
            count,
            mean_seconds: self.total.as_secs_f64() / count as f64,
            p50_seconds: at(0.5),
            p90_seconds: at(0.9),
            p95_seconds: at(0.95),
            p99_seconds: at(0.99),
            p999_seconds: at(0.999),
            max_seconds: self.longest.as_secs_f64(),
        })
    }

    /// The root mean square of the gap between the two distributions, rank by rank, in seconds.
    fn demerit(&self, other: &Self) -> f64 {
        let squares: f64 = self.rising().zip(other.rising()).map(|(a, b)| (a - b) * (a - b)).sum();
        (squares / self.nanos.len() as f64).sqrt()
    }

    fn rising(&self) -> impl Iterator<Item = f64> {
        self.nanos.iter_recorded().flat_map(|bucket| {
            let time = self.middle(bucket.value_iterated_to()).as_secs_f64();
            iter::repeat_n(time, bucket.count_at_value() as usize)
        })
    }

    /// The time that stands for the bucket which holds `nanos`.
    fn middle(&self, nanos: u64) -> Duration {
        Duration::from_nanos(self.nanos.median_equivalent(nanos)).min(self.longest)
    }
}
