//! Counting what is played.
//!
//! A cell gets a vote from each client that has read to its end. Players and library scanners open a
//! title, read a little and leave, so a client votes only once it has shown that it is playing.

use std::ops::Range;

use tierstream_config::Class;
use tierstream_policies::cache::Cell;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::{Allocator, Purpose, Scheduler, Service, StreamId, StreamSpec};

/// ffprobe reads up to 5 MB to find out what a file holds. This is 8 MiB.
pub(super) const MORE_THAN_A_PROBE: Blocks = Blocks(2048);

impl<M: Allocator> Scheduler<M> {
    /// Casts the votes that a reader has earned with what it has taken.
    pub(crate) fn count_votes(&mut self, id: StreamId, now: Time) {
        let stream = &self.streams[id];
        let (spec, cell) = (&stream.spec, self.cache.cell);
        let (len, moved) = (spec.layout.len(), stream.moved());
        // Only a whole title frees the disks, so a viewer who has seen half speaks for the rest too.
        let is_convinced = moved * 2 >= len && spec.blocks.end == len;
        let end = if is_convinced || stream.client == len {
            len.0.div_ceil(cell.0)
        } else {
            stream.client.0 / cell.0
        };
        let cells = stream.voted.unwrap_or(spec.blocks.start.0 / cell.0)..end;
        if cells.is_empty() || moved < MORE_THAN_A_PROBE.min(len) || !self.may_vote(spec) {
            return;
        }
        let (spec, is_first) = (spec.clone(), stream.voted.is_none());
        self.streams[id].voted = Some(end);
        self.count_play(&spec, cells.clone(), now);
        if is_first && self.sleep.is_some() && matches!(spec.service, Service::Paced(_)) {
            self.copy_up(&spec, now);
        }
        // What others have made popular need not wait for this viewer to come to it.
        self.suggest(&spec, if is_first { self.cache.cells_in(&spec) } else { cells }, now);
    }

    fn may_vote(&self, spec: &StreamSpec) -> bool {
        spec.purpose == Purpose::Client
            && spec.service != Service::Unpaced(Class::Background)
            && self.is_cacheable(spec)
    }

    pub(super) fn count_play(&mut self, spec: &StreamSpec, cells: Range<u64>, now: Time) {
        if self.cache.popularity.age(now) {
            for lane in &mut self.lanes[self.fast.clone()] {
                lane.shelf.change(|rack| rack.recount(&self.cache.popularity));
            }
        }
        for cell in cells.map(|index| Cell { title: spec.object.into(), index }) {
            let plays = self.cache.popularity.count_play(cell, self.cache.len_of(cell, spec));
            self.change_racks(|rack| rack.touch(cell, plays));
        }
    }
}
