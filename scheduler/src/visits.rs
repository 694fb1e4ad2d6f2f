//! A device's stay with one stream: beginning it, going on with it, and breaking it off.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::agenda::Entry;
use super::contract::{Allocator, DeviceId, StreamId};
use super::dispatch::SHORT_QUEUE;
use super::lane::Visit;
use super::outlook::Outlook;
use super::requests::Request;
use super::stream::Leg;

/// When best-effort work is waiting, reading ahead for a client that has not asked for it counts this
/// many times against the streams' half of the spare time.
const UNASKED_WEIGHT: u32 = 8;

impl<M: Allocator> Scheduler<M> {
    /// Whether a visit should go on beyond its turn, which saves an access later.
    pub(super) fn may_stay(
        &self,
        device: DeviceId,
        visit: &Visit,
        outlook: &Outlook<'_, M::Payload>,
    ) -> bool {
        let (lane, stream) = (outlook.lane, &self.streams[visit.stream]);
        let others_wait = |class| lane.agenda.has_other(class, visit.stream);
        let leg = self.leg_on(device, visit.stream);
        let has_transit = stream.stage.is_none()
            || stream.post.gathers
            || self.has_transit(device, false, self.division.chunk);
        let has_way =
            leg == Leg::Fast || (has_transit && self.others_have_time(visit.stream, outlook.now));
        // Whether the long IO of a lower class gives way is for the policy of preemption to say.
        let is_long_io = lane.leg == Leg::Disk
            && stream.promise.is_none()
            && stream.class() != Class::Interactive
            && !stream.post.gathers;
        let gives_way = !is_long_io && others_wait(Class::Interactive);
        if !has_way || visit.spent >= lane.longest_visit || gives_way {
            return false;
        }
        let remaining = stream.remaining(leg, stream.is_buffered()).unwrap_or(Blocks(u64::MAX));
        let work = self.up_to_track_end(device, visit.stream, self.work(stream, leg));
        if work < remaining.min(self.division.chunk / 4).max(Blocks::ONE) {
            return false;
        }
        if visit.spent < visit.allowed {
            return outlook.affords_investment();
        }
        !(others_wait(Class::BestEffort) && lane.sharing.streams_must_yield())
            && outlook.affords_luxury()
    }

    pub(super) fn begin_visit(&mut self, device: DeviceId, id: StreamId, now: Time) {
        if self.streams[id].second_entry.is_some_and(|(other, _)| other == device) {
            self.move_post(id, device);
        }
        let (lane, stream) = (&self.lanes[device.0], &self.streams[id]);
        let (leg, chunk, outlook) =
            (self.leg_on(device, id), self.division.chunk, Outlook::new(lane, now));
        let work = self.work(stream, leg);
        let need = stream.promise.and_then(|promise| stream.need(leg, &promise, self.startup, now));
        let blocks = match need {
            Some(need) if need.blocks >= chunk.min(work) || !outlook.affords_luxury() => {
                need.blocks
            }
            _ => {
                let whole = self.up_to_track_end(device, id, chunk.min(work));
                let needed = need.map_or(Blocks::ONE, |need| need.blocks.max(Blocks::ONE));
                if whole >= needed { whole } else { chunk }
            }
        };
        let is_owed = outlook.owed == Some(id)
            || (lane.sequencer.is_some()
                && need.is_some_and(|need| need.turn.deadline <= now + lane.cycle.horizon()));
        // The shortest cycle keeps the device nearly full of accesses. Doubling a turn, or keeping up
        // the longer visits that a stream has reached, is how it comes to have spare time at all.
        let allowed = match need {
            None => lane.longest_visit,
            Some(_) if !is_owed && stream[leg].primed => Duration::ZERO,
            Some(need) => stream[leg].last_visit.max(need.turn.cost * 2),
        };
        let deadline = need.filter(|_| stream[leg].primed).map(|need| need.turn.deadline);
        let is_floor = stream.promise.is_none() && lane.is_below_floor(stream.class(), now);
        let is_fine = lane.is_alert(now) && outlook.affords_step();

        let stream = &mut self.streams[id];
        if let Some((_, Entry::Unpromised(wait))) = stream[leg].entry {
            if !stream.is_amid_request() {
                stream.request = Request { since: wait.since, end: stream[leg].issued + work };
            }
            if wait.class == Class::Interactive && stream.is_reader() {
                self.lanes[device.0].alert(now);
            }
        }
        let on_this_disk = stream.post.blocks.end.saturating_sub(stream[leg].issued);
        stream[leg].committed =
            blocks.min(work).min(if leg == Leg::Disk { on_this_disk } else { work });
        // A client that is playing would use up a lead as fast as it was built. So what counts is that the
        // allowance has been read, not that it is still there.
        let read = stream[leg].issued + stream[leg].committed - stream.spec.blocks.start;
        let leg_sizing = stream.promise.map(|promise| promise.leg_sizing(leg)).unwrap_or_default();
        stream[leg].primed |= stream.clock.running
            && (leg_sizing.allowance == Blocks::ZERO || read >= leg_sizing.low_water);
        self.lanes[device.0].visit =
            Some(Visit { stream: id, spent: Duration::ZERO, allowed, deadline, is_floor, is_fine });
        self.set_entry(id, leg, None);
        self.refresh(id, now);
    }

    /// Adds the visited stream's next step. Returns `false` if that has to wait for room in transit.
    pub(super) fn step(&mut self, device: DeviceId, id: StreamId, now: Time) -> bool {
        let leg = self.leg_on(device, id);
        let stream = &self.streams[id];
        let committed = stream[leg].committed;
        let mut most = self.work(stream, leg).min(self.division.chunk);
        if committed > Blocks::ZERO {
            most = most.min(committed);
        } else if let whole @ Blocks(1..) = self.up_to_track_end(device, id, most) {
            most = whole;
        }

        let (object, next) = (stream.spec.object, stream[leg].issued);
        if leg == Leg::Disk && stream.post.is_cached && self.locate(device, object, next).is_none()
        {
            self.streams[id].leave_post();
        } else if most == Blocks::ZERO {
            self.streams[id][leg].committed = Blocks::ZERO;
        } else {
            let Some((len, cost)) = self.start_step(device, id, most, now) else {
                self.lanes[device.0].pipeline.hold_up(now);
                return false;
            };
            self.streams[id][leg].committed = committed.saturating_sub(len);
            self.charge(device, id, cost, now);
        }
        self.refresh(id, now);
        true
    }

    /// Ends a turn that was not owed, once the round cannot spare it another step. A stage that lies in short
    /// pieces makes a turn take many times its price. Returns whether it has.
    pub(super) fn cut_short(&mut self, disk: DeviceId, id: StreamId, now: Time) -> bool {
        let (lane, stream) = (&self.lanes[disk.0], &self.streams[id]);
        let is_unowed = lane.visit.is_some_and(|it| it.allowed.is_zero() && !it.spent.is_zero());
        let is_staging = lane.leg == Leg::Disk
            && stream.stage.is_some()
            && stream[Leg::Disk].committed > Blocks::ZERO;
        if !is_unowed || !is_staging || Outlook::new(lane, now).affords_step() {
            return false;
        }
        self.streams[id][Leg::Disk].committed = Blocks::ZERO;
        self.refresh(id, now);
        true
    }

    /// Breaks off a long turn whose chunks are piling up before a fast device that other disks are
    /// sending to as well, while transit has room for another's. Returns whether it has.
    pub(super) fn divert(&mut self, disk: DeviceId, id: StreamId, now: Time) -> bool {
        let (lane, stream) = (&self.lanes[disk.0], &self.streams[id]);
        let Some(stage) = stream.stage.as_ref().filter(|_| lane.leg == Leg::Disk) else {
            return false;
        };
        let is_long = lane.visit.is_some_and(|visit| visit.spent >= lane.longest_visit);
        let room = self.division.transit.saturating_sub(lane.in_transit);
        if !is_long || stream[Leg::Disk].committed * 2 <= room {
            return false;
        }
        let relays = &self.lanes[stage.device.0].relays;
        if relays.len() <= SHORT_QUEUE || relays.iter().all(|relay| relay.1.disk == disk) {
            return false;
        }
        let other = self.unobstructed(id, &Outlook::new(lane, now));
        if other == id {
            return false;
        }
        self.streams[id][Leg::Disk].committed = Blocks::ZERO;
        self.refresh(id, now);
        self.begin_visit(disk, other, now);
        true
    }

    /// Breaks off the turn of a stream whose fast device is keeping the disk idle, if there is an urgent
    /// one that needs no fast device. Returns whether there is.
    pub(super) fn step_aside(&mut self, disk: DeviceId, id: StreamId, now: Time) -> bool {
        let lane = &self.lanes[disk.0];
        if lane.pipeline.len() > 0 {
            return false;
        }
        let horizon = now + lane.cycle.horizon();
        let direct = (lane.agenda.round().take_while(|(turn, _)| turn.deadline <= horizon))
            .find(|&(_, other)| self.streams[other].stage.is_none());
        let Some((_, direct)) = direct else { return false };
        self.streams[id][Leg::Disk].committed = Blocks::ZERO;
        self.refresh(id, now);
        self.begin_visit(disk, direct, now);
        true
    }

    /// Puts a step's cost down to the visit, and to the class or the side that has had it.
    fn charge(&mut self, device: DeviceId, id: StreamId, cost: Duration, now: Time) {
        let leg = self.leg_on(device, id);
        let (lane, stream) = (&mut self.lanes[device.0], &mut self.streams[id]);
        let Some(visit) = &mut lane.visit else { return };
        if stream.promise.is_none() {
            lane.floors.entry(stream.class()).and_modify(|floor| floor.spend(now, cost));
            if stream.class() == Class::BestEffort {
                lane.sharing.spend_on_best_effort(cost);
            }
        } else if visit.spent >= visit.allowed {
            lane.sharing.spend_on_streams(if stream.blocked {
                cost
            } else {
                cost * UNASKED_WEIGHT
            });
        }
        visit.spent += cost;
        stream[leg].last_visit = visit.spent;
    }
}
