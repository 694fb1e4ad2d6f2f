//! Where a block, or a whole title, can be had from the fast tier.

use std::collections::BTreeSet;

use tierstream_policies::cache::Cell;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Extent};

use super::Cache;
use crate::devices::Devices;
use crate::reservation::DeviceSpan;
use crate::space::FastTier;
use crate::step::Leg;
use crate::streams::{Assignment, Source, Stream};
use crate::{DeviceId, ObjectId, Payload, Service, StreamSpec};

/// The cache together with the state of its devices at one moment.
pub(crate) struct Lookup<'a, P> {
    pub(super) cache: &'a Cache,
    pub(super) tier: &'a FastTier,
    pub(super) devices: &'a Devices<P>,
    pub(super) now: Time,
}

/// Where all of a title can be had.
pub(crate) struct Site {
    pub(crate) span: DeviceSpan,
    /// The greatest fraction of its time that a stream spends on any one device.
    pub(crate) share: f64,
    pub(crate) runs: usize,
}

impl<P: Payload> Lookup<'_, P> {
    /// The run in which `fast` has `block` and what follows it.
    pub(crate) fn locate(&self, fast: DeviceId, object: ObjectId, block: Blocks) -> Option<Extent> {
        self.cache.locate(self.tier, fast, object, block)
    }

    /// The copy of `block` that can be had soonest.
    pub(crate) fn nearest_copy(
        &self,
        object: ObjectId,
        block: Blocks,
    ) -> Option<(DeviceId, Extent)> {
        self.copies(object, block).min_by_key(|&(fast, _)| self.devices[fast].pressure(self.now))
    }

    /// The assignment of a stream for its next block: to a cell if it may use one and there is one, and
    /// otherwise the one that it has `on_disk`.
    pub(crate) fn assignment(
        &self,
        stream: &Stream<P>,
        on_disk: impl FnOnce() -> Option<Assignment>,
    ) -> Option<Assignment> {
        if !self.follows_cells(stream) {
            return on_disk();
        }
        let (object, next) = (stream.spec().object, stream[Leg::Disk].issued);
        let cell_end = self.cache.cell_len * (next.0 / self.cache.cell_len.0 + 1);
        let span = stream.reservation().and_then(|reservation| reservation.cached);
        let reserved =
            span.and_then(|it| self.copies(object, next).find(|copy| it.contains(copy.0)));
        let Some((device, _)) = reserved.or_else(|| self.nearest_copy(object, next)) else {
            // The next cell may be cached.
            let Assignment { device, blocks, source } = on_disk()?;
            return Some(Assignment {
                device,
                blocks: blocks.start..blocks.end.min(cell_end),
                source,
            });
        };
        // A turn that ended with the cell would leave the stream short of its lead.
        let stays = reserved.is_some() && span.is_some_and(|span| !span.is_striped());
        let end = if stays { Blocks(u64::MAX) } else { cell_end };
        Some(Assignment { device, blocks: next..end, source: Source::Cached })
    }

    /// Where all of a title is, if it is. Of devices that each have all of it, that is the least loaded.
    pub(crate) fn site(&self, spec: &StreamSpec) -> Option<Site> {
        let (title, len) = (spec.object.into(), spec.layout.len());
        let stored = |fast: DeviceId| self.tier[fast].cells().blocks_of(title);
        if len == Blocks::ZERO || self.in_service().map(stored).sum::<Blocks>() < len {
            return None;
        }
        let cycle = self.devices.fast().first()?.cycle().length;
        let load = |&fast: &DeviceId| self.devices[fast].load().demand.cost(cycle);
        let whole = self.in_service().filter(|&fast| stored(fast) == len).min_by_key(load);

        let (mut used, mut found) = (BTreeSet::new(), BTreeSet::new());
        let (mut runs, mut is_regular) = (0, true);
        for fast in self.in_service().filter(|&fast| whole.is_none_or(|whole| whole == fast)) {
            for (&cell, stored) in self.tier[fast].cells().cells_of(title) {
                if stored.len == self.cache.whole_len(cell, spec) && found.insert(cell) {
                    used.insert(fast);
                    runs += stored.extents.len();
                    is_regular &= self.home_of(cell, spec) == Some(fast);
                }
            }
        }
        let span = DeviceSpan::covering(&used, self.devices.bank().stride())?;
        let share = if is_regular { 1.0 / used.len() as f64 } else { 1.0 };
        (found.len() as u64 == self.cache.cells_in(spec).end).then_some(Site { span, share, runs })
    }

    /// Whether the devices of a stream on the cached route can no longer serve it: one is out of service, or
    /// its title is among the `damaged` and has not been made whole again.
    pub(crate) fn is_stranded(&self, stream: &Stream<P>, damaged: &BTreeSet<ObjectId>) -> bool {
        let Some(span) = stream.reservation().and_then(|it| it.cached) else { return false };
        let spec = stream.spec();
        let stored = |fast: DeviceId| self.tier[fast].cells().blocks_of(spec.object.into());
        span.devices().any(|fast| !self.devices[fast].is_in_service(self.now))
            || (damaged.contains(&spec.object)
                && span.devices().map(stored).sum::<Blocks>() < spec.layout.len())
    }

    /// The device that has `cell` when its title is striped.
    pub(super) fn home_of(&self, cell: Cell, spec: &StreamSpec) -> Option<DeviceId> {
        let bank = || self.devices.bank_of(spec.first_disk());
        bank().nth(cell.home(bank().count().max(1)))
    }

    /// Whether a stream goes wherever its next block is, and not only to its disks.
    fn follows_cells(&self, stream: &Stream<P>) -> bool {
        let spec = stream.spec();
        stream.is_cached()
            || (matches!(spec.service, Service::Unpaced(_)) && self.cache.is_cacheable(spec))
    }

    fn in_service(&self) -> impl Iterator<Item = DeviceId> {
        self.tier.ids().filter(|&fast| self.devices[fast].is_in_service(self.now))
    }

    /// The fast devices in service that have `block`, each with the run from there on.
    fn copies(&self, object: ObjectId, block: Blocks) -> impl Iterator<Item = (DeviceId, Extent)> {
        self.in_service().filter_map(move |fast| Some((fast, self.locate(fast, object, block)?)))
    }
}
