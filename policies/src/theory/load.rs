//! Streams in bulk.

use std::time::Duration;

use tierstream_config::Size;

/// A count that is this close to a whole number has only been spoilt by rounding.
const ROUNDING: f64 = 1e-6;

/// Some streams of a constant rate. Both figures may be fractions, since a disk has a share of a workload.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    /// How many there are.
    pub streams: f64,
    /// The mean rate of one.
    pub bytes_per_second: f64,
    /// The fraction of them that write.
    pub writing: f64,
}

impl Load {
    /// The bytes a second of all of them.
    pub(super) fn bandwidth(self) -> f64 {
        self.streams * self.bytes_per_second
    }

    /// What all of them play in `span`.
    pub(super) fn played_in(self, span: Duration) -> Size {
        Size::from_bytes((self.bandwidth() * span.as_secs_f64()).round() as u64)
    }

    pub(super) fn times(self, factor: f64) -> Self {
        Self { streams: self.streams * factor, ..self }
    }

    pub(super) fn and(self, more_streams: usize) -> Self {
        Self { streams: self.streams + more_streams as f64, ..self }
    }

    /// With the odd stream counted in full, as the device that gets it must.
    pub(super) fn whole(self) -> Self {
        Self { streams: (self.streams - ROUNDING).ceil(), ..self }
    }

    /// Those that are left when the fraction `hit_rate` of the readers is served elsewhere.
    pub(super) fn missing(self, hit_rate: f64) -> Self {
        let left = 1.0 - hit_rate * (1.0 - self.writing);
        Self { writing: if left > 0.0 { self.writing / left } else { 0.0 }, ..self.times(left) }
    }

    /// That fraction of the readers.
    pub(super) fn hitting(self, hit_rate: f64) -> Self {
        Self { writing: 0.0, ..self.times(hit_rate * (1.0 - self.writing)) }
    }
}
