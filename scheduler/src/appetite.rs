//! Bringing everything that depends on a stream's state up to date with it: above all, whether it is
//! waiting for a turn, and where.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::agenda::Entry;
use super::contract::{Allocator, DeviceId, Event, Payload, Purpose, StreamId};
use super::stream::{Leg, Phase, Stream};

/// A deadline may stand on the agenda this much too early, which saves moving it for every block.
const DEADLINE_TOLERANCE: Duration = Duration::from_millis(2);

/// What a leg wants of its device.
enum Appetite {
    Sated,
    Hungry(DeviceId, Entry),
    /// It ought to have a turn, but there is no memory for one.
    Starved,
}

impl<M: Allocator> Scheduler<M> {
    /// Must follow every change to a stream. One that has closed may be gone by then.
    pub(super) fn refresh(&mut self, id: StreamId, now: Time) {
        if !self.streams.contains_key(id) {
            return;
        }
        self.settle(id, now);
        if !self.streams[id].may_take_hot_in_place() {
            self.serve_hot(id, now);
        }
        self.reconsider(id, now);
    }

    /// The part of that which comes after settling, and takes no memory.
    pub(super) fn reconsider(&mut self, id: StreamId, now: Time) {
        self.borrow_cells(id);
        self.repost(id, now);
        self.streams[id].note_priming();
        for leg in [Leg::Disk, Leg::Fast] {
            let entry = match self.appetite(&self.streams[id], leg, now) {
                Appetite::Hungry(device, entry) => Some((device, entry)),
                Appetite::Sated => self.urged_turn(&self.streams[id], leg, now),
                Appetite::Starved => {
                    self.starve(id);
                    None
                }
            };
            self.set_entry(id, leg, entry);
        }
        if [Leg::Disk, Leg::Fast].into_iter().any(|leg| self.streams[id].is_hindered(leg)) {
            self.hindered.insert(id);
        } else {
            self.hindered.remove(&id);
        }
        self.speculate(id);
        self.spare_if_begun(id);

        if self.streams[id].spec.purpose == Purpose::Promotion {
            self.stir_promotions();
        }
        let stream = &mut self.streams[id];
        if stream.is_open() {
            self.request_syncs(id);
            return self.answer_client(id, now);
        }
        if stream.phase == Phase::Closing && stream.in_flight == 0 {
            (stream.phase, stream.spec.guard) = (Phase::Closed, None);
            self.events.push_back(Event::Closed(id));
        }
        if stream.phase == Phase::Closed && stream.promise.is_none() {
            self.streams.remove(id);
        }
    }

    /// How many blocks `leg` could move just now.
    pub(super) fn work(&self, stream: &Stream<M::Payload>, leg: Leg) -> Blocks {
        let (disk, fast) = (stream[Leg::Disk], stream[Leg::Fast]);
        let buffered = stream.is_buffered();
        if stream.rewinding || !stream.is_open() || (leg == Leg::Fast && !buffered) {
            return Blocks::ZERO;
        }
        if stream.is_reader() {
            let unread = stream.spec.blocks.end.saturating_sub(disk.issued);
            return match leg {
                _ if stream.phase == Phase::Dormant => Blocks::ZERO,
                Leg::Disk if buffered => self.stage_room(stream).min(unread),
                Leg::Disk => self.dram_room(stream).min(unread),
                Leg::Fast => self.dram_room(stream).min(disk.done.saturating_sub(fast.issued)),
            };
        }
        // A writer that has left the buffered route still empties its stage first.
        let staging = disk.issued < fast.issued && fast.done < fast.issued;
        match leg {
            _ if stream.fault.is_some() => Blocks::ZERO,
            Leg::Fast => self.stage_room(stream).min(stream.client - fast.issued),
            Leg::Disk if buffered || staging => fast.done.saturating_sub(disk.issued),
            Leg::Disk => stream.client - disk.issued,
        }
    }

    fn appetite(&self, stream: &Stream<M::Payload>, leg: Leg, now: Time) -> Appetite {
        let remaining = stream.remaining(leg, stream.is_buffered()).unwrap_or(Blocks(u64::MAX));
        let is_used = leg == Leg::Disk || stream.is_buffered();
        if !is_used || stream[leg].committed > Blocks::ZERO || remaining == Blocks::ZERO {
            return Appetite::Sated;
        }
        let work = self.work(stream, leg);
        if work > Blocks::ZERO && self.is_next_hot(stream) {
            return Appetite::Sated;
        }
        // Filling a borrowed window half at a time keeps the IOs long.
        let worthwhile = || work >= (self.limit(stream, leg) / 2).clamp(Blocks::ONE, remaining);
        let reads_into_dram =
            stream.is_reader() && stream.phase == Phase::Active && !stream.rewinding;

        let Some(promise) = &stream.promise else {
            let stuck =
                if stream.is_reader() { stream.dram.held == Blocks::ZERO } else { stream.blocked };
            let entry = Entry::Unpromised(self.wait(stream, stream.class(), now));
            return if worthwhile() || (stuck && work > Blocks::ZERO) {
                Appetite::Hungry(stream.post.disk, entry)
            } else if stuck && reads_into_dram {
                Appetite::Starved
            } else {
                Appetite::Sated
            };
        };
        let starting = stream.is_reader() && !stream[leg].primed;
        let low = starting
            || stream.lead(leg, promise).below(promise.leg_sizing(leg).low_water).is_some();
        if !low && !worthwhile() {
            return Appetite::Sated;
        }
        let (Some(device), Some(need)) =
            (stream.device_for(leg, promise), stream.need(leg, promise, self.startup, now))
        else {
            return Appetite::Sated;
        };
        if work >= need.blocks && promise.cached.is_some_and(|span| !span.has(device)) {
            // Its cell has been lost, and the device that has to stand in has promised it nothing.
            Appetite::Hungry(device, Entry::Unpromised(self.wait(stream, Class::Interactive, now)))
        } else if work >= need.blocks {
            let prompt = starting || stream.is_flushing();
            Appetite::Hungry(device, Entry::Promised { turn: need.turn, prompt })
        } else if low && self.is_overdrawn() {
            Appetite::Starved
        } else {
            Appetite::Sated
        }
    }

    pub(super) fn set_entry(&mut self, id: StreamId, leg: Leg, new: Option<(DeviceId, Entry)>) {
        let place = &mut self.streams[id][leg].entry;
        if let (Some((device, old)), Some((new_device, new))) = (*place, new)
            && device == new_device
            && can_stand_for(old, new)
        {
            return;
        }
        let old = std::mem::replace(place, new);
        self.replace_entry(id, old, new);
    }

    pub(super) fn replace_entry(
        &mut self,
        id: StreamId,
        old: Option<(DeviceId, Entry)>,
        new: Option<(DeviceId, Entry)>,
    ) {
        if let Some((device, entry)) = old {
            self.lanes[device.0].agenda.remove(id, entry);
        }
        if let Some((device, entry)) = new {
            let goes_by_place = self.lanes[device.0].sequencer.is_some();
            let target = goes_by_place.then(|| self.target(device, id)).flatten();
            let lane = &mut self.lanes[device.0];
            lane.agenda.insert(id, entry, target);
            if lane.has_room() {
                self.stirred.insert(device);
            }
        }
    }

    /// Counts the client's wait if it has become an underrun, and ends it if it can go on.
    pub(super) fn answer_client(&mut self, id: StreamId, now: Time) {
        let stream = &mut self.streams[id];
        if !stream.blocked {
            return;
        }
        let clock = &mut stream.clock;
        let owed = if clock.running { clock.due } else { clock.start_by };
        if stream.promise.is_some() && now > owed && !std::mem::replace(&mut clock.late, true) {
            self.events.push_back(Event::Underrun(id));
        }

        let stream = &self.streams[id];
        let ready = if stream.is_reader() {
            let has_data = stream.data.len() > Blocks::ZERO && stream.is_released();
            has_data || stream.client >= stream.spec.blocks.end
        } else {
            (self.dram_room(stream) > Blocks::ZERO && !stream.clock.awaits_disks)
                || stream.fault.is_some()
        };
        if ready {
            self.streams[id].blocked = false;
            self.events.push_back(Event::Ready(id));
        } else if !stream.is_reader()
            && stream.dram.held == Blocks::ZERO
            && !stream.clock.awaits_disks
        {
            self.starve(id);
        }
    }
}

impl<P: Payload> Stream<P> {
    /// Whether `leg` is short of lead, and yet not in its device's round.
    fn is_hindered(&self, leg: Leg) -> bool {
        let is_queued = matches!(self[leg].entry, Some((_, Entry::Promised { .. })));
        let promise = self.promise.as_ref().filter(|it| !is_queued && it.claim(leg).is_some());
        promise.is_some_and(|promise| {
            let is_low = (self.is_reader() && !self[leg].primed)
                || self.lead(leg, promise).below(promise.leg_sizing(leg).low_water).is_some();
            is_low && self.remaining(leg, self.is_buffered()) != Some(Blocks::ZERO)
        })
    }
}

/// Whether `old` may stay on the agenda in place of `new`.
fn can_stand_for(old: Entry, new: Entry) -> bool {
    match (old, new) {
        (Entry::Unpromised(_), Entry::Unpromised(_)) => true,
        (Entry::Promised { turn: old, prompt: was }, Entry::Promised { turn: new, prompt }) => {
            let close = (old.deadline..=old.deadline + DEADLINE_TOLERANCE).contains(&new.deadline);
            close && (old.cost, old.excess) == (new.cost, new.excess) && was == prompt
        }
        _ => false,
    }
}
