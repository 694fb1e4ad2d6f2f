//! Counting what is played, and having what is popular promoted.
//!
//! A cell counts one play for each client that has read to its end. Players and library scanners open a
//! title, read a little and leave, so a client counts only once it has shown that it is playing.

use std::ops::Range;

use tierstream_config::Class;
use tierstream_policies::cache::popularity::Plays;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::{Cache, Promotion, Reason, cell};
use crate::devices::Devices;
use crate::space::FastTier;
use crate::streams::Stream;
use crate::tuning::CACHE;
use crate::{Payload, Purpose, Service, StreamSpec};

impl Cache {
    /// Counts the plays that a reader has earned with what it has taken.
    pub(crate) fn count_plays<P: Payload>(
        &mut self,
        stream: &mut Stream<P>,
        tier: &mut FastTier,
        devices: &Devices<P>,
        now: Time,
    ) {
        let Some(cells) = self.newly_played(stream) else { return };
        let is_first = stream.cells_counted().is_none();
        stream.count_cells_before(cells.end);
        let spec = stream.spec();
        self.count_cells(spec, cells.clone(), tier, now);

        let (lookup, all) = (self.lookup(tier, devices, now), self.cells_in(spec));
        let is_play = is_first && matches!(spec.service, Service::Paced(_));
        let saves_power = is_play && devices.may_sleep() && lookup.can_take_whole(spec);
        // What others have made popular need not wait for this viewer to come to it.
        let cells = if is_first { all.clone() } else { cells };
        let may_be_popular = self.must_promotions_wait(tier)
            || cells.clone().any(|index| lookup.is_wanted(spec, index, Reason::Popular));
        if saves_power {
            self.promotions.add(Promotion {
                spec: spec.clone(),
                cells: all,
                reason: Reason::SavePower,
            });
        }
        if may_be_popular {
            self.promotions.add(Promotion { spec: spec.clone(), cells, reason: Reason::Popular });
        }
    }

    /// Ranks a title with the most popular, until that fades.
    pub(crate) fn boost(&mut self, spec: &StreamSpec, tier: &mut FastTier) {
        for cell in self.cells_in(spec).map(|index| cell(spec, index)) {
            let plays = self.popularity.raise(cell, Plays::MOST);
            tier.change_cells(|cells| cells.touch(cell, plays));
        }
    }

    /// Does with no IO what playing a title from its start would do to the cache.
    pub(crate) fn warm<P: Payload>(
        &mut self,
        spec: &StreamSpec,
        tier: &mut FastTier,
        devices: &Devices<P>,
    ) {
        let (end, now) = (spec.blocks.end, Time::default());
        let cells = match end {
            _ if !self.is_cacheable(spec) => return,
            _ if end == spec.layout.len() => self.cells_in(spec),
            _ if end < CACHE.more_than_a_probe => return,
            _ => 0..end.0 / self.cell_len.0,
        };
        self.count_cells(spec, cells.clone(), tier, now);
        for cell in cells.map(|index| cell(spec, index)) {
            let targets = self.lookup(tier, devices, now).targets(spec, cell, Reason::Popular);
            for fast in targets.unwrap_or_default() {
                self.fill_at_once(spec, cell, fast, tier);
            }
        }
    }

    fn newly_played<P: Payload>(&self, stream: &Stream<P>) -> Option<Range<u64>> {
        let (spec, Blocks(cell)) = (stream.spec(), self.cell_len);
        let (len, moved, position) = (spec.layout.len(), stream.moved(), stream.position());
        // Only a whole title frees the disks, so a viewer who has seen half speaks for the rest too.
        let counts_all = position == len || (moved * 2 >= len && spec.blocks.end == len);
        let end = if counts_all { len.0.div_ceil(cell) } else { position.0 / cell };
        let cells = stream.cells_counted().unwrap_or(spec.blocks.start.0 / cell)..end;
        let counts = !cells.is_empty()
            && moved >= CACHE.more_than_a_probe.min(len)
            && spec.purpose == Purpose::Client
            && spec.service != Service::Unpaced(Class::Background)
            && self.is_cacheable(spec);
        counts.then_some(cells)
    }

    fn count_cells(
        &mut self,
        spec: &StreamSpec,
        cells: Range<u64>,
        tier: &mut FastTier,
        now: Time,
    ) {
        if self.popularity.age(now) {
            tier.change_cells(|cells| cells.recount(&self.popularity));
        }
        for cell in cells.map(|index| cell(spec, index)) {
            let plays = self.popularity.count_play(cell, self.whole_len(cell, spec));
            tier.change_cells(|cells| cells.touch(cell, plays));
        }
    }
}
