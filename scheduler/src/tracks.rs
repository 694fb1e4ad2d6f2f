//! Ending a read where a track does, so that the next begins with one.
//!
//! Only what is read beyond a promise is shortened, so no deadline depends on it.

use tierstream_config::Class;
use tierstream_policies::placement::tracks::end_before;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::contract::{Allocator, DeviceId, StreamId};

impl<M: Allocator> Scheduler<M> {
    /// Of the stream's next `most` blocks, those up to the last end of a track among them. That is none if they
    /// begin a track and do not fill it, and all if they lie further within one, or tracks do not count.
    pub(super) fn up_to_track_end(&self, disk: DeviceId, id: StreamId, most: Blocks) -> Blocks {
        let Some(tracks) = &self.lanes[disk.0].tracks else { return most };
        let stream = &self.streams[id];
        let may_cut = stream.is_reader() && stream.class() != Class::Interactive;
        let target = self.target(disk, id).filter(|target| may_cut && most < target.extent.len);
        let Some(start) = target.map(|target| target.extent.start) else { return most };
        match end_before(tracks, start + most) {
            end if end > start + Blocks::ONE => end - start,
            // A block that lies across the boundary goes with the later track.
            end if end + Blocks::ONE >= start => Blocks::ZERO,
            _ => most,
        }
    }
}
