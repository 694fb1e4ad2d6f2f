//! The cached route: promises that are kept from the fast tier alone.
//!
//! It is the direct route with fast devices in place of the disks. It needs the whole title, since a viewer
//! may seek to any place and keeps its promise when it does.

use std::collections::BTreeSet;

use tierstream_config::settings::Buffering;
use tierstream_policies::cost_model::Demand;
use tierstream_policies::cycle::{Cycle, Sizing};
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::{Blocks, Direction};

use crate::draft::Draft;
use crate::posting::Post;
use crate::promise::{Claim, Promise};
use crate::stream::{Leg, Stream};
use crate::{Allocator, DeviceId, Fault, Scheduler, Service, StreamId, StreamSpec};

/// How many streams are tried on the cached route at each upkeep, and how many are looked at for that.
const MOVES_AT_ONCE: usize = 4;
const LOOKS_AT_ONCE: usize = 256;

/// A fast device whose cycle is this many times the shortest is busy.
const BUSY: u32 = 4;

/// The fast devices on which a title lies: `count` of them, every `step`th from `first` on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span {
    first: u16,
    step: u16,
    count: u16,
}

impl Span {
    fn covering(devices: &BTreeSet<DeviceId>, step: usize) -> Option<Self> {
        let (first, last) = (devices.first()?.0, devices.last()?.0);
        let step = if devices.iter().all(|it| (it.0 - first) % step == 0) { step } else { 1 };
        Some(Self {
            first: first as u16,
            step: step as u16,
            count: ((last - first) / step + 1) as u16,
        })
    }

    pub(crate) fn devices(self) -> impl Iterator<Item = DeviceId> + Clone {
        (0..self.count).map(move |index| DeviceId((self.first + index * self.step).into()))
    }

    pub(crate) fn has(self, device: DeviceId) -> bool {
        self.devices().any(|it| it == device)
    }

    /// Whether a stream has to go from device to device.
    pub(crate) fn is_striped(self) -> bool {
        self.count > 1
    }
}

/// Where all of a title can be had.
struct Site {
    span: Span,
    /// The greatest part of its time that a stream spends on any one device.
    share: f64,
    runs: usize,
}

impl<M: Allocator> Scheduler<M> {
    fn site(&self, spec: &StreamSpec, draft: Option<&Draft>, now: Time) -> Option<Site> {
        let (title, len) = (spec.object.into(), spec.layout.len());
        let rack = |fast: &DeviceId| &self.lanes[fast.0].shelf.rack;
        let in_service =
            || self.fast_devices().filter(|fast| self.lanes[fast.0].shunned_until <= now);
        let present: Blocks = in_service().map(|fast| rack(&fast).blocks_of(title)).sum();
        if present < len || len == Blocks::ZERO {
            return None;
        }
        let load = |fast: &DeviceId| {
            let (lane, cycle) = (&self.lanes[fast.0], self.lanes[self.fast.start].cycle.length);
            draft.map_or(lane.load, |draft| draft.loads[fast.0]).demand.cost(cycle)
        };
        let whole = in_service().filter(|fast| rack(fast).blocks_of(title) == len).min_by_key(load);

        let (mut devices, mut found, mut runs, mut is_regular) =
            (BTreeSet::new(), BTreeSet::new(), 0, true);
        for fast in in_service().filter(|&fast| whole.is_none_or(|whole| whole == fast)) {
            for (&cell, stored) in rack(&fast).cells_of(title) {
                if stored.len == self.cache.len_of(cell, spec) && found.insert(cell) {
                    devices.insert(fast);
                    runs += stored.extents.len();
                    is_regular &= self.home_of(cell, spec) == Some(fast);
                }
            }
        }
        let span = Span::covering(&devices, self.bank.stride())?;
        let share = if is_regular { 1.0 / devices.len() as f64 } else { 1.0 };
        (found.len() as u64 == self.cache.cells_in(spec).end).then_some(Site { span, share, runs })
    }

    /// A draft in which the stream is on the cached route, if its title is there and the devices have time.
    fn draft_cached(&self, id: StreamId, pace: Pace, now: Time) -> Option<Draft> {
        let stream = &self.streams[id];
        let spec = &stream.spec;
        self.is_cacheable(spec).then(|| self.site(spec, None, now))??;
        let mut draft = self.draft(now);
        let site = self.site(spec, Some(&draft), now)?;
        let has_next =
            |&fast: &DeviceId| self.locate(fast, spec.object, stream[Leg::Fast].issued).is_some();
        let device = site.span.devices().find(has_next).or(site.span.devices().next())?;
        let promise = self.cached_promise(site, device, spec.layout.len(), pace);
        self.pencil(&mut draft, id, promise, now).ok()?;
        Some(draft)
    }

    /// The promise, without its terms, for a title of `len` whose next block is on `device`.
    fn cached_promise(&self, site: Site, device: DeviceId, len: Blocks, pace: Pace) -> Promise {
        let breaks = site.runs as f64 / len.0 as f64 + 1.0 / self.division.chunk.0 as f64;
        let on = |fast: DeviceId| {
            self.lanes[fast.0].costs.on_disk(Direction::Read, pace, &[], breaks, None)
        };
        let demand = site.span.devices().map(on).fold(Demand::default(), Demand::max);
        Promise {
            pace,
            disk: Claim { device, demand },
            share: site.share,
            unit_time: pace.time_for(self.cache.cell).mul_f64(demand.transfer()),
            fast: None,
            cached: Some(site.span),
            terms: Sizing::default(),
        }
    }

    /// The same for a title that lies evenly on `count` devices from `first` on, a run to each cell.
    pub(crate) fn even_promise(
        &self,
        first: DeviceId,
        count: usize,
        len: Blocks,
        pace: Pace,
    ) -> Promise {
        let span = Span { first: first.0 as u16, step: 1, count: count as u16 };
        let runs = len.0.div_ceil(self.cache.cell.0) as usize;
        self.cached_promise(Site { span, share: 1.0 / count as f64, runs }, first, len, pace)
    }

    /// Whether the disks, in their cycle of `draft`, would serve a stream with less DRAM than its busy
    /// fast devices.
    fn are_disks_idler(&self, id: StreamId, draft: &Draft) -> bool {
        let (stream, promise) = (&self.streams[id], &draft.changes[&id]);
        self.prefers_disk(stream.footprint.disks[0], promise.disk.device, &draft.cycles)
    }

    /// Whether a cached title is better played from `disk` than from `fast`. Disks that may sleep are left
    /// alone regardless.
    pub fn prefers_disk(&self, disk: DeviceId, fast: DeviceId, cycles: &[Cycle]) -> bool {
        self.sleep.is_none()
            && self.buffering != Buffering::Always
            && cycles[fast.0].length > self.lanes[fast.0].limits.shortest * BUSY
            && cycles[fast.0].reach() > cycles[disk.0].reach()
    }

    /// Puts a stream on the cached route, if that is possible and, unless the disks `are_full`, better.
    pub(crate) fn try_cached(
        &mut self,
        id: StreamId,
        pace: Pace,
        are_full: bool,
        now: Time,
    ) -> bool {
        let draft = self.draft_cached(id, pace, now);
        let Some(draft) = draft.filter(|draft| are_full || !self.are_disks_idler(id, draft)) else {
            return false;
        };
        let object = self.streams[id].spec.object;
        if self.try_hold(object).is_err() {
            return false;
        }
        let enacted = self.enact_relieved(draft, now);
        self.let_go(object);
        enacted.is_ok()
    }

    /// Takes off the disks some readers whose titles have come to be cached.
    pub(super) fn move_to_cache(&mut self, now: Time) {
        if self.lanes[self.fast.clone()].iter().all(|lane| lane.shelf.rack.cached() == Blocks::ZERO)
        {
            return;
        }
        let on_disks = |(id, stream): (_, &Stream<M::Payload>)| {
            let promise = stream.promise.as_ref().filter(|it| it.cached.is_none())?;
            let may_move = stream.is_reader() && stream.is_open() && stream.clock.running;
            (may_move && stream.is_quiet()).then_some((id, promise.pace))
        };
        if self.cache.cursor >= self.streams.len() {
            self.cache.cursor = 0;
        }
        let looks = self.streams.iter().skip(self.cache.cursor).take(LOOKS_AT_ONCE);
        let mut tries = 0;
        for candidate in looks.map(on_disks).collect::<Vec<_>>() {
            self.cache.cursor += 1;
            if let Some((id, pace)) = candidate
                && self.streams.get(id).is_some_and(|it| self.site(&it.spec, None, now).is_some())
            {
                self.try_cached(id, pace, false, now);
                tries += 1;
                if tries == MOVES_AT_ONCE {
                    return;
                }
            }
        }
    }

    /// Finds another route for the streams whose titles have lost cells for good.
    pub(super) fn reroute_damaged(&mut self, now: Time) {
        let is_over = |object: &_| !self.cache.promotions.is_mending(*object);
        let over: BTreeSet<_> = self.cache.damaged.iter().copied().filter(is_over).collect();
        self.cache.damaged.retain(|object| !over.contains(object));
        let any_shunned = self.lanes[self.fast.clone()].iter().any(|lane| lane.shunned_until > now);
        if over.is_empty() && !any_shunned {
            return;
        }
        let is_stranded = |stream: &Stream<M::Payload>| {
            let Some(span) = stream.promise.and_then(|promise| promise.cached) else {
                return false;
            };
            let (title, lanes) =
                (stream.spec.object.into(), span.devices().map(|it| &self.lanes[it.0]));
            let present: Blocks = lanes.clone().map(|lane| lane.shelf.rack.blocks_of(title)).sum();
            lanes.clone().any(|lane| lane.shunned_until > now)
                || (over.contains(&stream.spec.object) && present < stream.spec.layout.len())
        };
        let mut stranded: Vec<_> = self
            .streams
            .iter()
            .filter(|(_, it)| it.is_open() && is_stranded(it))
            .map(|(id, it)| (it.clock.admitted, id))
            .collect();
        stranded.sort_unstable();
        for (_, id) in stranded {
            self.set_promise(id, None);
            self.reclaim_place(id, now);
            self.refresh(id, now);
        }
    }

    /// The post from which a stream can have its next block without a disk, if it may and there is one.
    pub(crate) fn cached_post(&self, stream: &Stream<M::Payload>, now: Time) -> Option<Post> {
        let (object, next) = (stream.spec.object, stream[Leg::Disk].issued);
        let span = stream.promise.and_then(|promise| promise.cached);
        let own =
            span.and_then(|span| self.copies(object, next, now).find(|&(fast, _)| span.has(fast)));
        let (disk, _) = own.or_else(|| self.nearest_copy(object, next, now))?;
        // A turn that ended with the cell would leave the stream short of its lead.
        let stays = own.is_some() && span.is_some_and(|span| !span.is_striped());
        let end = if stays { Blocks(u64::MAX) } else { self.cell_end(next) };
        Some(Post { disk, blocks: next..end, gathers: false, is_cached: true })
    }

    /// Whether a stream goes wherever its next block is, and not only to its disks.
    pub(crate) fn follows_cache(&self, stream: &Stream<M::Payload>) -> bool {
        match &stream.promise {
            Some(promise) => promise.cached.is_some(),
            None => {
                matches!(stream.spec.service, Service::Unpaced(_))
                    && self.is_cacheable(&stream.spec)
            }
        }
    }

    /// Acts on a fast device's failure to give the stream its cached block `first`.
    pub(crate) fn distrust(&mut self, id: StreamId, first: Blocks, fault: &Fault, now: Time) {
        let lane = &mut self.lanes[fault.device.0];
        if lane.vitals.is_failing() {
            lane.shun(now);
        }
        self.lose_cell(id, fault.device, first);
    }
}
