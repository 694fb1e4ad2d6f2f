//! Warming the cache at once, for a comparison that is to begin as a server that has long been running.

use tierstream_policies::cache::Cell;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::promotion::Urge;
use super::voting::MORE_THAN_A_PROBE;
use crate::{Allocator, DeviceId, Scheduler, StreamSpec};

impl<M: Allocator> Scheduler<M> {
    /// Does with no IO what playing a title from its start would do to the cache. It is for the caller to
    /// see that the devices hold the cells that are going to be read.
    pub fn warm_cache(&mut self, spec: &StreamSpec) {
        let (end, now) = (spec.blocks.end, Time::default());
        let cells = match end {
            _ if !self.is_cacheable(spec) => return,
            _ if end == spec.layout.len() => self.cache.cells_in(spec),
            _ if end < MORE_THAN_A_PROBE => return,
            _ => 0..end.0 / self.cache.cell.0,
        };
        self.count_play(spec, cells.clone(), now);
        for cell in cells.map(|index| Cell { title: spec.object.into(), index }) {
            for fast in self.targets(spec, cell, Urge::Popular, now).unwrap_or_default() {
                self.conjure(spec, cell, fast);
            }
        }
    }

    fn conjure(&mut self, spec: &StreamSpec, cell: Cell, fast: DeviceId) {
        loop {
            let has = self.lanes[fast.0].shelf.rack.len_of(cell);
            let mut len = self.cache.len_of(cell, spec) - has;
            if len == Blocks::ZERO {
                return;
            }
            let Some((_, extent)) = self.make_places(cell, &mut len, &[fast], Urge::Popular).pop()
            else {
                return;
            };
            self.lanes[fast.0].shelf.end_filling(len);
            if !self.shelve(fast, spec.object, self.cache.start_of(cell) + has, extent) {
                return;
            }
        }
    }
}
