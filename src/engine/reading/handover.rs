//! Readers that take over each other's reservation, as those of a playlist's segments do.

use std::time::Duration;

use tierstream_config::Rate;
use tierstream_scheduler::StreamId;

use crate::object::{ObjectInfo, PlayRate, RateSource};

/// What a reader passes on to the next.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Handover {
    stream: StreamId,
    play_rate: Option<PlayRate>,
    size: u64,
}

impl Handover {
    pub(super) fn new(stream: StreamId, play_rate: Option<PlayRate>, size: u64) -> Self {
        Self { stream, play_rate, size }
    }

    pub(super) fn stream(self) -> StreamId {
        self.stream
    }

    /// How long the object lasts at the rate that it is read at.
    pub(crate) fn playing_time(self) -> Option<Duration> {
        let rate = self.play_rate?.rate.bytes_per_second();
        Some(Duration::from_secs_f64(self.size as f64 / rate as f64))
    }

    /// Estimates the rate of the `next` segment. Segments last about equally long, so the disk need not read
    /// the container of each.
    pub(super) fn container_rate_of(self, next: &ObjectInfo) -> Option<PlayRate> {
        let PlayRate { source, .. } = self.play_rate?;
        let rate = next.size as f64 / self.playing_time()?.as_secs_f64();
        let rate = Rate::from_bytes_per_second(rate as u64)?;
        Some(PlayRate { rate, source }).filter(|_| source == RateSource::Container)
    }
}
