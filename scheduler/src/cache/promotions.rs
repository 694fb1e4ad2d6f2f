//! The titles that are waiting to be copied up from the disks, and those that are being copied.

use std::collections::VecDeque;
use std::ops::Range;

use tierstream_config::Class;
use tierstream_policies::cache::wear::WritePurpose;
use tierstream_policies::time::Time;

use super::Cache;
use super::filling::Fill;
use crate::devices::Devices;
use crate::space::FastTier;
use crate::tuning::CACHE;
use crate::{DeviceId, ObjectId, Payload, StreamId, StreamSpec};

/// Some cells of a title that are to be copied.
#[derive(Debug)]
pub(crate) struct Promotion {
    pub(super) spec: StreamSpec,
    pub(super) cells: Range<u64>,
    pub(super) reason: Reason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    /// Only the cells that deserve it.
    Popular,
    /// All of it, so that its disks may sleep.
    SavePower,
    /// All of it, because a user has asked.
    Asked,
    /// This device has lost a cell that reservations or a pin count on.
    Repair(DeviceId),
}

impl Reason {
    pub(super) fn class(self) -> Class {
        match self {
            Self::Popular => Class::Background,
            Self::SavePower | Self::Asked => Class::BestEffort,
            Self::Repair(_) => Class::Interactive,
        }
    }

    pub(super) fn wear(self) -> WritePurpose {
        match self {
            Self::Popular | Self::SavePower => WritePurpose::Promotion,
            Self::Asked | Self::Repair(_) => WritePurpose::Demand,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Promotions {
    waiting: VecDeque<Promotion>,
    pub(super) fills: Vec<Fill>,
    /// Whether any of them may be able to go on.
    is_woken: bool,
}

impl Promotions {
    pub(super) fn is_busy(&self) -> bool {
        !self.waiting.is_empty() || !self.fills.is_empty()
    }

    pub(super) fn is_repairing(&self, object: ObjectId) -> bool {
        let waiting = self.waiting.iter().map(|it| (it.spec.object, it.reason));
        let mut all = waiting.chain(self.fills.iter().map(|fill| (fill.object, fill.reason)));
        all.any(|(it, reason)| it == object && matches!(reason, Reason::Repair(_)))
    }

    pub(super) fn add(&mut self, new: Promotion) {
        self.is_woken = true;
        let is_like =
            |it: &&mut Promotion| (it.spec.object, it.reason) == (new.spec.object, new.reason);
        if let Some(Promotion { cells, .. }) = self.waiting.iter_mut().find(is_like) {
            *cells = cells.start.min(new.cells.start)..cells.end.max(new.cells.end);
        } else if new.reason != Reason::Popular {
            self.waiting.push_front(new);
        } else if self.waiting.len() < CACHE.most_waiting {
            self.waiting.push_back(new);
        }
    }

    /// Takes the first that may begin, while at most so many popular titles are copied `at_once`.
    fn take_next(&mut self, at_once: usize) -> Option<Promotion> {
        let popular = self.fills.iter().filter(|fill| fill.reason == Reason::Popular).count();
        let may_begin = |&Promotion { ref spec, reason, .. }: &Promotion| {
            let is_rival = |fill: &Fill| {
                fill.object == spec.object && (fill.reason == reason || reason == Reason::Popular)
            };
            (reason != Reason::Popular || popular < at_once) && !self.fills.iter().any(is_rival)
        };
        let index = self.waiting.iter().position(may_begin)?;
        self.waiting.remove(index)
    }
}

impl Cache {
    /// Notes that a promotion may be able to go on.
    pub(crate) fn wake_promotions(&mut self) {
        self.promotions.is_woken |= self.promotions.is_busy();
    }

    pub(crate) fn are_promotions_woken(&self) -> bool {
        self.promotions.is_woken
    }

    /// The streams of the promotions in hand, newest first, if they are to be looked at.
    pub(crate) fn take_woken_promotions(&mut self) -> Option<Vec<StreamId>> {
        let Promotions { fills, is_woken, .. } = &mut self.promotions;
        std::mem::take(is_woken).then(|| fills.iter().rev().map(|fill| fill.stream).collect())
    }

    /// The next run of cells to copy, if one may begin.
    pub(crate) fn next_promotion<P: Payload>(
        &mut self,
        tier: &FastTier,
        devices: &Devices<P>,
        now: Time,
    ) -> Option<Promotion> {
        let most =
            (devices.non_fast_count() * CACHE.promotions_per_disk).min(CACHE.most_promotions);
        let at_once = if self.must_promotions_wait(tier) { 0 } else { most };
        loop {
            let next = self.promotions.take_next(at_once)?;
            let Some(cells) = self.lookup(tier, devices, now).wanted_run(&next) else { continue };
            if cells.end < next.cells.end {
                let rest =
                    Promotion { spec: next.spec.clone(), cells: cells.end..next.cells.end, ..next };
                self.promotions.waiting.push_front(rest);
            }
            return Some(Promotion { cells, ..next });
        }
    }

    /// Drops the waiting promotions of `object`, and returns the streams of those in hand, which are to be
    /// closed. A fetch is for its user to close.
    pub(crate) fn cancel_promotions(&mut self, object: ObjectId) -> Vec<StreamId> {
        let Promotions { waiting, fills, .. } = &mut self.promotions;
        waiting.retain(|promotion| promotion.spec.object != object);
        let own = fills.iter().filter(|fill| fill.object == object && fill.reason != Reason::Asked);
        own.map(|fill| fill.stream).collect()
    }
}
