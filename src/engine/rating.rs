//! Choosing a reader's rate: the request's, else the object's own, else its rule's, else its container's.

use std::time::{Duration, Instant};

use tierstream_config::Reserve;

use super::options::{ReadOptions, SMALL_BYTES};
use super::{Engine, Reader};
use crate::error::{Error, Result};
use crate::object::{ObjectInfo, PlayRate, RateSource};
use crate::store::Object;

/// A scanner's probes look like players until they leave. Whoever finds them in the way waits for this long
/// at most, which is less than players and ffprobe wait for an answer.
const LONGEST_WAIT_FOR_PROBES: Duration = Duration::from_secs(20);
const RETRY_EVERY: Duration = Duration::from_millis(100);

impl Engine {
    /// Opens a client's reader. It waits for a look at the container only if the rate depends on that.
    pub(crate) async fn open_reader(
        &self,
        mut object: Object,
        options: &ReadOptions,
    ) -> Result<Reader> {
        if self.goes_by_container(&object.info)
            && options.wish.is_open_to_a_rate()
            && !options.is_probe_of(&object.info)
            && let Err(error) = self.media_in(&object).await
        {
            // The reader tells of the damage if it comes to it.
            tracing::debug!(object = ?object.name, "its rate could not be read: {error}");
        }
        object.info = self.rated(object.info);
        let is_unasked = options.wish.rate.is_none() && options.viewer.is_some();
        let (options, began) = (self.completed(options, &object.info), Instant::now());
        loop {
            let opened = Reader::try_open(self, object.clone(), &options);
            let may_be_probes = is_unasked
                && matches!(opened, Err(Error::Refused { .. }))
                && began.elapsed() < LONGEST_WAIT_FOR_PROBES
                && self.0.driver.expects_room(began.elapsed());
            if !may_be_probes {
                return opened
                    .inspect_err(|error| self.count_refused_read(error, &object.name, &options));
            }
            tokio::time::sleep(RETRY_EVERY).await;
        }
    }

    /// `options` with the rate of an object that has been [rated](Self::rated), and the time to reserve it.
    pub(super) fn completed(&self, options: &ReadOptions, info: &ObjectInfo) -> ReadOptions {
        let Some(PlayRate { rate, source }) = options.rate_for(info) else {
            return options.clone();
        };
        let usual = match source {
            RateSource::Container => self.0.settings.media.reserve,
            _ => Reserve::Now,
        };
        options.clone().rate(rate).reserve(options.reserve.unwrap_or(usual))
    }

    /// Says in `info` what is known of its object's rate, without a look at the disks.
    pub(crate) fn rated(&self, mut info: ObjectInfo) -> ObjectInfo {
        info.media = self.0.examiner.recall(&info);
        let ruled = self.0.settings.rule_for(&info.name).and_then(|rule| rule.rate);
        let detected =
            info.media.as_ref().filter(|_| self.goes_by_container(&info)).map(|it| it.peak_rate);
        info.play_rate = (info.play_rate)
            .or(ruled.map(|rate| PlayRate { rate, source: RateSource::Rule }))
            .or(detected.map(|rate| PlayRate { rate, source: RateSource::Container }));
        info
    }

    fn goes_by_container(&self, info: &ObjectInfo) -> bool {
        let rule = self.0.settings.rule_for(&info.name);
        self.0.settings.media.detect_rates
            && info.play_rate.is_none()
            && rule.is_none_or(|rule| rule.rate.is_none() && rule.class.is_none())
    }
}

impl ReadOptions {
    /// What a reader reserves for an object that has been [rated](Engine::rated).
    pub(crate) fn rate_for(&self, info: &ObjectInfo) -> Option<PlayRate> {
        let applies = |it: &PlayRate| {
            self.wish.is_open_to_a_rate()
                && !(it.source == RateSource::Container && self.is_probe_of(info))
        };
        let asked = self.wish.rate.map(|rate| PlayRate { rate, source: RateSource::Request });
        asked.or(info.play_rate.filter(applies))
    }

    /// Whether the read would be over sooner than a look at the container, and has not asked to be a stream.
    fn is_probe_of(&self, info: &ObjectInfo) -> bool {
        let bytes = self.bytes_of(info.size);
        bytes.end - bytes.start <= SMALL_BYTES && self.wish.class.is_none()
    }
}
