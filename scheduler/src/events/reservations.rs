//! Carrying out what sessions ask for and what admission has planned.

use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::Blocks;

use crate::admission::{self, Growth, Plan, Returns};
use crate::reservation::Reservation;
use crate::sessions::Change;
use crate::{Allocator, DeviceId, Event, Fault, FaultKind, Resource, Scheduler, StreamId};

impl<M: Allocator> Scheduler<M> {
    pub(super) fn run_sessions(&mut self, now: Time) {
        while let Some(change) = self.sessions.next_change() {
            match change {
                Change::Reserve(id) => self.decide(id, now),
                Change::Retry(id) => {
                    let heard = self.streams[id].clock().due;
                    self.decide(id, now);
                    if !self.streams[id].is_reserved() {
                        self.streams[id].set_last_heard(heard);
                    }
                }
                Change::Release(id) => {
                    self.set_reservation(id, None);
                    self.streams.touch(id);
                }
                Change::Transfer { from, to } => self.transfer(from, to, now),
                Change::Replace { from, to } => {
                    self.set_reservation(from, None);
                    self.decide(to, now);
                    [to, from].into_iter().for_each(|id| self.streams.touch_if_there(id));
                }
            }
        }
    }

    /// Has a probe that has shown that it is playing apply for its reservation.
    pub(super) fn review_probe(&mut self, id: StreamId, now: Time) {
        if self.sessions.review_probe(id, &self.streams, now) {
            self.run_sessions(now);
            self.events.extend(self.streams[id].is_reserved().then_some(Event::Admitted));
        }
    }

    /// Fits the cycles to the load and to how the devices are running.
    pub(super) fn retune(&mut self, growth: Growth, now: Time) {
        self.commit(self.planner(now).retune(growth), now);
    }

    /// Prices every reservation anew now that `disk` has failed or come back, and drops the newest streams of
    /// the lowest priority until the rest fit.
    pub(super) fn reprice(&mut self, disk: DeviceId, now: Time) {
        let mut kept = self.planner(now).repriced();
        kept.iter().for_each(|&(id, new)| self.set_reservation(id, Some(new)));
        while !self.planner(now).carries_all()
            && let Some((id, _)) = kept.pop()
        {
            self.then_refresh(now, |this| {
                this.sessions.release(id);
                this.run_sessions(now);
                this.streams.touch(id).abort(Fault::new(disk, FaultKind::Dropped));
                this.events.push_back(Event::Ready(id));
            });
        }
        self.retune(Growth::AtOnce, now);
    }

    /// Brings buffered streams back to the direct route while DRAM has plenty of room. A reader first borrows
    /// the DRAM that it will need, and fills it from its stage.
    pub(super) fn return_to_direct(&mut self, now: Time) {
        let mut returns = Returns::new(&self.planner(now));
        let members: Vec<_> =
            self.devices.fast().iter().flat_map(|fast| fast.members()).copied().collect();
        self.for_each_then_refresh(members, now, |this, id| {
            let stream = &mut this.streams[id];
            let Some(&old) =
                stream.reservation().filter(|_| stream.is_buffered() && stream.is_open())
            else {
                return;
            };
            let window = returns.pick(&old);
            stream.account_mut().dram_for_return = window.unwrap_or(Blocks::ZERO);
            if window.is_none() {
                return;
            }
            match stream.can_go_direct(&old).then(|| this.planner(now).unbuffer(id, old.pace)) {
                Some(Ok(plan)) => this.commit(plan, now),
                _ => _ = this.streams.touch(id),
            }
        });
    }

    /// Puts a stream on the cached route, if that is possible and, unless the disks `are_full`, better.
    pub(super) fn try_cached(
        &mut self,
        id: StreamId,
        pace: Pace,
        are_full: bool,
        now: Time,
    ) -> bool {
        let Some(reservation) = self.planner(now).cached_route(id, pace, are_full) else {
            return false;
        };
        let object = self.streams[id].spec().object;
        if self.cache.try_hold(object, &mut self.memory).is_err() {
            return false;
        }
        let outcome =
            self.planner(now).admit_cached(id, reservation).map(|plan| self.commit(plan, now));
        self.cache.release(object, &mut self.memory);
        outcome.is_ok()
    }

    /// Reads a block of each disk that a reservation counts on, if it is asleep or would soon be.
    pub(super) fn keep_disks_awake(&mut self, now: Time) {
        for disk in self.devices.in_need_of_keep_alive(now) {
            if self.memory.can_read_dummy() {
                self.devices.keep_alive(disk, self.memory.allocate_dummy(), now);
            }
        }
    }

    /// Decides on a stream's application, if it wants a reservation.
    fn decide(&mut self, id: StreamId, now: Time) {
        if let Some(pace) = self.streams[id].wanted_pace() {
            self.refresh(now);
            let outcome = self.reserve(id, pace, now);
            self.sessions.decide(id, outcome, &self.streams);
        }
    }

    /// Tries the cache if that is the better route, then the disks, and then the cache regardless.
    fn reserve(&mut self, id: StreamId, pace: Pace, now: Time) -> Result<(), Resource> {
        self.streams[id].start_clock(now);
        if self.try_cached(id, pace, false, now) {
            return Ok(());
        }
        self.streams[id].unassign();
        self.assign(id, now);
        self.allow_spin_up(id, now);
        self.admission.watch_arrivals(&self.memory, &self.cache, now);
        match self.planner(now).admit_at_either_price(id, pace) {
            Ok(plan) => {
                self.commit(plan, now);
                self.keep_disks_awake(now);
                Ok(())
            }
            Err(shortage) => {
                self.streams[id].start_clock(now);
                if self.try_cached(id, pace, true, now) { Ok(()) } else { Err(shortage) }
            }
        }
    }

    fn transfer(&mut self, from: StreamId, to: StreamId, now: Time) {
        let old = &self.streams[from];
        let (reservation, awaits_disks) = (old.reservation().copied(), old.clock().awaits_disks);
        self.set_reservation(from, None);
        self.streams[to].start_clock(now);
        self.set_reservation(to, reservation);
        reservation.iter().for_each(|it| self.devices.note_seek(it));
        if awaits_disks {
            self.allow_spin_up(to, now);
        }
        // One that is still open has sought, and is touched when it closes.
        if !self.streams[from].is_open() {
            self.streams.touch(from);
        }
        let heir = self.streams.touch(to);
        heir.allow_restart(heir.clock().due);
    }

    /// Allows, in the clock of a stream that is about to be given its disks, for their spinning up.
    fn allow_spin_up(&mut self, id: StreamId, now: Time) {
        let stream = &mut self.streams[id];
        if let Some(awake) = self.devices.awake_by(&stream.footprint().disks, now) {
            stream.await_disks(awake);
        }
    }

    pub(super) fn commit(&mut self, plan: Plan, now: Time) {
        self.then_refresh(now, |this| {
            this.devices.adopt(&plan.cycles, plan.bank);
            for (id, reservation) in plan.reservations {
                this.set_reservation(id, Some(reservation));
                this.streams.touch(id);
            }
            this.memory.note_reserved();
            if this.memory.is_overdrawn() {
                this.call_in_loans(now);
            }
        });
    }

    fn set_reservation(&mut self, id: StreamId, new: Option<Reservation>) {
        let Self { streams, devices, memory, cache, .. } = self;
        admission::set_reservation((id, &mut streams[id]), new, devices, memory, cache);
    }
}
