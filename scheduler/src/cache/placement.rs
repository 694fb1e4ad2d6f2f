//! Which cells to copy up from the disks, and to which devices.

use std::ops::Range;

use tierstream_config::settings::CacheLayout;
use tierstream_policies::cache::Cell;
use tierstream_policies::cache::wear::WritePurpose;
use tierstream_tiers::Blocks;

use super::{Lookup, Promotion, Reason, cell};
use crate::{DeviceId, Payload, Resource, StreamSpec};

impl<P: Payload> Lookup<'_, P> {
    /// The devices that are to be given what they lack of `cell`. If it is nowhere whole and none can take
    /// it, what has run out.
    pub(super) fn targets(
        &self,
        spec: &StreamSpec,
        cell: Cell,
        reason: Reason,
    ) -> Result<Vec<DeviceId>, Resource> {
        let (len, plays) = (self.cache.whole_len(cell, spec), self.cache.popularity.of(cell));
        let stored = |fast: DeviceId| self.tier[fast].cells().len_of(cell);
        let is_whole = self.tier.ids().any(|fast| stored(fast) == len);
        let bank = self.devices.bank_of(spec.first_disk());
        let (choices, most): (Vec<_>, _) = match (reason, self.cache.layout) {
            (Reason::Repair(fast), _) => (vec![fast], 1),
            (_, CacheLayout::Replicated) => (bank.collect(), usize::MAX),
            _ if is_whole => return Ok(Vec::new()),
            _ => match self.tier.ids().find(|&fast| stored(fast) > Blocks::ZERO) {
                Some(begun) => (vec![begun], 1),
                None => {
                    let others = bank.filter(|_| reason != Reason::Popular);
                    (self.next_home(cell, spec).into_iter().chain(others).collect(), 1)
                }
            },
        };

        let mut shortage = Resource::FastSpace;
        let can_take = |&fast: &DeviceId| {
            let (space, missing) = (&self.tier[fast], len - stored(fast));
            let has_room = match reason {
                Reason::Popular => space.cells().would_keep(plays, missing, space.room_for_cells()),
                _ => space.cells().held() + missing <= space.room_for_cells(),
            };
            if missing == Blocks::ZERO || !has_room {
                return false;
            }
            let may_wear = space.wear().allows(reason.wear(), missing, self.now);
            shortage = if may_wear { Resource::FastTime } else { Resource::FastWear };
            may_wear && self.devices[fast].is_in_service(self.now)
        };
        let targets: Vec<_> = choices.into_iter().filter(can_take).take(most).collect();
        if targets.is_empty() && !is_whole { Err(shortage) } else { Ok(targets) }
    }

    pub(super) fn is_wanted(&self, spec: &StreamSpec, index: u64, reason: Reason) -> bool {
        self.targets(spec, cell(spec, index), reason).is_ok_and(|targets| !targets.is_empty())
    }

    /// The first of a promotion's cells that are wanted one after another.
    pub(super) fn wanted_run(
        &self,
        Promotion { spec, cells, reason }: &Promotion,
    ) -> Option<Range<u64>> {
        let (mut cells, is_wanted) =
            (cells.clone(), |&index: &u64| self.is_wanted(spec, index, *reason));
        let first = cells.find(is_wanted)?;
        Some(first..first + 1 + cells.take_while(is_wanted).count() as u64)
    }

    /// The promotion that fetches a title: from the first to the last of its cells that are not cached.
    pub(crate) fn fetch(&self, spec: StreamSpec) -> Promotion {
        let is_cached = |index| {
            self.targets(&spec, cell(&spec, index), Reason::Asked).is_ok_and(|it| it.is_empty())
        };
        let cells = if self.cache.could_hold(&spec) { self.cache.cells_in(&spec) } else { 0..0 };
        let mut missing = cells.filter(|&index| !is_cached(index));
        let cells =
            missing.next().map_or(0..0, |first| first..missing.next_back().unwrap_or(first) + 1);
        Promotion { spec, cells, reason: Reason::Asked }
    }

    /// Whether a title can be copied whole for its disks' sake. One that would crowd out all others cannot.
    pub(super) fn can_take_whole(&self, spec: &StreamSpec) -> bool {
        let (len, bank) = (spec.layout.len(), || self.devices.bank_of(spec.first_disk()));
        let is_striped = self.cache.layout == CacheLayout::Striped;
        let part = if is_striped { len / bank().count().max(1) as u64 } else { len };
        bank().map(|fast| &self.tier[fast]).all(|space| {
            part * 2 <= space.room_for_cells()
                && space.wear().allows(WritePurpose::Promotion, part, self.now)
        })
    }

    /// The [home](Self::home_of) of `cell`, unless the title has come to one device through a stage. It then
    /// goes on there, since a stream can be priced on one device or on an even stripe, but hardly on anything
    /// between.
    fn next_home(&self, cell: Cell, spec: &StreamSpec) -> Option<DeviceId> {
        let has_last_two = |&fast: &DeviceId| {
            [1, 2].into_iter().all(|back| {
                let before = cell.index.checked_sub(back).map(|index| Cell { index, ..cell });
                before.is_some_and(|it| self.tier[fast].cells().len_of(it) > Blocks::ZERO)
            })
        };
        self.tier.ids().find(has_last_two).or_else(|| self.home_of(cell, spec))
    }
}
