//! Filling in what the catalog does not know of an object: its rate, its cached bytes and its holds.

use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;
use tierstream_config::settings::Settings;
use tierstream_media::container::Media;
use tierstream_scheduler::ObjectId;
use tokio::sync::OnceCell;

use crate::engine::handles::Handles;
use crate::engine::holds::HoldSet;
use crate::engine::tuning::READING;
use crate::live::Driver;
use crate::object::{ObjectInfo, PlayRate, RateSource, Version};
use crate::store::block::offset_of;

/// What one container says. It exists from the first question on, so concurrent readers share one examination.
type MediaCell = Arc<OnceCell<Option<Media>>>;

/// By version and length, since what is said of a part of a recording need not hold for the whole.
type MediaCache = Mutex<LruCache<(Version, u64), MediaCell>>;

/// None of its methods touches a device.
pub(crate) struct Annotator {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    holds: Arc<HoldSet>,
    media: MediaCache,
}

impl Annotator {
    pub(crate) fn new(base: &Handles, holds: &Arc<HoldSet>) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            holds: holds.clone(),
            media: Mutex::new(LruCache::new(READING.containers_remembered)),
        })
    }

    /// `info` as a client is shown it.
    pub(crate) fn annotate(&self, mut info: ObjectInfo) -> ObjectInfo {
        let residency = self.driver.residency(ObjectId(info.version.0));
        let bytes = |blocks| offset_of(blocks).min(info.size);
        info.tiers.dram_bytes = bytes(residency.in_dram);
        info.tiers.fast_bytes = info.tiers.fast_bytes.max(bytes(residency.on_fast));
        info.pinned = residency.is_pinned;
        info.held = self.is_held(&info);
        self.with_rate(info)
    }

    /// `info` with what is known of the object's rate and container.
    pub(crate) fn with_rate(&self, mut info: ObjectInfo) -> ObjectInfo {
        info.media = self.known_media(&info);
        let ruled = self.settings.rule_for(&info.name).and_then(|rule| rule.rate);
        let detected =
            info.media.as_ref().filter(|_| self.goes_by_container(&info)).map(|it| it.peak_rate);
        info.play_rate = (info.play_rate)
            .or(ruled.map(|rate| PlayRate { rate, source: RateSource::Rule }))
            .or(detected.map(|rate| PlayRate { rate, source: RateSource::Container }));
        info
    }

    pub(crate) fn is_held(&self, info: &ObjectInfo) -> bool {
        self.holds.covers(info)
    }

    /// Drops what is known of an object that has gone. An entry that stayed would keep the memory allocator
    /// from reusing the pages around it.
    pub(crate) fn forget(&self, info: &ObjectInfo) {
        self.media.lock().pop(&(info.version, info.size));
    }

    /// Whether the object's rate is its container's.
    pub(super) fn goes_by_container(&self, info: &ObjectInfo) -> bool {
        let rule = self.settings.rule_for(&info.name);
        self.settings.media.detect_rates
            && info.play_rate.is_none()
            && rule.is_none_or(|rule| rule.rate.is_none() && rule.class.is_none())
    }

    pub(super) fn media_cell(&self, info: &ObjectInfo) -> MediaCell {
        self.media.lock().get_or_insert((info.version, info.size), MediaCell::default).clone()
    }

    fn known_media(&self, info: &ObjectInfo) -> Option<Media> {
        self.media.lock().peek(&(info.version, info.size))?.get()?.clone()
    }
}
