//! Keeping the fast devices' write caches short.
//!
//! Nothing that is buffered or cached there has to be durable. But a flush that somebody else causes, such as the file
//! system's commit every five seconds, stops the device until all that it has cached is written: for
//! 0.4 s on a virtual disk that was taking 130 MB/s. Many short stops do no harm.

use tierstream_scheduler::DeviceId;
use tierstream_tiers::Blocks;

use super::tuning::TUNING;
use crate::status::Tier;
use crate::store::Member;

pub(super) struct Flusher {
    /// `None` for a device that is left alone.
    caches: Vec<Option<Cache>>,
}

#[derive(Default)]
struct Cache {
    unflushed: Blocks,
    is_flushing: bool,
}

impl Flusher {
    pub(super) fn new(members: &[Member]) -> Self {
        let cache = |member: &Member| {
            (member.tier == Tier::Fast && !member.profile.is_modelled()).then(Cache::default)
        };
        Self { caches: members.iter().map(cache).collect() }
    }

    /// Notes a write, and says whether to flush the device after it.
    pub(super) fn wrote(&mut self, device: DeviceId, len: Blocks) -> bool {
        let Some(Some(cache)) = self.caches.get_mut(device.0) else { return false };
        cache.unflushed += len;
        let is_due = cache.unflushed >= TUNING.most_unflushed && !cache.is_flushing;
        if is_due {
            *cache = Cache { unflushed: Blocks::ZERO, is_flushing: true };
        }
        is_due
    }

    pub(super) fn flushed(&mut self, device: DeviceId) {
        self.caches[device.0].iter_mut().for_each(|cache| cache.is_flushing = false);
    }
}
