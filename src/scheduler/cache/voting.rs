//! Counting what is played.
//!
//! A cell gets a vote from each client that has read to its end. Players and library scanners open a
//! title, read a little and leave, so a client votes only once it has shown that it is playing.

use std::ops::Range;

use tierstream_config::Class;
use tierstream_policies::cache::Cell;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::scheduler::{Memory, Opening, Purpose, Scheduler, Service, StreamId};

/// ffprobe reads up to 5 MB to find out what a file holds. This is 8 MiB.
pub(super) const MORE_THAN_A_PROBE: Blocks = Blocks(2048);

impl<M: Memory> Scheduler<M> {
    /// Casts the votes that a reader has earned with what it has taken.
    pub(in crate::scheduler) fn count_votes(&mut self, id: StreamId, now: Time) {
        let stream = &self.streams[id];
        let (opening, cell) = (&stream.opening, self.cache.cell);
        let (len, moved) = (opening.layout.len(), stream.moved());
        // Only a whole title frees the disks, so a viewer who has seen half speaks for the rest too.
        let is_convinced = moved * 2 >= len && opening.blocks.end == len;
        let end = if is_convinced || stream.client == len {
            len.0.div_ceil(cell.0)
        } else {
            stream.client.0 / cell.0
        };
        let cells = stream.voted.unwrap_or(opening.blocks.start.0 / cell.0)..end;
        if cells.is_empty() || moved < MORE_THAN_A_PROBE.min(len) || !self.may_vote(opening) {
            return;
        }
        let (opening, is_first) = (opening.clone(), stream.voted.is_none());
        self.streams[id].voted = Some(end);
        self.vote(&opening, cells.clone(), now);
        if is_first && self.sleep.is_some() && matches!(opening.service, Service::Paced(_)) {
            self.copy_up(&opening, now);
        }
        // What others have made popular need not wait for this viewer to come to it.
        self.suggest(&opening, if is_first { self.cache.cells_in(&opening) } else { cells }, now);
    }

    fn may_vote(&self, opening: &Opening) -> bool {
        opening.purpose == Purpose::Client
            && opening.service != Service::Unpaced(Class::Background)
            && self.is_cacheable(opening)
    }

    pub(super) fn vote(&mut self, opening: &Opening, cells: Range<u64>, now: Time) {
        if self.cache.popularity.age(now) {
            for lane in &mut self.lanes[self.fast.clone()] {
                lane.shelf.change(|rack| rack.recount(&self.cache.popularity));
            }
        }
        for cell in cells.map(|index| Cell { title: opening.object.into(), index }) {
            let votes = self.cache.popularity.vote(cell, self.cache.len_of(cell, opening));
            self.change_racks(|rack| rack.touch(cell, votes));
        }
    }
}
