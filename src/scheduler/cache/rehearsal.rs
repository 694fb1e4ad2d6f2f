//! Warming the cache at once, for a comparison that is to begin as a server that has long been running.

use tierstream_policies::cache::Cell;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::promotion::Urge;
use super::voting::MORE_THAN_A_PROBE;
use crate::scheduler::{DeviceId, Memory, Opening, Scheduler};

impl<M: Memory> Scheduler<M> {
    /// Does with no IO what playing a title from its start would do to the cache. It is for the caller to
    /// see that the devices hold the cells that are going to be read.
    pub(crate) fn rehearse(&mut self, opening: &Opening) {
        let (end, now) = (opening.blocks.end, Time::default());
        let cells = match end {
            _ if !self.is_cacheable(opening) => return,
            _ if end == opening.layout.len() => self.cache.cells_in(opening),
            _ if end < MORE_THAN_A_PROBE => return,
            _ => 0..end.0 / self.cache.cell.0,
        };
        self.vote(opening, cells.clone(), now);
        for cell in cells.map(|index| Cell { title: opening.object.into(), index }) {
            for fast in self.targets(opening, cell, Urge::Popular, now).unwrap_or_default() {
                self.conjure(opening, cell, fast);
            }
        }
    }

    fn conjure(&mut self, opening: &Opening, cell: Cell, fast: DeviceId) {
        loop {
            let has = self.lanes[fast.0].shelf.rack.len_of(cell);
            let mut len = self.cache.len_of(cell, opening) - has;
            if len == Blocks::ZERO {
                return;
            }
            let Some((_, extent)) = self.make_places(cell, &mut len, &[fast], Urge::Popular).pop()
            else {
                return;
            };
            self.lanes[fast.0].shelf.end_filling(len);
            if !self.shelve(fast, opening.object, self.cache.start_of(cell) + has, extent) {
                return;
            }
        }
    }
}
