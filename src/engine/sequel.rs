//! Readers that take over from each other, as those of a playlist's segments do.

use std::time::Duration;

use tierstream_config::Rate;
use tierstream_scheduler::StreamId;

use super::{Engine, ReadOptions, Reader};
use crate::error::Result;
use crate::object::{ObjectInfo, PlayRate, RateSource};
use crate::store::Object;

/// What a reader passes on to the next.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Baton {
    stream: StreamId,
    play_rate: Option<PlayRate>,
    size: u64,
}

impl Baton {
    /// How long the object lasts at the rate that it is read at.
    pub(crate) fn playing_time(self) -> Option<Duration> {
        let rate = self.play_rate?.rate.bytes_per_second();
        Some(Duration::from_secs_f64(self.size as f64 / rate as f64))
    }

    /// Segments last about equally long, which spares the disk a look at the container of each.
    fn container_rate_of(self, next: &ObjectInfo) -> Option<PlayRate> {
        let PlayRate { source, .. } = self.play_rate?;
        let rate = next.size as f64 / self.playing_time()?.as_secs_f64();
        let rate = Rate::from_bytes_per_second(rate as u64)?;
        Some(PlayRate { rate, source }).filter(|_| source == RateSource::Container)
    }
}

impl Reader {
    /// `options` are those that it was opened with.
    pub(crate) fn baton(&self, options: &ReadOptions) -> Baton {
        let info = self.info();
        let play_rate = options.rate_for(info).or(info.play_rate);
        Baton { stream: self.stream(), play_rate, size: info.size }
    }
}

impl Engine {
    /// Opens a reader that gets the reservation of the one that `baton` is from, when that is dropped.
    pub(crate) fn open_sequel(
        &self,
        mut object: Object,
        options: &ReadOptions,
        baton: Baton,
    ) -> Result<Reader> {
        object.info = self.rated(object.info);
        object.info.play_rate = object.info.play_rate.or(baton.container_rate_of(&object.info));
        let options = self.completed(options, &object.info).following(baton.stream);
        Reader::open(self, object, &options)
    }
}
