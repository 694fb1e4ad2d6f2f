//! Deciding which cells to copy up from the disks, when, and to where.

use std::collections::VecDeque;
use std::ops::Range;

use tierstream_config::Class;
use tierstream_config::settings::CacheLayout;
use tierstream_policies::cache::Cell;
use tierstream_policies::cache::wear::Use;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::filling::Job;
use crate::Resource;
use crate::{Allocator, DeviceId, ObjectId, Scheduler, StreamSpec};

/// How many titles may be waiting. A further one is considered again when it is next played.
const MOST_WAITING: usize = 1024;

/// How many titles are copied at a time, for each disk and at most.
const AT_ONCE_PER_DISK: usize = 2;
const MOST_AT_ONCE: usize = 16;

/// Why a title is being copied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Urge {
    /// Only the cells that deserve it.
    Popular,
    /// All of it, so that its disks may sleep.
    SavePower,
    /// All of it, because a user has asked.
    Asked,
    /// This device has lost a cell that promises or a pin count on.
    Mend(DeviceId),
}

impl Urge {
    pub(super) fn class(self) -> Class {
        match self {
            Self::Popular => Class::Background,
            Self::SavePower | Self::Asked => Class::BestEffort,
            Self::Mend(_) => Class::Interactive,
        }
    }

    fn wear(self) -> Use {
        match self {
            Self::Popular | Self::SavePower => Use::Promotion,
            Self::Asked | Self::Mend(_) => Use::Demand,
        }
    }
}

#[derive(Debug)]
struct Wish {
    spec: StreamSpec,
    cells: Range<u64>,
    urge: Urge,
}

#[derive(Debug, Default)]
pub(super) struct Promotions {
    waiting: VecDeque<Wish>,
    pub(super) jobs: Vec<Job>,
    /// Whether any of them may be able to go on.
    pub(super) is_stirred: bool,
}

impl Promotions {
    pub(super) fn is_busy(&self) -> bool {
        !self.waiting.is_empty() || !self.jobs.is_empty()
    }

    pub(super) fn is_mending(&self, object: ObjectId) -> bool {
        let waiting = self.waiting.iter().map(|wish| (wish.spec.object, wish.urge));
        let mut all = waiting.chain(self.jobs.iter().map(|job| (job.object, job.urge)));
        all.any(|(it, urge)| it == object && matches!(urge, Urge::Mend(_)))
    }

    fn add(&mut self, wish: Wish) {
        self.is_stirred = true;
        let is_like = |it: &&mut Wish| (it.spec.object, it.urge) == (wish.spec.object, wish.urge);
        if let Some(Wish { cells, .. }) = self.waiting.iter_mut().find(is_like) {
            *cells = cells.start.min(wish.cells.start)..cells.end.max(wish.cells.end);
        } else if wish.urge != Urge::Popular {
            self.waiting.push_front(wish);
        } else if self.waiting.len() < MOST_WAITING {
            self.waiting.push_back(wish);
        }
    }
}

impl<M: Allocator> Scheduler<M> {
    /// Has those of these `cells` copied that deserve it.
    pub(super) fn suggest(&mut self, spec: &StreamSpec, cells: Range<u64>, now: Time) {
        let is_wanted = |index| self.is_wanted(spec, index, Urge::Popular, now);
        if self.must_promotion_wait() || cells.clone().any(is_wanted) {
            self.cache.promotions.add(Wish { spec: spec.clone(), cells, urge: Urge::Popular });
        }
    }

    /// Whether buffers have the cache's room just now. What is popular is looked at when they have left.
    fn must_promotion_wait(&self) -> bool {
        self.is_cache_squeezed(self.fast_devices(), 0.75)
    }

    /// Has a title copied in one burst. One that would crowd out all others is left where it is.
    pub(super) fn copy_up(&mut self, spec: &StreamSpec, now: Time) {
        let (len, bank) = (spec.layout.len(), self.bank_of(spec.first_disk()).count());
        let part =
            if self.cache.layout == CacheLayout::Striped { len / bank.max(1) as u64 } else { len };
        let fits = |fast: DeviceId| {
            let shelf = &self.lanes[fast.0].shelf;
            part * 2 <= shelf.keep() && shelf.wear.allows(Use::Promotion, part, now)
        };
        if self.bank_of(spec.first_disk()).all(fits) {
            let cells = self.cache.cells_in(spec);
            self.cache.promotions.add(Wish { spec: spec.clone(), cells, urge: Urge::SavePower });
        }
    }

    pub(super) fn mend(&mut self, spec: StreamSpec, cell: Cell, fast: DeviceId) {
        let cells = cell.index..cell.index + 1;
        self.cache.promotions.add(Wish { spec, cells, urge: Urge::Mend(fast) });
    }

    /// Stops copying an object that has been removed, or that lies elsewhere now.
    pub fn cancel_promotions(&mut self, object: ObjectId, now: Time) {
        let Promotions { waiting, jobs, .. } = &mut self.cache.promotions;
        waiting.retain(|wish| wish.spec.object != object);
        let own = jobs.iter().filter(|job| job.object == object && job.urge != Urge::Asked);
        for id in own.map(|job| job.stream).collect::<Vec<_>>() {
            self.close_if_open(id, now);
        }
    }

    /// Begins as many of the waiting promotions as may run.
    pub(super) fn begin_promotions(&mut self, now: Time) {
        let at_once = ((self.lanes.len() - self.fast.len()) * AT_ONCE_PER_DISK).min(MOST_AT_ONCE);
        let at_once = if self.must_promotion_wait() { 0 } else { at_once };
        loop {
            let Promotions { waiting, jobs, .. } = &mut self.cache.promotions;
            let popular = jobs.iter().filter(|job| job.urge == Urge::Popular).count();
            let may_begin = |Wish { spec, urge, .. }: &Wish| {
                let is_rival = |job: &Job| {
                    job.object == spec.object && (job.urge == *urge || *urge == Urge::Popular)
                };
                (*urge != Urge::Popular || popular < at_once) && !jobs.iter().any(is_rival)
            };
            let next = waiting.iter().position(may_begin).and_then(|index| waiting.remove(index));
            let Some(Wish { spec, cells, urge }) = next else { return };
            let run = self.wanted_run(&spec, cells.clone(), urge, now);
            if run.is_empty() {
                continue;
            }
            if run.end < cells.end {
                let rest = Wish { spec: spec.clone(), cells: run.end..cells.end, urge };
                self.cache.promotions.waiting.push_front(rest);
            }
            self.begin_job(spec, run, urge, now);
        }
    }

    /// The first of these `cells` that are wanted one after another.
    pub(super) fn wanted_run(
        &self,
        spec: &StreamSpec,
        mut cells: Range<u64>,
        urge: Urge,
        now: Time,
    ) -> Range<u64> {
        let is_wanted = |&index: &u64| self.is_wanted(spec, index, urge, now);
        let Some(first) = cells.find(is_wanted) else { return 0..0 };
        first..first + 1 + cells.take_while(is_wanted).count() as u64
    }

    fn is_wanted(&self, spec: &StreamSpec, index: u64, urge: Urge, now: Time) -> bool {
        let cell = Cell { title: spec.object.into(), index };
        self.targets(spec, cell, urge, now).is_ok_and(|targets| !targets.is_empty())
    }

    /// The devices that are to be given what they lack of `cell`. If it is nowhere whole and none can take
    /// it, what has run out.
    pub(super) fn targets(
        &self,
        spec: &StreamSpec,
        cell: Cell,
        urge: Urge,
        now: Time,
    ) -> Result<Vec<DeviceId>, Resource> {
        let (len, plays) = (self.cache.len_of(cell, spec), self.cache.popularity.of(cell));
        let has = |fast: &DeviceId| self.lanes[fast.0].shelf.rack.len_of(cell);
        let is_whole = self.fast_devices().any(|fast| has(&fast) == len);
        let bank = self.bank_of(spec.first_disk());
        let (choices, most): (Vec<_>, _) = match (urge, self.cache.layout) {
            (Urge::Mend(fast), _) => (vec![fast], 1),
            (_, CacheLayout::Replicated) => (bank.collect(), usize::MAX),
            _ if is_whole => return Ok(Vec::new()),
            _ => match self.fast_devices().find(|fast| has(fast) > Blocks::ZERO) {
                Some(begun) => (vec![begun], 1),
                None => {
                    let others = bank.filter(|_| urge != Urge::Popular);
                    (self.next_home(cell, spec).into_iter().chain(others).collect(), 1)
                }
            },
        };

        let mut shortage = Resource::FastSpace;
        let can_take = |fast: &DeviceId| {
            let (lane, missing) = (&self.lanes[fast.0], len - has(fast));
            let (rack, keep) = (&lane.shelf.rack, lane.shelf.keep());
            let has_room = match urge {
                Urge::Popular => rack.would_keep(plays, missing, keep),
                _ => rack.held() + missing <= keep,
            };
            if missing == Blocks::ZERO || !has_room {
                return false;
            }
            let is_fresh = lane.shelf.wear.allows(urge.wear(), missing, now);
            shortage = if is_fresh { Resource::FastTime } else { Resource::FastWear };
            is_fresh && lane.shunned_until <= now
        };
        let targets: Vec<_> = choices.into_iter().filter(can_take).take(most).collect();
        if targets.is_empty() && !is_whole { Err(shortage) } else { Ok(targets) }
    }

    /// The device that has `cell` when its title is striped.
    pub(super) fn home_of(&self, cell: Cell, spec: &StreamSpec) -> Option<DeviceId> {
        let bank = || self.bank_of(spec.first_disk());
        bank().nth(cell.home(bank().count().max(1)))
    }

    /// The same, unless the title has come to one device through a stage. It then goes on there, since a
    /// stream can be priced on one device or on an even stripe, but hardly on anything between.
    fn next_home(&self, cell: Cell, spec: &StreamSpec) -> Option<DeviceId> {
        let has_both = |fast: &DeviceId| {
            [1, 2].into_iter().all(|back| {
                let before = cell.index.checked_sub(back).map(|index| Cell { index, ..cell });
                before.is_some_and(|it| self.lanes[fast.0].shelf.rack.len_of(it) > Blocks::ZERO)
            })
        };
        self.fast_devices().find(has_both).or_else(|| self.home_of(cell, spec))
    }
}
