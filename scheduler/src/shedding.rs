//! Paying for a disk's failure when no time was kept for it.

use std::cmp::Reverse;

use tierstream_config::settings::Buffering;
use tierstream_policies::time::Time;

use super::Scheduler;
use super::admission::Growth;
use super::contract::{Allocator, DeviceId, Event, Fault, FaultKind};
use super::promise::Promise;
use crate::Health;

impl<M: Allocator> Scheduler<M> {
    /// How many lost disks a reader's promise allows for. Each adds as much again to the others' work.
    pub(super) fn failures_priced(&self) -> usize {
        let failed = self.disks().filter(|&disk| self.health(disk) >= Health::Failed);
        if self.failure_reserve { self.tolerance } else { failed.count().min(self.tolerance) }
    }

    /// Prices every promise anew now that `disk` has failed or come back, and drops the newest streams
    /// of the lowest priority until the rest fit.
    pub(super) fn reprice(&mut self, disk: DeviceId, now: Time) {
        let promised = self.streams.iter().filter_map(|(id, stream)| {
            Some((
                stream.is_open(),
                (Reverse(stream.spec.urgency.priority), stream.clock.admitted),
                id,
                stream.promise.filter(|it| it.cached.is_none())?,
            ))
        });
        let mut promised: Vec<_> = promised.collect();
        for &(_, _, id, old) in &promised {
            let new = self.promise_via(id, old.pace, old.fast.map(|claim| claim.device));
            self.set_promise(id, Some(Promise { terms: old.terms, ..new }));
        }
        promised.sort_by_key(|&(is_open, rank, id, _)| (!is_open, rank, id));
        while !self.can_carry_all(now)
            && let Some((_, _, id, _)) = promised.pop()
        {
            self.set_promise(id, None);
            self.places.forget(id);
            let stream = &mut self.streams[id];
            stream.fault.get_or_insert(Fault::new(disk, FaultKind::Dropped));
            stream.spec.blocks.end = stream.client;
            self.events.push_back(Event::Ready(id));
            self.refresh(id, now);
        }
        self.retune(Growth::AtOnce, now);
    }

    fn can_carry_all(&self, now: Time) -> bool {
        if self
            .spindles()
            .any(|disk| self.lanes[disk.0].cycle_for(&self.lanes[disk.0].load, now).is_none())
        {
            return false;
        }
        let mut draft = self.draft(now);
        if self.buffering == Buffering::Auto {
            self.relieve(&mut draft, now).ok();
        }
        self.check_room(&self.revise(&draft), now).is_ok()
    }
}
